package abci

import (
	"encoding/json"
	"fmt"
	"slices"
	"sync"

	"github.com/lifefin/lifefin/abci/internal/store"
	"github.com/lifefin/lifefin/consensus"
)

const (
	maxRecentFallbacks = 16
	noteFallbacks      = "fallbacks"
)

// ConsensusStatus returns a snapshot of the ordering layer.
func (c *Chain) ConsensusStatus() ConsensusStatus {
	c.mu.Lock()
	status := ConsensusStatus{Protocol: c.rules().Consensus.Protocol}
	e := c.epoch
	status.Running = e != nil && e.running
	c.mu.Unlock()
	if e != nil {
		status.Protocol, status.Epoch, status.Committee = e.rules.Consensus.Protocol, e.number, slices.Clone(e.committee)
	}
	if status.Running {
		status.Engine = e.engine.Status()
		// Counting here too keeps the total in step with the view. The cutter reports a failing disk.
		_ = c.fallbacks.observe(e, status.Engine)
	}
	status.Completed, status.Recent = c.fallbacks.totals()
	return status
}

// fallbackLog carries the engines' fallbacks over epochs and restarts.
type fallbackLog struct {
	store  *store.Store
	counts *counts
	mu     sync.Mutex
	saved  savedFallbacks
}

type savedFallbacks struct {
	// Completed includes the first Views fallbacks of Epoch.
	Completed uint64
	Epoch     uint64
	Views     uint32
	Recent    []Fallback
}

func loadFallbacks(s *store.Store) (*fallbackLog, error) {
	log := &fallbackLog{store: s}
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
func (l *fallbackLog) observe(e *epoch, status consensus.Status) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	s := &l.saved
	if e.number > s.Epoch {
		s.Epoch, s.Views = e.number, 0
	}
	if e.number < s.Epoch || status.View <= s.Views {
		return nil
	}
	for _, record := range status.Recent {
		if record.View >= s.Views {
			l.counts.fallback(record)
			s.Recent = append(s.Recent, Fallback{FallbackRecord: record, Epoch: e.number, LeaderAddress: e.committee[record.Leader]})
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

func (l *fallbackLog) totals() (uint64, []Fallback) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.saved.Completed, slices.Clone(l.saved.Recent)
}
