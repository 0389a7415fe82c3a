// Package sailfish is the Sailfish protocol: a DAG of reliably broadcast vertices, with a leader
// in every round that commits on the next round's first messages.
package sailfish

import (
	"slices"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/dag"
	"github.com/lifefin/lifefin/consensus/internal/outbox"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// round is all that is known of one round besides its vertices.
type round struct {
	// supporters signed a vertex of the next round that cites this round's leader.
	supporters committee.Set
	support    []wire.Ref

	timeouts, noVotes wire.Tally
	broadcasts        map[int]*broadcast
}

// Rule implements [dag.Rule].
type Rule struct {
	dag    *dag.DAG
	view   uint32
	signer wire.Signer
	out    *outbox.Outbox

	rounds    map[uint64]*round
	floor     uint64 // rounds below it are forgotten
	dirty     bool
	certified []*wire.Cert
	// unanswered are the echoes whose vertex is not certified yet; noVote is the last vertex's.
	unanswered []*broadcast
	noVote     *wire.Vote
}

// New returns the rule for a view's DAG.
func New(d *dag.DAG, view uint32, signer wire.Signer, out *outbox.Outbox) *Rule {
	return &Rule{dag: d, view: view, signer: signer, out: out, rounds: map[uint64]*round{}, floor: d.Floor()}
}

func (s *Rule) round(r uint64) *round {
	at := s.rounds[r]
	if at == nil {
		at = &round{broadcasts: map[int]*broadcast{}}
		s.rounds[r] = at
	}
	return at
}

// countSupport reports whether v is its author's first to cite the leader before it. The cited
// digest does not matter: correct authors cite only the certified one, and safety rests on them.
func (s *Rule) countSupport(v *wire.Vertex) bool {
	if v.Round <= s.dag.Committed()+1 {
		return false
	}
	at := s.round(v.Round - 1)
	if _, ok := v.Cites(s.dag.Committee.Leader(v.Round - 1)); !ok || !at.supporters.Add(v.Author) {
		return false
	}
	at.support = append(at.support, v.Ref)
	s.dirty = true
	return true
}

// Inserted implements [dag.Committer].
func (s *Rule) Inserted(n *dag.Node) {
	s.countSupport(n.Vertex)
	s.adoptTimeouts(n.Vertex)
	s.dirty = true
}

// Decide commits the highest leader that is in the DAG and has a quorum of supporters.
func (s *Rule) Decide() ([]*dag.Node, []wire.Ref) {
	if !s.dirty {
		return nil, nil
	}
	s.dirty = false
	for r := s.dag.Top(); r > s.dag.Committed(); r-- {
		at := s.rounds[r]
		if at == nil || !s.dag.Committee.Quorum(at.supporters) {
			continue
		}
		if leader := s.dag.Leader(r); leader != nil {
			return s.walkBack([]wire.Ref{leader.Ref}, r), at.support
		}
	}
	return nil, nil
}

// Close walks back from the highest uncommitted leader in the decided set's history.
func (s *Rule) Close(decided []wire.Ref) []*dag.Node { return s.walkBack(decided, s.dag.Top()) }

// walkBack picks, from round top down, each leader that the latest pick reaches; oldest first.
func (s *Rule) walkBack(from []wire.Ref, top uint64) []*dag.Node {
	var leaders []*dag.Node
	for r := top; r > s.dag.Committed(); r-- {
		leader := s.dag.Leader(r)
		if leader != nil && s.dag.Find(from, r, func(n *dag.Node) bool { return n == leader }) != nil {
			leaders = append(leaders, leader)
			from = []wire.Ref{leader.Ref}
		}
	}
	slices.Reverse(leaders)
	return leaders
}
