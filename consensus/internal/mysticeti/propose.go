package mysticeti

import (
	"github.com/lifefin/lifefin/consensus/internal/dag"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// Plan implements [dag.Proposer].
func (m *Rule) Plan(t dag.Turn) (dag.Plan, bool) {
	top := m.dag.QuorumRound() + 1
	round := max(t.Last.Round+1, min(m.next, top))
	for round < top && m.mayPass(round) {
		round++
	}
	if round > top {
		return dag.Plan{}, false
	}
	if m.leaderPresent(round-1, t) && m.leaderVoted(round-2, t) || t.Expired(round-1) {
		return dag.Plan{Round: round}, true
	}
	return dag.Plan{}, false
}

// mayPass reports whether a validator that is behind may leave a round out. Jumping freely can
// starve every leader of votes and certificates.
func (m *Rule) mayPass(round uint64) bool {
	leads := m.dag.Committee.Leader(round) == m.self
	return m.decided(round-2) && m.decided(round-1) && (!leads || m.decided(round))
}

func (m *Rule) decided(round uint64) bool {
	return round < m.next || m.slots[round] != nil && m.slots[round].decided
}

func (m *Rule) leaderPresent(round uint64, t dag.Turn) bool {
	return m.decided(round) || m.dag.Leader(round) != nil || t.Equivocates(m.dag.Committee.Leader(round))
}

func (m *Rule) leaderVoted(round uint64, t dag.Turn) bool {
	if m.decided(round) || t.Equivocates(m.dag.Committee.Leader(round)) {
		return true
	}
	leader := m.dag.Leader(round)
	return leader != nil && m.dag.Committee.Quorum(m.slot(round).votes[leader.Ref])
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
