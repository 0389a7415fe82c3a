// Package execute saves each next block, has the app execute it, and shows the result to the other parts. It
// does not care where a block comes from.
package execute

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci/internal/blocksync"
	"github.com/lifefin/lifefin/abci/internal/certify"
	"github.com/lifefin/lifefin/abci/internal/history"
	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/session"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/rules"
	"github.com/lifefin/lifefin/internal/base/tally"
	"github.com/lifefin/lifefin/internal/base/watch"
	"github.com/lifefin/lifefin/mempool"
)

// Mempool hears of executed blocks.
type Mempool interface {
	// Lock keeps CheckTx out from before a Commit until its Update.
	Lock()
	Unlock()
	Update(height int64, hashes []mempool.Hash, results []*abcitypes.ExecTxResult, publish func())
	CatchUp(base, last int64, read func(height int64) ([]mempool.Hash, []*abcitypes.ExecTxResult, error)) error
	Connected()
}

// Evidence forgets what a block has reported.
type Evidence interface {
	Update(block *ledger.Block, after *ledger.State)
}

// Peers supply what the node does not make itself.
type Peers interface {
	Fetched() <-chan blocksync.Certified
	// StateSync returns nil if the node is not to start from a snapshot.
	StateSync(context.Context, *abcitypes.ResponseInfo) (*ledger.State, error)
}

// Config is what an executor needs.
type Config struct {
	History   *history.History
	Session   *session.Session
	Certifier *certify.Certifier
	Mempool   Mempool
	Evidence  Evidence
	Peers     Peers
	// Address is the signer's, or nil, and SignedBefore the height that it had reached when the chain was opened.
	Address      types.Address
	SignedBefore int64
	// Record is what the store knows of the rules. OnRules may be nil.
	Record  rules.Record
	OnRules func(consensus.Rules) error
	Logger  *slog.Logger
}

// Executor is for the one goroutine that uses the app's consensus connection, so PrepareProposal can never
// fall between a block's ProcessProposal and its Commit.
type Executor struct {
	config Config
	counts watch.Value[tally.Blocks]
}

// New returns an executor. Call [Executor.Restore] first.
func New(config Config) *Executor {
	x := &Executor{config: config}
	x.counts.Store(tally.New().Blocks)
	return x
}

// State returns the one after the last executed block.
func (x *Executor) State() *ledger.State { return x.config.History.State.Load() }

// Execute saves the next block, hands it to the certifier, and has the app execute it.
func (x *Executor) Execute(block *ledger.Block) error { return x.execute(block, nil) }

// Follow executes a block that came from a peer, if it is the next. Sync fetches again what is ignored.
func (x *Executor) Follow(fetched blocksync.Certified) error {
	state := x.State()
	if x.config.Certifier.Offer(fetched.Certificate, &fetched.Block.Header) ||
		fetched.Block.Height != state.Height+1 || x.config.History.Certified.Load().Height != state.Height {
		return nil
	}
	if err := state.Check(&fetched.Block.Header); err != nil {
		return err
	}
	return x.execute(fetched.Block, fetched.Certificate)
}

// Confirm checks that the DAG, replayed, leads to the block that a restart or block sync has already brought.
func (x *Executor) Confirm(height int64, at time.Time, proposer types.Address) error {
	h := x.config.History
	if height < h.Store.Base() {
		return nil // state sync has passed over it
	}
	meta, err := h.Store.Meta(height)
	if err != nil {
		return err
	}
	ours := *meta.Header
	ours.Time, ours.ProposerAddress = at, proposer
	if d := ledger.Compare(&ours, meta.Header); d != nil {
		return d
	}
	if height > x.config.SignedBefore {
		validators, err := h.Validators(height)
		if err != nil {
			return err
		}
		x.config.Certifier.Endorse(certify.Block{ID: meta.ID, Header: meta.Header, Validators: validators})
	}
	return nil
}

