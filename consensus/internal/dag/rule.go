package dag

import (
	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// Rule is a DAG protocol, for one view.
type Rule interface {
	Committer
	Proposer
	Broadcaster
}

// Committer gives a verdict on every author's slot in every round, whoever leads it. So the
// schedule of leaders can change with each commit, and no verdict changes with it.
type Committer interface {
	// Inserted is called for each undelivered node, after its parents.
	Inserted(*Node)
	// Decide settles the slots that new nodes allow.
	Decide()
	// Close settles every open slot, with a fallback's decided vertices as one anchor above all.
	Close(decided []wire.Ref)
	// Verdict is for rounds above the last committed one, up to the top.
	Verdict(round uint64, author int) Verdict
	// Collect follows a commit, and forgets the rounds that are no longer needed.
	Collect()
}

// Verdict is what is known of one slot. Once it is decided, all validators agree on Committed.
type Verdict struct {
	Decided bool
	// Committed is nil if the slot is skipped.
	Committed *Node
	// Indirect reports that this validator needed an anchor to decide.
	Indirect bool
}

// Proposer says when a validator may make its next vertex.
type Proposer interface {
	// Plan picks the round after a view's first to propose in, or returns false to wait.
	Plan(Turn) (Plan, bool)
	// Proposed is told of each vertex that this validator signs.
	Proposed(*wire.Vertex)
}

// Broadcaster decides which vertices may enter the DAG.
type Broadcaster interface {
	// Certifies reports whether a vertex needs a certificate to enter.
	Certifies() bool
	// Valid applies the protocol's own conditions to a verified vertex.
	Valid(*wire.Vertex) bool
	// Received is told of a waiting vertex near the top of the DAG, and Complete once its parents are
	// in it. Either may ask for it to be stored now, before it enters.
	Received(*wire.Vertex) (store bool)
	Complete(*wire.Vertex) (store bool)
	// Vote takes an echo, a timeout or a no-vote; this validator's own too, after a restart.
	Vote(*wire.Vote)
	// Certified drains the vertex certificates that votes have formed.
	Certified() []*wire.Cert
	// Tick runs the timers, and Resend repeats what others may have lost.
	Tick(Turn)
	Resend(stuck bool)
}

// Turn is what a rule needs to know of the validator and the time.
type Turn struct {
	// Last is this validator's last vertex.
	Last wire.Ref
	// Leaders lead every round, as far as this validator knows.
	Leaders committee.Set
	// Ignored are not worth waiting for as primaries.
	Ignored committee.Set
	// Expired reports whether a round has had its quorum for the leader timeout. If it has not, the
	// core wakes when it will.
	Expired func(round uint64) bool
	// Gathered reports whether a round's leaders are all ready, or have had their shorter wait.
	Gathered func(round uint64, ready func(leader int) bool) bool
}

// Plan is the protocol's part of a new vertex.
type Plan struct {
	Round             uint64
	Required          []wire.Ref
	Timeouts, NoVotes []wire.Signature
}
