package abci

import (
	"context"
	"slices"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/dagview"
	"github.com/lifefin/lifefin/internal/base/rules"
	"github.com/lifefin/lifefin/internal/base/stall"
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

// SyncKind is a way of catching up.
type SyncKind string

// The kinds of sync.
const (
	BlockSync    SyncKind = stall.BlockSync // fetching blocks from peers
	SnapshotSync SyncKind = stall.StateSync // restoring the app from a peer's snapshot
	Replay       SyncKind = stall.Replay    // giving the app the stored blocks that it lacks
)

// Progress is how far a node has come in catching up. It is zero if no sync or replay is under way.
type Progress struct {
	Kind SyncKind
	// Height is where the app is, and Target where it is heading. In a state sync, Height is 0, and so is
	// Target until the app has taken a snapshot on.
	Height, Target int64
	// Chunks is the size of a state sync's snapshot, of which the app has taken ChunksDone.
	ChunksDone, Chunks uint32
}

// Status is a snapshot of a node.
type Status struct {
	ChainID string
	// InitialHeight is the height of the chain's first block.
	InitialHeight int64
	// EarliestHeight is the first block that the node holds, after pruning or state sync, or 0.
	EarliestHeight int64
	// Height is the last executed block, or 0 before the first. AppHash is the app's hash after it.
	Height    int64
	BlockHash []byte
	BlockTime time.Time
	AppHash   []byte
	// CertifiedHeight is the last block with a certificate, or 0.
	CertifiedHeight int64
	// Epoch counts from 0, and EpochStart is the height of its first block.
	Epoch      uint64
	EpochStart int64
	// Address is the signer's, or nil. Validator reports that it proposes in this epoch.
	Address   types.Address
	Validator bool
	// CatchingUp reports that the node is replaying blocks or state-syncing, or has proof that it is well behind.
	CatchingUp bool
	// Sync is the progress of that. It is zero if only the DAG is behind.
	Sync Progress
	// AppError is why the app cannot be used, or nil.
	AppError  error
	PoolTxs   int
	PoolBytes int64
	// CommittedTxs counts the transactions in the blocks that the node has executed since it started.
	CommittedTxs uint64
	// LatencyCount counts those of them that it admitted itself, and LatencySeconds sums the time that each
	// took from its admission to the app's Commit.
	LatencyCount   uint64
	LatencySeconds float64
}

// ConsensusStatus is a snapshot of the ordering layer.
type ConsensusStatus struct {
	Protocol consensus.Protocol
	Epoch    uint64
	// Committee holds the addresses of the validators that Engine names by index.
	Committee []types.Address
	// Running is false, and Engine zero, on a node that is no validator and between epochs.
	Running bool
	Engine  consensus.Status
	// Completed counts the fallbacks that this node has seen end, over all epochs and restarts.
	Completed uint64
	// Recent holds the last 16 of them, oldest first.
	Recent []Fallback
}

// Fallback is a completed fallback. The record's indexes are into its own epoch's committee.
type Fallback struct {
	consensus.FallbackRecord
	Epoch         uint64
	LeaderAddress types.Address
}
