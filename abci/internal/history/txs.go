package history

import (
	"context"
	"fmt"

	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/mempool"
)

// Succeeded returns the height at which a transaction has succeeded lately, or 0. It reads no disk.
func (h *History) Succeeded(hash mempool.Hash) int64 {
	place, _ := h.recentSuccess(hash)
	return place.Height
}

// Find returns the last height at which a transaction succeeded, or failed, or 0.
func (h *History) Find(hash mempool.Hash, success bool) (int64, error) {
	place, found, err := h.Store.Find(hash, success)
	if !found {
		return 0, err
	}
	return place.Height, err
}

// Fate completes what the mempool has just said of a transaction, which may be nothing.
func (h *History) Fate(hash mempool.Hash, pooled mempool.Fate) (mempool.Fate, error) {
	if pooled.Stage == mempool.Pending || pooled.Stage == mempool.Ordered {
		return pooled, nil
	}
	if place, succeeded := h.recentSuccess(hash); succeeded {
		return h.committed(place)
	}
	// A success counts for more than a drop, and a drop, being later, for more than a failure.
	for _, success := range []bool{true, false} {
		if pooled.Stage == mempool.Dropped && !success {
			return pooled, nil
		}
		place, found, err := h.Store.Find(hash, success)
		if err != nil {
			return mempool.Fate{}, err
		}
		// A block is indexed a moment before the app has committed it.
		if found && place.Height <= h.Height() {
			return h.committed(place)
		}
	}
	return mempool.Fate{}, fmt.Errorf("transaction %v: %w", hash, ErrNotFound)
}

// Executed returns a transaction's last success in a block, or else its last failure.
func (h *History) Executed(ctx context.Context, hash mempool.Hash) (mempool.Fate, error) {
	for _, success := range []bool{true, false} {
		place, found, err := h.Store.Find(hash, success)
		if err != nil {
			return mempool.Fate{}, err
		}
		if found {
			if err := h.WaitHeight(ctx, place.Height); err != nil {
				return mempool.Fate{}, err
			}
			return h.committed(place)
		}
	}
	return mempool.Fate{}, fmt.Errorf("transaction %v: %w", hash, ErrNotFound)
}

func (h *History) committed(place ledger.Place) (mempool.Fate, error) {
	res, err := h.Results(place.Height)
	if err != nil {
		return mempool.Fate{}, err
	}
	if int(place.Index) >= len(res.TxResults) {
		return mempool.Fate{}, fmt.Errorf("the transaction index is damaged: block %d has no transaction %d", place.Height, place.Index)
	}
	return mempool.Fate{Stage: mempool.Committed, Height: place.Height, Index: place.Index, Result: res.TxResults[place.Index]}, nil
}
