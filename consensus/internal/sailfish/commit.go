// Package sailfish is the Sailfish protocol: a DAG of reliably broadcast vertices, whose leaders
// commit on the next round's first messages.
package sailfish

import (
	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/dag"
	"github.com/lifefin/lifefin/consensus/internal/outbox"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// round is all that is known of one round besides its vertices.
type round struct {
	// supporters holds, for each author, who signed a vertex of the next round that cites its vertex.
	supporters []committee.Set
	support    []wire.Ref
	// picked marks a committed primary. anchored is what the round's anchor reaches, once it has one.
	picked   bool
	anchored *committee.Set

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
	settled   uint64 // the primaries up to it are decided
	closing   []wire.Ref
	dirty     bool
	certified []*wire.Cert
	// unanswered holds the latest echo for each author: a correct one awaits one certificate at a time.
	// noVote is the last vertex's.
	unanswered []*broadcast
	noVote     *wire.Vote
}

// New returns the rule for a view's DAG.
func New(d *dag.DAG, view uint32, signer wire.Signer, out *outbox.Outbox) *Rule {
	return &Rule{
		dag: d, view: view, signer: signer, out: out, rounds: map[uint64]*round{}, floor: d.Floor(),
		unanswered: make([]*broadcast, d.Committee.Size()),
	}
}

func (s *Rule) round(r uint64) *round {
	at := s.rounds[r]
	if at == nil {
		at = &round{supporters: make([]committee.Set, s.dag.Committee.Size()), broadcasts: map[int]*broadcast{}}
		s.rounds[r] = at
	}
	return at
}

// countSupport reports whether v is its author's first to cite some vertex of the round before. The
// cited digest does not matter: correct authors cite only the certified one, and safety rests on them.
func (s *Rule) countSupport(v *wire.Vertex) (counted bool) {
	if v.Round <= s.dag.Committed()+1 {
		return false
	}
	at := s.round(v.Round - 1)
	for _, p := range v.Parents {
		if p.Round+1 == v.Round && at.supporters[p.Author].Add(v.Author) {
			counted = true
		}
	}
	if counted {
		at.support, s.dirty = append(at.support, v.Ref), true
	}
	return counted
}

// Support returns the vertices of the next round that count as votes in a round. The caller must not keep them.
func (s *Rule) Support(r uint64) []wire.Ref {
	if at := s.rounds[r]; at != nil {
		return at.support
	}
	return nil
}

// Inserted implements [dag.Committer].
func (s *Rule) Inserted(n *dag.Node) {
	s.countSupport(n.Vertex)
	s.adoptTimeouts(n.Vertex)
	s.dirty = true
}

// supported returns an author's vertex if it is in the DAG and has a quorum of supporters.
func (s *Rule) supported(r uint64, author int) *dag.Node {
	if at := s.rounds[r]; at != nil && s.dag.Committee.Quorum(at.supporters[author]) {
		return s.dag.At(r, author)
	}
	return nil
}

// Decide walks back from the highest supported primary.
func (s *Rule) Decide() {
	if !s.dirty {
		return
	}
	s.dirty = false
	for r := s.dag.Top(); r > max(s.settled, s.dag.Committed()); r-- {
		if primary := s.supported(r, s.dag.Committee.Leader(r)); primary != nil {
			s.walkBack([]wire.Ref{primary.Ref}, r)
		}
	}
}

// Close walks back from the highest primary in the decided set's history.
func (s *Rule) Close(decided []wire.Ref) {
	s.closing = decided
	s.walkBack(decided, s.dag.Top())
}

// walkBack picks, from round top down, each primary that the latest pick reaches.
func (s *Rule) walkBack(from []wire.Ref, top uint64) {
	for r := top; r > max(s.settled, s.dag.Committed()); r-- {
		if primary := s.dag.Leader(r); primary != nil && s.dag.Reached(from, r).Has(primary.Author) {
			s.round(r).picked, from = true, []wire.Ref{primary.Ref}
		}
	}
	s.settled = top
}

// Verdict implements [dag.Committer].
func (s *Rule) Verdict(r uint64, author int) dag.Verdict {
	if n := s.supported(r, author); n != nil {
		return dag.Verdict{Decided: true, Committed: n}
	}
	at, verdict := s.round(r), dag.Verdict{Indirect: true}
	commit := at.picked
	if author == s.dag.Committee.Leader(r) {
		verdict.Decided = r <= s.settled
	} else {
		verdict.Decided = s.anchor(r)
		commit = verdict.Decided && at.anchored.Has(author)
	}
	if commit {
		verdict.Committed = s.dag.At(r, author)
	}
	return verdict
}

// anchor reports whether a round has one: the first picked primary from two rounds on, or else the
// fallback's decided set. No-votes bind the next primary to its predecessor alone, but every vertex
// from two rounds on has a correct supporter of each supported vertex as a parent.
func (s *Rule) anchor(r uint64) bool {
	at := s.round(r)
	if at.anchored != nil {
		return true
	}
	anchor := s.closing
	for later := r + 2; later <= s.settled; later++ {
		if s.round(later).picked {
			anchor = []wire.Ref{s.dag.Leader(later).Ref}
			break
		}
	}
	if anchor != nil {
		at.anchored = new(s.dag.Reached(anchor, r))
	}
	return anchor != nil
}

// Collect implements [dag.Committer]. Vertices are still echoed down to the floor.
func (s *Rule) Collect() {
	for ; s.floor < s.dag.Floor(); s.floor++ {
		delete(s.rounds, s.floor)
	}
}
