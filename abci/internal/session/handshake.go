package session

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/proxy"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci/internal/blocksync"
	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/internal/base/stall"
)

// Chain does the parts of a handshake that move the node's own state.
type Chain interface {
	// StateSync restores the app from a snapshot, if the node is to start from one.
	StateSync(context.Context, *abcitypes.ResponseInfo) (done bool, _ error)
	// Begin takes the state before the first block.
	Begin(*ledger.State) error
	// Commit finishes the block in flight.
	Commit(*ledger.Block, *abcitypes.ResponseFinalizeBlock) error
	// Fetched yields the certified blocks that peers send.
	Fetched() <-chan blocksync.Certified
}

// SetProgress shows how far a handshake has come.
func (s *Session) SetProgress(progress stall.Sync) { s.status.Store(Status{Progress: progress}) }

// repeatable reports that an app promises, in its answer to Info, that each FinalizeBlock starts from its
// last Commit.
func repeatable(info *abcitypes.ResponseInfo) bool {
	var data struct {
		Repeatable bool `json:"repeatable_finalize"`
	}
	return json.Unmarshal([]byte(info.Data), &data) == nil && data.Repeatable
}

func (s *Session) handshake(ctx context.Context, chain Chain) error {
	info, err := s.client.Info(proxy.RequestInfo)
	if err != nil {
		return err
	}
	s.clean = s.clean || repeatable(info)
	if done, err := chain.StateSync(ctx, info); done || err != nil {
		return err
	}
	h, height := s.config.History, info.LastBlockHeight
	first, executed, saved := h.InitialHeight, h.Height(), h.Saved.Load()
	switch earliest := h.Store.Earliest(); {
	case max(height+1, first) < earliest:
		err = fmt.Errorf("the app is at height %d, but this node can only replay blocks from height %d: "+
			"restore the app's data, or empty the node's too and use state sync", height, earliest)
	case height == 0:
		height, err = first-1, s.initChain(chain, info.AppVersion)
	case height < first:
		err = fmt.Errorf("the app is at height %d, but the chain starts at height %d", height, first)
	case height > executed && height == saved && !s.clean:
		err = s.awaitRestart(ctx, fmt.Sprintf("it has finalized block %d, whose results never reached this node", height))
	case height > executed:
		err = fmt.Errorf("the app is at height %d, ahead of this node's %d: reset the app, or give it the data directory that it ran with",
			height, executed)
	default:
		var state *ledger.State
		if state, err = h.Store.State(height); err == nil {
			err = ledger.Differ(height, "app_hash", info.LastBlockAppHash, state.AppHash)
		}
	}
	if err != nil {
		return err
	}
	if err := s.sendOwedCommit(height); err != nil {
		return err
	}

	if height < executed {
		s.config.Logger.Info("replaying blocks to the app", "from", height+1, "to", executed)
	}
	for height++; height <= executed; height++ {
		if ctx.Err() != nil {
			return ctx.Err()
		}
		s.SetProgress(stall.Sync{Kind: stall.Replay, Height: height - 1, Target: executed})
		if err := s.replay(ctx, height); err != nil {
			return err
		}
	}
	if saved > executed {
		return s.resume(ctx, chain, saved)
	}
	return nil
}

func (s *Session) initChain(chain Chain, appVersion uint64) error {
	res, err := s.client.InitChain(ledger.InitChainRequest(s.config.Genesis))
	if err != nil {
		return fmt.Errorf("InitChain: %w", err)
	}
	state, err := ledger.Genesis(s.config.Genesis, appVersion, res)
	if err != nil {
		return fmt.Errorf("cannot start the chain: %w", err)
	}
	if s.config.History.State.Load() == nil {
		return chain.Begin(state)
	}
	stored, err := s.config.History.Store.State(state.Height)
	if err != nil {
		return err
	}
	if err := ledger.Differ(state.Height, "app_hash", state.AppHash, stored.AppHash); err != nil {
		return err
	}
	return ledger.Differ(state.Height, "validators_hash", state.Validators.Sum, stored.Validators.Sum)
}

// replay executes a block whose results this node has, and commits it only if they come out the same.
func (s *Session) replay(ctx context.Context, height int64) error {
	db := s.config.History.Store
	block, err := db.Block(height)
	if err != nil {
		return err
	}
	last, err := db.Validators(height - 1)
	if err != nil {
		return err
	}
	state, err := db.State(height)
	if err != nil {
		return err
	}
	next := &types.Header{AppHash: state.AppHash, LastResultsHash: state.ResultsHash}
	if _, err := s.finalizeAgain(ctx, block, last, next); err != nil {
		return err
	}
	return s.sendCommit(height)
}

// resume finishes the block in flight. An app that stayed up may have finalized it already, and doing so
// twice can change the result, so that takes a restarted app or the next certified header to check with.
func (s *Session) resume(ctx context.Context, chain Chain, height int64) error {
	block, err := s.config.History.Store.Block(height)
	if err != nil {
		return err
	}
	var witness *types.Header
	if !s.clean {
		err := s.appError(fmt.Errorf("block %d was in flight when the connection ended: waiting for a peer's next "+
			"certified block to check it with, or for the app to restart (if it has, start this node with --app_restarted)", height))
		s.publish(Status{Err: err})
		s.config.Logger.Warn("cannot go on yet", "err", err)
	}
	for !s.clean && witness == nil {
		select {
		case fetched := <-chain.Fetched():
			if fetched.Block.Height == height+1 && fetched.Block.LastBlockID.Equals(block.ID) {
				witness = &fetched.Block.Header
			}
		case <-s.client.Done():
			return s.client.Err()
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	res, err := s.finalizeAgain(ctx, block, s.config.History.State.Load().Last, witness)
	if err != nil {
		return err
	}
	return chain.Commit(block, res)
}

// finalizeAgain checks the results against the next header, unless that is nil.
func (s *Session) finalizeAgain(ctx context.Context, block *ledger.Block, last *ledger.Set, next *types.Header) (*abcitypes.ResponseFinalizeBlock, error) {
	wasClean := s.clean
	res, err := s.Finalize(block, last)
	if err != nil || next == nil {
		return res, err
	}
	resultsHash, err := ledger.ResultsHash(block, res)
	if err != nil {
		return nil, fmt.Errorf("cannot use the app's response to block %d: %w", block.Height, err)
	}
	if err = ledger.Differ(block.Height, "app_hash", res.AppHash, next.AppHash); err == nil {
		err = ledger.Differ(block.Height, "results_hash", resultsHash, next.LastResultsHash)
	}
	if err != nil && !wasClean {
		err = s.awaitRestart(ctx, fmt.Sprintf("it may have finalized a block twice (%v)", err))
	}
	return res, err
}

// awaitRestart asks for the app to be restarted. It always returns an error, once the connection has ended.
func (s *Session) awaitRestart(ctx context.Context, reason string) error {
	err := s.appError(errors.New("it must be restarted, because " + reason))
	s.publish(Status{Err: err})
	s.config.Logger.Error("restart the app", "err", err)
	select {
	case <-s.client.Done():
		return s.client.Err()
	case <-ctx.Done():
		return ctx.Err()
	}
}
