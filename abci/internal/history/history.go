// Package history is the chain so far, as the other parts and the clients read it: the store, and snapshots of
// where it ends. Each snapshot has one writer, which is the executor, or for certificates the certifier.
package history

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"

	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/store"
	"github.com/lifefin/lifefin/internal/base/rules"
	"github.com/lifefin/lifefin/internal/base/watch"
	"github.com/lifefin/lifefin/mempool"
)

// Config is what a history needs.
type Config struct {
	Store         *store.Store
	InitialHeight int64
	// Founding is the rules that the chain started with.
	Founding *rules.Set
	// CacheSize is how many successes are remembered beyond the dedup window.
	CacheSize int
}

// Certified is the last height with a certificate. At is when that last rose, or zero.
type Certified struct {
	Height int64
	At     time.Time
}

// History may be used concurrently.
type History struct {
	Config
	// State follows the last executed block. It is nil until the first InitChain.
	State     watch.Value[*ledger.State]
	Certified watch.Value[Certified]
	// Saved is the last block in the store, which may be in flight.
	Saved atomic.Int64

	recentMu sync.RWMutex
	recent   *ledger.Recent
}

// Open reads where the stored chain ends.
func Open(config Config) (*History, error) {
	h := &History{Config: config}
	tips, err := h.Store.Tips()
	if err != nil {
		return nil, err
	}
	h.Saved.Store(tips.Saved)
	h.Certified.Store(Certified{Height: tips.Certified})
	state, err := h.Store.State(tips.Executed)
	if errors.Is(err, store.ErrNotFound) && tips.Saved < h.InitialHeight {
		h.recent = h.newRecent(h.Founding)
		return h, nil
	}
	if err != nil {
		return nil, err
	}
	h.State.Store(state)
	h.recent, err = h.ReadRecent(state)
	return h, err
}

// Stop ends all waits with [mempool.ErrStopped].
func (h *History) Stop() {
	h.State.Close(mempool.ErrStopped)
	h.Certified.Close(mempool.ErrStopped)
}

// Rules returns those of the next block.
func (h *History) Rules() *rules.Set { return h.State.Load().RulesOr(h.Founding) }

// Height returns the last executed height, or less than the first.
func (h *History) Height() int64 {
	if state := h.State.Load(); state != nil {
		return state.Height
	}
	return h.InitialHeight - 1
}

// Started reports whether any block has been executed.
func (h *History) Started() bool { return h.Height() >= h.InitialHeight }

// Settled returns the last height that is both executed and certified, or less than the first.
func (h *History) Settled() int64 { return min(h.Height(), h.Certified.Load().Height) }

// WaitHeight returns once that height is executed.
func (h *History) WaitHeight(ctx context.Context, height int64) error {
	return h.State.Wait(ctx, func(s *ledger.State) bool { return s != nil && s.Started() && s.Height >= height })
}

// WaitCertified returns once that height is certified.
func (h *History) WaitCertified(ctx context.Context, height int64) error {
	return h.Certified.Wait(ctx, func(c Certified) bool { return c.Height >= height })
}

// Advance shows the next executed block.
func (h *History) Advance(state *ledger.State, hashes []mempool.Hash, results []*abcitypes.ExecTxResult) {
	h.State.Store(state) // first, so that whoever finds a success can read its block
	h.recentMu.Lock()
	defer h.recentMu.Unlock()
	h.recent.Add(state.Height, hashes, results)
}

// Jump is [History.Advance] with the successes that [History.ReadRecent] has read.
func (h *History) Jump(state *ledger.State, recent *ledger.Recent) {
	h.State.Store(state)
	h.recentMu.Lock()
	defer h.recentMu.Unlock()
	h.recent = recent
}

// Recent returns the recent successes. It is only for the goroutine that advances them.
func (h *History) Recent() *ledger.Recent { return h.recent }

func (h *History) recentSuccess(hash mempool.Hash) (ledger.Place, bool) {
	h.recentMu.RLock()
	defer h.recentMu.RUnlock()
	return h.recent.Find(hash)
}

func (h *History) newRecent(set *rules.Set) *ledger.Recent {
	recent := ledger.NewRecent(set.DedupWindow, h.CacheSize)
	recent.Horizon = set.Remembered(set.From)
	return recent
}

// ReadRecent reads the window of successes before the block after a state, and indexes what a crash left out.
func (h *History) ReadRecent(state *ledger.State) (*ledger.Recent, error) {
	indexed, err := h.Store.Indexed()
	if err != nil {
		return nil, err
	}
	set := state.RulesOr(h.Founding)
	recent, first := h.newRecent(set), max(h.Store.Base(), min(indexed+1, set.Remembered(state.Height+1)))
	for height := first; height <= state.Height; height++ {
		hashes, results, err := h.Outcomes(height)
		if err != nil {
			return nil, err
		}
		recent.Add(height, hashes, results)
		if height > indexed {
			if err := h.Store.Index(height, hashes, results); err != nil {
				return nil, err
			}
		}
	}
	return recent, nil
}

// Outcomes reads the hashes of an executed block's transactions, and their results.
func (h *History) Outcomes(height int64) ([]mempool.Hash, []*abcitypes.ExecTxResult, error) {
	block, err := h.Store.Block(height)
	if err != nil {
		return nil, nil, err
	}
	res, err := h.Store.Results(height)
	if err != nil {
		return nil, nil, err
	}
	return block.Hashes, res.TxResults, nil
}
