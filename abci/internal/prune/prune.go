// Package prune deletes what the app no longer wants and the chain no longer needs, beside execution.
package prune

import (
	"context"
	"fmt"
	"sort"
	"time"

	"github.com/lifefin/lifefin/abci/internal/epoch"
	"github.com/lifefin/lifefin/abci/internal/history"
	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/session"
)

// interval is how often the app's retain_height is acted on.
const interval = 500 * time.Millisecond

// Pruner decides what to keep.
type Pruner struct {
	History *history.History
	Session *session.Session
	Epoch   func() epoch.Current
}

// Run prunes until ctx ends. It also stops the node if the store fails under a reader, or in the background.
func (p *Pruner) Run(ctx context.Context) error {
	pruner := p.History.Store.Pruner()
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-p.History.Store.Failed():
			return fmt.Errorf("the block store has failed: %w", p.History.Store.Err())
		case <-ticker.C:
		}
		retain, settled := p.Session.RetainHeight(), p.History.Settled()
		if retain <= p.History.InitialHeight || settled < p.History.Store.Earliest() {
			continue
		}
		floor, base, err := p.bounds(settled, retain)
		if err == nil {
			err = pruner.Prune(ctx, floor, base, settled)
		}
		if err != nil && ctx.Err() == nil {
			return fmt.Errorf("cannot prune: %w", err)
		}
	}
}

// bounds returns the first header and the first block to keep.
func (p *Pruner) bounds(settled, retain int64) (floor, base int64, _ error) {
	state, err := p.History.Store.State(settled)
	if err != nil {
		return 0, 0, err
	}
	before, err := p.History.Store.State(settled - 1)
	if err != nil {
		return 0, 0, err
	}
	// No certificate covers what the last block did, so a rollback may lead back into that block's epoch.
	base = max(min(p.base(state, retain), p.keptForRollback(before, state)), p.History.Store.Base())
	floor, err = p.floor(state, base)
	return floor, base, err
}

// keptForRollback returns the first block that going back from a state to the one before needs.
func (p *Pruner) keptForRollback(before, state *ledger.State) int64 {
	if state.RulesOr(p.History.Founding).From == state.Height+1 {
		return p.needed(before) // the window may have shrunk
	}
	return before.EpochStart - 1
}

// needed returns the first block that a node in that state needs: to find repeats, or to start its epoch.
func (p *Pruner) needed(state *ledger.State) int64 {
	return min(state.RulesOr(p.History.Founding).Remembered(state.Height+1), state.EpochStart-1)
}

// base returns the first block to keep. It may be below the store's base.
func (p *Pruner) base(state *ledger.State, retain int64) int64 {
	base := min(retain, p.needed(state))
	// The epoch that has just ended may still be replaying its DAG against its blocks.
	if e := p.Epoch(); e.Epoch != nil {
		base = min(base, e.Before.Height)
	}
	if base <= p.History.Store.Base() {
		return p.History.Store.Base()
	}
	// A snapshot whose later blocks the app retains is of no use to a peer without the ones before it.
	client, err := p.Session.Usable()
	if err != nil {
		return p.History.Store.Base()
	}
	listed, err := client.ListSnapshots()
	if err != nil && client.Err() != nil {
		return p.History.Store.Base()
	}
	for _, snapshot := range listed.GetSnapshots() {
		if height := int64(snapshot.GetHeight()); height+1 >= retain && height <= state.Height {
			if then, err := p.History.Store.State(height); err == nil { // else it is useless already
				base = min(base, p.needed(then))
			}
		}
	}
	return max(base, p.History.Store.Base())
}

// floor returns the first header to keep: the first of which evidence has not expired, or the one
// before base, from which an app can replay.
func (p *Pruner) floor(state *ledger.State, base int64) (_ int64, err error) {
	first, params := p.History.Store.Floor(), state.Params.Evidence
	last := min(base-1, state.Height-params.MaxAgeNumBlocks)
	expired := sort.Search(int(max(0, last-first)), func(i int) bool {
		meta, readErr := p.History.Store.Meta(first + int64(i))
		if readErr != nil {
			err = readErr
		}
		return readErr != nil || state.Time.Sub(meta.Header.Time) <= params.MaxAgeDuration
	})
	return first + int64(expired), err
}
