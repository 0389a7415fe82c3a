package sailfish

import (
	"github.com/lifefin/lifefin/consensus/internal/dag"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// Plan implements [dag.Proposer]. A validator that is behind jumps ahead, but first makes the top
// round's vertex if a leader may still need it.
func (s *Rule) Plan(t dag.Turn) (dag.Plan, bool) {
	if !s.dag.Holds(t.Last) {
		return dag.Plan{}, false
	}
	top := s.dag.QuorumRound()
	needed := s.dag.Committed()+1 < top || s.dag.Committee.Leader(top) == s.signer.Self || t.Leaders.Has(s.signer.Self)
	if t.Last.Round < top && needed {
		if plan, ok := s.leave(top - 1); ok {
			return plan, true
		}
	}
	if t.Last.Round > top || !t.Gathered(top, func(leader int) bool { return s.dag.At(top, leader) != nil }) {
		return dag.Plan{}, false
	}
	return s.leave(top)
}

// leave plans the vertex after round r, which has a quorum.
func (s *Rule) leave(r uint64) (dag.Plan, bool) {
	c, plan := s.dag.Committee, dag.Plan{Round: r + 1}
	if leader := s.dag.Leader(r); leader != nil {
		plan.Required = []wire.Ref{leader.Ref}
		return plan, true
	}
	at := s.round(r)
	if !c.Quorum(at.timeouts.Signers) {
		return plan, false
	}
	plan.Timeouts = at.timeouts.Signatures()
	if c.Leader(r+1) != s.signer.Self {
		return plan, true
	}
	// The next leader's own no-vote leaves this node only inside a vertex that uses the quorum.
	signers := at.noVotes.Signers
	signers.Add(s.signer.Self)
	if !c.Quorum(signers) {
		return plan, false
	}
	at.noVotes.Add(s.signer.Vote(wire.RoundClaim(wire.NoVote, s.view, r)).Signature)
	plan.NoVotes = at.noVotes.Signatures()
	return plan, true
}

// Proposed casts the no-vote in the same synced write as the vertex that omits the leader, so the
// two can never disagree.
func (s *Rule) Proposed(v *wire.Vertex) {
	if len(v.Timeouts) > 0 && len(v.NoVotes) == 0 {
		s.noVote = s.signer.Vote(wire.RoundClaim(wire.NoVote, s.view, v.Round-1))
		s.out.Cast(s.noVote)
	}
}

func (s *Rule) timedOut(r uint64) bool {
	return s.rounds[r] != nil && s.rounds[r].timeouts.Signers.Has(s.signer.Self)
}

func (s *Rule) timeOut(r uint64) {
	if s.out.Silent {
		return
	}
	vote := s.signer.Vote(wire.RoundClaim(wire.Timeout, s.view, r))
	s.out.Cast(vote)
	s.round(r).timeouts.Add(vote.Signature)
}

// countTimeout joins a timeout that a third has signed.
func (s *Rule) countTimeout(v *wire.Vote) {
	r := v.Ref.Round
	at := s.round(r)
	at.timeouts.Add(v.Signature)
	if !s.timedOut(r) && s.dag.Committee.Third(at.timeouts.Signers) {
		s.timeOut(r)
	}
}

// adoptTimeouts takes a vertex's timeout certificate, whose signers may have moved on.
func (s *Rule) adoptTimeouts(v *wire.Vertex) {
	if v.Round <= s.dag.Floor() {
		return
	}
	for _, signature := range v.Timeouts {
		s.round(v.Round - 1).timeouts.Add(signature)
	}
}
