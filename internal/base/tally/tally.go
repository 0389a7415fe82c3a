// Package tally holds what a node has counted since it started. Each part keeps its own counts as plain numbers,
// so counting a transaction takes no allocation, lock or clock of its own.
package tally

import "time"

// Chain is a chain's counts. Assigning it takes a snapshot.
type Chain struct {
	Pool   Pool
	Blocks Blocks
	// Calls times the app's methods, in seconds.
	Calls [len(Methods)]Histogram
	// Fallbacks times the completed fallbacks of each cause, in seconds.
	Fallbacks  [len(Causes)]Histogram
	BytesFreed uint64
}

// Causes are why a validator can come to a fallback.
var Causes = [...]string{"bytes", "rounds", "stall", "peers"}

// Method is an index into [Methods].
type Method int

// The timed methods. CheckTxs is a whole batch.
const (
	Info Method = iota
	InitChain
	PrepareProposal
	ProcessProposal
	FinalizeBlock
	Commit
	Query
	ListSnapshots
	OfferSnapshot
	LoadSnapshotChunk
	ApplySnapshotChunk
	CheckTxs
)

// Methods are named as in CometBFT's metrics.
var Methods = [...]string{
	Info: "info", InitChain: "init_chain", PrepareProposal: "prepare_proposal", ProcessProposal: "process_proposal",
	FinalizeBlock: "finalize_block", Commit: "commit", Query: "query", ListSnapshots: "list_snapshots",
	OfferSnapshot: "offer_snapshot", LoadSnapshotChunk: "load_snapshot_chunk", ApplySnapshotChunk: "apply_snapshot_chunk",
	CheckTxs: "check_tx",
}

// Blocks counts the executed blocks.
type Blocks struct {
	Txs, Bytes uint64
	// Interval is between the blocks' own times, in seconds.
	Interval Histogram
	// Processing is FinalizeBlock's time, in milliseconds.
	Processing                     Histogram
	ValidatorUpdates, ParamUpdates uint64
	// LastSigned is the last block whose LastCommit has this node's validator present, and Missed counts
	// those that have it absent.
	LastSigned int64
	Missed     uint64

	// The rest describes the last block.
	LastTxs, LastBytes int
	Missing, Byzantine Validators
}

// Validators are some validators' number and power.
type Validators struct{ Count, Power int64 }

// Add counts a validator.
func (v *Validators) Add(power int64) { v.Count, v.Power = v.Count+1, v.Power+power }

// Pool counts what became of the transactions that were sent to this node.
type Pool struct {
	// Now is the time since the start, as of the last [Pool.Tick].
	Now   time.Duration
	start time.Time
	// Sizes is of the admitted transactions, in bytes. Latency is from then to their block's Commit, in seconds.
	Sizes, Latency Histogram
	// Failed were refused by the app, Full for lack of room, and Duplicates as known.
	Failed, Full, Duplicates uint64
	// Evicted are those of the Dropped that failed a recheck.
	Rechecked, Dropped, Evicted uint64
}

// Tick reads the clock, once for a batch or a block. Now is never 0 after it.
func (p *Pool) Tick() { p.Now = max(1, time.Since(p.start)) }

// NewPool returns a pool's counts of zero, and starts its clock.
func NewPool() Pool {
	return Pool{
		start:   time.Now(),
		Sizes:   histogram(1, 3, 9, 27, 81, 243, 729),
		Latency: histogram(.005, .01, .02, .035, .05, .075, .1, .15, .25, .5, 1, 2.5, 5, 10, 30),
	}
}

// New returns counts of zero. Histograms that CometBFT has too keep its bounds, so that they can be summed.
func New() Chain {
	c := Chain{
		Pool: NewPool(),
		Blocks: Blocks{
			Interval:   histogram(.005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10),
			Processing: histogram(1, 11, 21, 31, 41, 51, 61, 71, 81, 91),
		},
	}
	for i := range c.Calls {
		c.Calls[i] = histogram(.0001, .0004, .002, .009, .02, .1, .65, 2, 6, 25)
	}
	for i := range c.Fallbacks {
		c.Fallbacks[i] = histogram(.05, .1, .25, .5, 1, 2.5, 5, 10, 30, 60)
	}
	return c
}
