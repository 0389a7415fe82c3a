package epoch

import (
	"encoding/json"
	"fmt"
	"slices"
	"sync"

	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/store"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/tally"
)

const (
	maxRecentFallbacks = 16
	noteFallbacks      = "fallbacks"
)

// Fallback is a completed fallback. The record's indexes are into its own epoch's committee.
type Fallback struct {
	consensus.FallbackRecord
	Epoch         uint64
	LeaderAddress types.Address
}

// Fallbacks returns how many this node has seen end, and the last ones. They include those in a running
// engine's status, which keeps the total in step with its view.
func (m *Manager) Fallbacks(e Current, status consensus.Status) (uint64, []Fallback) {
	l := m.fallbacks
	if e.Running {
		_ = l.observe(e.Epoch, status) // Run reports a failing disk
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.saved.Completed, slices.Clone(l.saved.Recent)
}

// Tally fills in the fallbacks since the start.
func (m *Manager) Tally(into *tally.Chain) {
	l := m.fallbacks
	l.mu.Lock()
	defer l.mu.Unlock()
	into.Fallbacks, into.BytesFreed = l.counts.Fallbacks, l.counts.BytesFreed
}

// fallbackLog carries the engines' fallbacks over epochs and restarts.
type fallbackLog struct {
	store  *store.Store
	mu     sync.Mutex
	saved  savedFallbacks
	counts tally.Chain
}

type savedFallbacks struct {
	// Completed includes the first Views fallbacks of Epoch.
	Completed uint64
	Epoch     uint64
	Views     uint32
	Recent    []Fallback
}

func loadFallbacks(s *store.Store) (*fallbackLog, error) {
	log := &fallbackLog{store: s, counts: tally.New()}
	data, err := s.Note(noteFallbacks)
	if err == nil && data != nil {
		err = json.Unmarshal(data, &log.saved)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read the record of fallbacks: %w", err)
	}
	return log, nil
}

// observe counts the fallbacks in an engine's status that it has not counted before.
func (l *fallbackLog) observe(e *ledger.Epoch, status consensus.Status) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	s := &l.saved
	if e.Number > s.Epoch {
		s.Epoch, s.Views = e.Number, 0
	}
	if e.Number < s.Epoch || status.View <= s.Views {
		return nil
	}
	for _, record := range status.Recent {
		if record.View >= s.Views {
			if cause := slices.Index(tally.Causes[:], record.Cause); cause >= 0 {
				l.counts.Fallbacks[cause].Observe(record.Duration.Seconds())
			}
			l.counts.BytesFreed += uint64(record.BytesFreed)
			s.Recent = append(s.Recent, Fallback{FallbackRecord: record, Epoch: e.Number, LeaderAddress: e.Committee[record.Leader]})
		}
	}
	s.Recent = s.Recent[max(0, len(s.Recent)-maxRecentFallbacks):]
	s.Completed += uint64(status.View - s.Views)
	s.Views = status.View
	data, err := json.Marshal(s)
	if err != nil {
		return err
	}
	return l.store.SetNote(noteFallbacks, data)
}
