package mysticeti

import (
	"github.com/lifefin/lifefin/consensus/internal/dag"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// Plan implements [dag.Proposer].
func (m *Rule) Plan(t dag.Turn) (dag.Plan, bool) {
	top := m.dag.QuorumRound() + 1
	round := max(t.Last.Round+1, min(m.dag.Committed()+1, top))
	for round < top && m.mayPass(round) {
		round++
	}
	if round > top {
		return dag.Plan{}, false
	}
	c := m.dag.Committee
	last, before := c.Leader(round-1), c.Leader(round-2)
	primaries := (t.Ignored.Has(last) || m.present(round-1, last)) && (t.Ignored.Has(before) || m.voted(round-2, before))
	if !primaries && !t.Expired(round-1) {
		return dag.Plan{}, false
	}
	return dag.Plan{Round: round}, t.Gathered(round-1, func(leader int) bool { return m.present(round-1, leader) && m.voted(round-2, leader) })
}

// mayPass reports whether a validator that is behind may leave a round out. Jumping freely can
// starve every primary of votes and certificates.
func (m *Rule) mayPass(round uint64) bool {
	settled := func(r uint64) bool { return m.decided(r, m.dag.Committee.Leader(r)) }
	return settled(round-2) && settled(round-1) && (m.dag.Committee.Leader(round) != m.self || settled(round))
}

func (m *Rule) decided(round uint64, author int) bool {
	return round <= m.dag.Committed() || m.Verdict(round, author).Decided
}

func (m *Rule) present(round uint64, author int) bool {
	return m.decided(round, author) || m.dag.At(round, author) != nil
}

func (m *Rule) voted(round uint64, author int) bool {
	return m.decided(round, author) || m.round(round).slots[author].backed != nil
}

// Valid refuses Sailfish's fields.
func (*Rule) Valid(v *wire.Vertex) bool { return len(v.Timeouts) == 0 && len(v.NoVotes) == 0 }

// Certifies is false: a vertex enters the DAG on its author's word, so the hooks below are empty.
func (*Rule) Certifies() bool { return false }

// Proposed implements [dag.Proposer].
func (*Rule) Proposed(*wire.Vertex) {}

// Received implements [dag.Broadcaster].
func (*Rule) Received(*wire.Vertex) bool { return false }

// Complete implements [dag.Broadcaster].
func (*Rule) Complete(*wire.Vertex) bool { return false }

// Vote implements [dag.Broadcaster].
func (*Rule) Vote(*wire.Vote) {}

// Certified implements [dag.Broadcaster].
func (*Rule) Certified() []*wire.Cert { return nil }

// Tick implements [dag.Broadcaster].
func (*Rule) Tick(dag.Turn) {}

// Resend implements [dag.Broadcaster].
func (*Rule) Resend(bool) {}