// AwaitCertificates returns nil once every executed block is certified.
func (x *Executor) AwaitCertificates(ctx context.Context) error {
	for client := x.config.Session.Client(); ; {
		certified, changed := x.config.History.Certified.Watch()
		if certified.Height == x.State().Height {
			return nil
		}
		select {
		case <-changed:
		case fetched := <-x.Fetched():
			// Sync may be holding out a block that was built meanwhile, with the missing certificate.
			x.config.Certifier.Offer(fetched.Certificate, &fetched.Block.Header)
		case <-client.Done():
			return client.Err()
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (x *Executor) execute(block *ledger.Block, certificate *types.Commit) error {
	if len(block.Rules) > 0 {
		set, err := rules.Parse(string(block.Rules))
		if err == nil {
			err = x.MeetRules(set)
		}
		if err != nil {
			return err
		}
	}
	h, state := x.config.History, x.State()
	ticket, err := h.Store.SaveBlock(block, certificate)
	if err != nil {
		return err
	}
	if certificate != nil {
		x.config.Certifier.Skip(ticket, certificate)
	} else {
		x.config.Certifier.Add(certify.Block{ID: block.ID, Header: &block.Header, Validators: state.Validators, Ticket: ticket})
	}
	h.Saved.Store(block.Height)
	// A saved block without results is in flight. That mark must survive a power cut only if the app can.
	if x.config.Session.Outlasts() {
		if err := h.Store.Sync(ticket); err != nil {
			return err
		}
	}
	res, err := x.config.Session.Finalize(block, state.Last)
	if err != nil {
		return err
	}
	return x.Commit(block, res)
}

// Commit saves the next block's results, has the app commit them, and publishes them.
func (x *Executor) Commit(block *ledger.Block, res *abcitypes.ResponseFinalizeBlock) error {
	h, before := x.config.History, x.State()
	set := h.Rules()
	state, err := before.After(block, res, set.Blocks)
	if err != nil {
		return fmt.Errorf("cannot use the app's response to block %d: %w", block.Height, err)
	}
	// The results must be on disk first: an app that has committed a block cannot give them again.
	ticket, err := h.Store.SaveEncodedState(state, res, x.config.Session.Client().Encoding(res))
	if err != nil {
		return err
	}
	if err := h.Store.Sync(ticket); err != nil {
		return err
	}
	if err := h.Store.Index(block.Height, block.Hashes, res.TxResults); err != nil {
		return err
	}
	publish := func() { h.Advance(state, block.Hashes, res.TxResults) }
	// Under another window the successes are read again, with this block's.
	if state.RulesOr(h.Founding).DedupWindow != set.DedupWindow {
		recent, err := h.ReadRecent(state)
		if err != nil {
			return err
		}
		publish = func() { h.Jump(state, recent) }
	}
	x.config.Certifier.Expect(state.Last, state.Validators, state.Next)
	x.config.Evidence.Update(block, state)

	x.config.Mempool.Lock()
	defer x.config.Mempool.Unlock()
	err = x.config.Session.Commit(block.Height)
	// The block stands even if Commit failed; the handshake replays it before anyone uses the app.
	x.count(before, block, res)
	x.config.Mempool.Update(block.Height, block.Hashes, res.TxResults, publish)
	x.config.Logger.Debug("executed a block", "height", block.Height, "txs", len(block.Txs), "hash", block.ID.Hash)
	return err
}

// MeetRules comes before the node stores a block that names a set, and before it runs an epoch under one.
func (x *Executor) MeetRules(set *rules.Set) error {
	// After a rollback, the latest on record may be from a block that the chain does not have.
	if record := &x.config.Record; set.From > record.Latest.From || set.From > 0 && set.Consensus.MaxPayloadBytes > record.PayloadBytes {
		*record = record.With(set)
		if err := x.config.History.Store.SetRules(record.Lines()); err != nil {
			return err
		}
	}
	if set.From == 0 || x.config.OnRules == nil {
		return nil
	}
	return x.config.OnRules(set.Consensus)
}
