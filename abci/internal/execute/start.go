package execute

import (
	"context"
	"fmt"

	abcitypes "github.com/cometbft/cometbft/abci/types"

	"github.com/lifefin/lifefin/abci/internal/blocksync"
	"github.com/lifefin/lifefin/abci/internal/certify"
	"github.com/lifefin/lifefin/abci/internal/history"
	"github.com/lifefin/lifefin/abci/internal/ledger"
)

// Restore tells the certifier and the mempool where the stored chain ends.
func (x *Executor) Restore() error {
	h, state := x.config.History, x.State()
	if state == nil {
		return nil
	}
	x.config.Certifier.Expect(state.Last, state.Validators, state.Next)
	for height := h.Certified.Load().Height + 1; height <= h.Saved.Load(); height++ {
		meta, err := h.Store.Meta(height)
		if err != nil {
			return err
		}
		validators, err := h.Store.Validators(height)
		if err != nil {
			return err
		}
		x.config.Certifier.Add(certify.Block{ID: meta.ID, Header: meta.Header, Validators: validators})
	}
	return x.config.Mempool.CatchUp(h.Store.Base(), state.Height, h.Outcomes)
}

// Connect returns once the app is at the node's height. It does nothing if it is.
func (x *Executor) Connect(ctx context.Context) error {
	if x.config.Session.Status().Client != nil {
		return nil
	}
	if err := x.config.Session.Connect(ctx, x); err != nil {
		return err
	}
	x.config.Mempool.Connected()
	return nil
}

// Fetched yields the certified blocks that peers send.
func (x *Executor) Fetched() <-chan blocksync.Certified { return x.config.Peers.Fetched() }

// Begin saves the state before the first block.
func (x *Executor) Begin(state *ledger.State) error {
	h := x.config.History
	ticket, err := h.Store.SaveState(state, nil)
	if err != nil {
		return err
	}
	if err := h.Store.Sync(ticket); err != nil {
		return err
	}
	x.config.Certifier.Expect(state.Validators)
	h.State.Store(state)
	return nil
}

// StateSync takes a node that is to start from a snapshot from no blocks to the app's height.
func (x *Executor) StateSync(ctx context.Context, info *abcitypes.ResponseInfo) (done bool, _ error) {
	h := x.config.History
	state, err := x.config.Peers.StateSync(ctx, info)
	if state == nil || err != nil {
		return false, err
	}
	if err := x.MeetRules(state.RulesOr(h.Founding)); err != nil {
		return false, err
	}
	recent, err := h.ReadRecent(state)
	if err == nil {
		err = x.config.Mempool.CatchUp(h.Store.Base(), state.Height, h.Outcomes)
	}
	if err != nil {
		return false, err
	}
	x.config.Certifier.Expect(state.Last, state.Validators, state.Next)
	x.config.Certifier.Jump(state.Height)
	h.Saved.Store(state.Height)
	h.Certified.Store(history.Certified{Height: state.Height}) // the certifier has had no block, so it is idle
	h.Jump(state, recent)
	x.config.Logger.Info("state sync is complete", "height", state.Height, "app_hash", fmt.Sprintf("%X", state.AppHash))
	return true, nil
}
