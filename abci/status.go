package abci

import (
	"context"
	"slices"

	"github.com/lifefin/lifefin/internal/base/dagview"
	"github.com/lifefin/lifefin/internal/base/rules"
	"github.com/lifefin/lifefin/internal/base/tally"
)

// Ready returns nil if the node takes transactions and the chain is moving, and otherwise the reason in
// words: the app is down or halted, the node is behind, or quorum is lost. It asks neither app nor disk.
func (c *Chain) Ready() error { return c.health.Ready() }

// Status returns a snapshot of the node.
func (c *Chain) Status() Status {
	// One reading serves for both, or a handshake that begins in between would show as neither an error nor catching up.
	h, app := c.history, c.session.Status()
	catchingUp, sync := c.health.Sync(app)
	status := Status{
		ChainID: c.config.Genesis.ChainID, InitialHeight: h.InitialHeight, EpochStart: h.InitialHeight, Address: c.config.address(),
		Validator: c.epoch().Orders, AppError: app.Err, CatchingUp: catchingUp, CertifiedHeight: h.CertifiedHeight(),
		Sync: Progress{Kind: SyncKind(sync.Kind), Height: sync.Height, Target: sync.Target, ChunksDone: uint32(sync.ChunksDone), Chunks: uint32(sync.Chunks)},
	}
	if state := h.State.Load(); state != nil {
		status.Epoch, status.EpochStart, status.AppHash = state.Epoch, state.EpochStart, state.AppHash
		if state.Started() {
			status.Height, status.BlockHash, status.BlockTime = state.Height, state.BlockID.Hash, state.Time
			status.EarliestHeight = min(h.Store.Earliest(), state.Height)
		}
	}
	// These are read after the height, so they cover its block.
	latency := c.mempool.Queue().Counts().Latency
	status.CommittedTxs, status.LatencyCount, status.LatencySeconds = c.executor.Counts().Txs, latency.Count, latency.Sum
	status.PoolTxs, status.PoolBytes = c.mempool.Queue().Size()
	return status
}

// ConsensusStatus returns a snapshot of the ordering layer.
func (c *Chain) ConsensusStatus() ConsensusStatus {
	e := c.epoch()
	status := ConsensusStatus{Protocol: c.history.Rules().Consensus.Protocol, Running: e.Running}
	if e.Epoch != nil {
		status.Protocol, status.Epoch, status.Committee = e.Rules.Consensus.Protocol, e.Number, slices.Clone(e.Committee)
	}
	if e.Running {
		status.Engine = e.Engine.Status()
	}
	completed, recent := c.epochs.Fallbacks(e, status.Engine)
	status.Completed = completed
	for _, fallback := range recent {
		status.Recent = append(status.Recent, Fallback(fallback))
	}
	return status
}

// Rules serves Lifefin's own API: its types are internal, and it may change. It shows the rules in force, what
// this node would change, and the votes.
func (c *Chain) Rules() rules.Report { return c.health.Rules() }

// Inspect serves Lifefin's own API: its types are internal, and it may change. It shows the latest rounds of
// the epoch's DAG, if this node has an engine. The caller must limit the rate of calls.
func (c *Chain) Inspect(ctx context.Context, request dagview.Request) (dagview.Epoch, error) {
	e := c.epoch()
	if e.Epoch == nil {
		return dagview.Epoch{Protocol: string(c.history.Rules().Consensus.Protocol)}, nil
	}
	out := dagview.Epoch{Number: e.Number, Protocol: string(e.Rules.Consensus.Protocol)}
	for _, v := range e.Before.Committee.Validators {
		out.Committee = append(out.Committee, dagview.Validator{Address: v.Address, Power: v.VotingPower})
	}
	var err error
	if e.Running {
		out.DAG, err = e.Engine.Inspect(ctx, request)
	}
	return out, err
}

// Tally copies the counts behind the node's metrics. It is for Lifefin's own use, since their type is
// internal: [Status] has the counts that are supported.
func (c *Chain) Tally(into *tally.Chain) {
	*into = tally.Chain{Pool: c.mempool.Queue().Counts(), Blocks: c.executor.Counts()}
	c.session.Tally(into)
	c.epochs.Tally(into)
}
