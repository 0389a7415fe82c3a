package abci

import (
	"context"
	"fmt"
	"sort"
	"time"

	"github.com/lifefin/lifefin/abci/internal/ledger"
)

// pruneInterval is how often the app's retain_height is acted on.
const pruneInterval = 500 * time.Millisecond

// prune deletes what the app no longer wants and the chain no longer needs, beside execution. It also
// stops the node if the store fails under a reader, or in the background.
func (c *Chain) prune(ctx context.Context) error {
	pruner := c.store.Pruner()
	ticker := time.NewTicker(pruneInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-c.store.Failed():
			return fmt.Errorf("the block store has failed: %w", c.store.Err())
		case <-ticker.C:
		}
		retain, settled := c.retain.Load(), syncView{c}.Settled()
		if retain <= c.config.Genesis.InitialHeight || settled < c.store.Earliest() {
			continue
		}
		floor, base, err := c.pruneBounds(settled, retain)
		if err == nil {
			err = pruner.Prune(ctx, floor, base, settled)
		}
		if err != nil && ctx.Err() == nil {
			return fmt.Errorf("cannot prune: %w", err)
		}
	}
}

// pruneBounds returns the first header and the first block to keep.
func (c *Chain) pruneBounds(settled, retain int64) (floor, base int64, _ error) {
	state, err := c.store.State(settled)
	if err != nil {
		return 0, 0, err
	}
	before, err := c.store.State(settled - 1)
	if err != nil {
		return 0, 0, err
	}
	// No certificate covers what the last block did, so a rollback may lead back into that block's epoch.
	base = max(min(c.pruneBase(state, retain), c.keptForRollback(before, state)), c.store.Base())
	floor, err = c.pruneFloor(state, base)
	return floor, base, err
}

// keptForRollback returns the first block that going back from a state to the one before needs.
func (c *Chain) keptForRollback(before, state *ledger.State) int64 {
	if rulesAfter(state, c.founding).From == state.Height+1 {
		return c.needed(before) // the window may have shrunk
	}
	return before.EpochStart - 1
}

// needed returns the first block that a node in that state needs: to find repeats, or to start its epoch.
func (c *Chain) needed(state *ledger.State) int64 {
	return min(rulesAfter(state, c.founding).Remembered(state.Height+1), state.EpochStart-1)
}

// pruneBase returns the first block to keep. It may be below the store's base.
func (c *Chain) pruneBase(state *ledger.State, retain int64) int64 {
	c.mu.Lock()
	base := min(retain, c.needed(state))
	// The epoch that has just ended may still be replaying its DAG against its blocks.
	if c.epoch != nil {
		base = min(base, c.epoch.before.Height)
	}
	c.mu.Unlock()
	if base <= c.store.Base() {
		return c.store.Base()
	}
	// A snapshot whose later blocks the app retains is of no use to a peer without the ones before it.
	snapshots, err := syncView{c}.Snapshots()
	if _, lost := (syncView{c}).client(); err != nil && lost != nil {
		return c.store.Base()
	}
	for _, snapshot := range snapshots {
		if height := int64(snapshot.GetHeight()); height+1 >= retain && height <= state.Height {
			if then, err := c.store.State(height); err == nil { // else it is useless already
				base = min(base, c.needed(then))
			}
		}
	}
	return max(base, c.store.Base())
}

// pruneFloor returns the first header to keep: the first of which evidence has not expired, or the one
// before base, from which an app can replay.
func (c *Chain) pruneFloor(state *ledger.State, base int64) (_ int64, err error) {
	first, params := c.store.Floor(), state.Params.Evidence
	last := min(base-1, state.Height-params.MaxAgeNumBlocks)
	expired := sort.Search(int(max(0, last-first)), func(i int) bool {
		meta, readErr := c.store.Meta(first + int64(i))
		if readErr != nil {
			err = readErr
		}
		return readErr != nil || state.Time.Sub(meta.Header.Time) <= params.MaxAgeDuration
	})
	return first + int64(expired), err
}

// prunedError is an [ErrNotFound] in the words that CometBFT's clients look for.
type prunedError struct{ height, earliest int64 }

func (e prunedError) Error() string {
	return fmt.Sprintf("height %d is not available, lowest height is %d", e.height, e.earliest)
}

func (prunedError) Unwrap() error { return ErrNotFound }
