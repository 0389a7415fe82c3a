package consensus

import "time"

// Mode is what a validator is doing.
type Mode string

// The modes.
const (
	Optimistic Mode = "optimistic" // proposing vertices
	Paused     Mode = "paused"     // held back by a budget, until commits free it
	Fallback   Mode = "fallback"   // agreeing on how to close the view
)

// Status is a snapshot of an engine. Validators are indexes into the committee.
type Status struct {
	Mode Mode
	// View counts from 0, so it is also the number of fallbacks completed in this epoch.
	View uint32
	// Round is the highest round with a quorum of vertices.
	Round uint64
	// CommittedRound is the round of the last commit.
	CommittedRound uint64
	// Behind reports that more than a third of the power is far ahead.
	Behind bool
	// Forgotten reports that the validator only follows in this epoch: see [Config.Forgotten].
	Forgotten bool

	BacklogBytes, BudgetBytes   int64
	BacklogRounds, BudgetRounds uint64

	// Rounds holds each validator's highest round in this view's DAG, or 0.
	Rounds []uint64
	// Equivocators signed two vertices for one round of this epoch.
	Equivocators []int
	// Complained lists who complained in this view, and PoSTs whose proof of stuck is certified.
	Complained, PoSTs []int
	Agreement         Agreement
	// Coin is "keyless" or "threshold".
	Coin string
	// Recent holds the epoch's last few fallbacks, oldest first.
	Recent []FallbackRecord
}

// Agreement is the progress of a fallback's agreement on a set of proofs of stuck.
type Agreement struct {
	// Phase is empty outside a fallback, then "posts", "sets", "voting", "signing" and "closing".
	Phase                         string
	PoSTsDelivered, SetsDelivered int
	// Iteration and Round count from 1 once voting has begun.
	Iteration, Round uint32
}

// FallbackRecord describes a completed fallback, as this validator saw it.
type FallbackRecord struct {
	// View is the view that it closed.
	View uint32
	// Cause is why this validator complained: "bytes", "rounds" or "stall"; or "peers" if it did not.
	Cause      string
	Started    time.Time
	Duration   time.Duration
	BytesFreed int64
	Leader     int
	// Members are the authors of the decided set.
	Members []int
}
