package dag

import (
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// Rule is a DAG protocol, for one view.
type Rule interface {
	Committer
	Proposer
	Broadcaster
}

// Committer picks the leaders to commit. The caller commits them, in order, before the next call.
type Committer interface {
	// Inserted is called for each undelivered node, after its parents.
	Inserted(*Node)
	// Decide returns the newly committed leaders, and the vertices that prove it.
	Decide() (leaders []*Node, evidence []wire.Ref)
	// Close settles every open slot, with a fallback's decided vertices as one anchor above all.
	Close(decided []wire.Ref) []*Node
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
	// Received is told of each vertex that is taken in, and Complete once its parents are in the
	// DAG. Either may ask for it to be stored now, before it enters.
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
	// Expired reports whether a round has had its quorum for the leader timeout. If it has not, the
	// core wakes when it will.
	Expired func(round uint64) bool
	// Equivocates reports a proven equivocator.
	Equivocates func(author int) bool
}

// Plan is the protocol's part of a new vertex.
type Plan struct {
	Round             uint64
	Required          []wire.Ref
	Timeouts, NoVotes []wire.Signature
}
