// Package mysticeti is the Mysticeti protocol: an uncertified DAG in which later vertices act as
// votes and certificates for a leader.
package mysticeti

import (
	"slices"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/dag"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// slot is one author's place in a round.
type slot struct {
	// backed has a quorum of votes, which at most one of an equivocator's vertices can have.
	backed               *candidate
	omitters, certifiers committee.Set
	verdict              dag.Verdict
}

type candidate struct {
	node *dag.Node
	// voters cite it from any of their vertices, and firstVoters from their first in the DAG.
	voters, firstVoters committee.Set
}

type round struct {
	slots      []slot
	candidates map[wire.Ref]*candidate
	// certificates holds the authors that each vertex of two rounds later certifies.
	certificates map[*dag.Node]committee.Set
}

// Rule implements [dag.Rule].
type Rule struct {
	dag       *dag.DAG
	self      int
	rounds    map[uint64]*round
	forgotten uint64
	dirty     bool
	closing   []wire.Ref
}

// New returns the rule for a view's DAG.
func New(d *dag.DAG, self int) *Rule {
	return &Rule{dag: d, self: self, rounds: map[uint64]*round{}, forgotten: d.Committed()}
}

func (m *Rule) round(r uint64) *round {
	at := m.rounds[r]
	if at == nil {
		at = &round{
			slots: make([]slot, m.dag.Committee.Size()), candidates: map[wire.Ref]*candidate{},
			certificates: map[*dag.Node]committee.Set{},
		}
		m.rounds[r] = at
	}
	return at
}

// Inserted counts the node as a vote in the round below, and as a certificate two rounds below.
func (m *Rule) Inserted(n *dag.Node) {
	if n.Round > m.dag.Committed()+1 {
		m.countVotes(n)
	}
	if n.Round > m.dag.Committed()+2 {
		m.countCertificates(n)
	}
}

func (m *Rule) countVotes(n *dag.Node) {
	c, at, first := m.dag.Committee, m.round(n.Round-1), m.dag.At(n.Round, n.Author) == n
	var cited committee.Set
	for _, p := range n.Vertex.Parents {
		if p.Round+1 != n.Round {
			continue
		}
		cited.Add(p.Author)
		leader := at.candidates[p]
		if leader == nil {
			leader = &candidate{node: m.dag.Get(p)}
			at.candidates[p] = leader
		}
		if leader.voters.Add(n.Author); first {
			leader.firstVoters.Add(n.Author)
		}
		if s := &at.slots[p.Author]; s.backed == nil && c.Quorum(leader.voters) {
			s.backed = leader
		}
	}
	for author := range c.Everyone().Minus(cited).All() {
		s := &at.slots[author]
		if s.verdict.Decided || !s.omitters.Add(n.Author) {
			continue
		}
		// Direct skip: a quorum has no parent in the slot.
		if c.Quorum(s.omitters) {
			s.verdict, m.dirty = dag.Verdict{Decided: true}, true
		}
	}
}

func (m *Rule) countCertificates(n *dag.Node) {
	// Sets count the votes of authors' first vertices, so that a round costs n² steps and not n³.
	var firsts, certified committee.Set
	var others []*dag.Node
	for _, p := range n.Vertex.Parents {
		if p.Round+1 != n.Round {
			continue
		}
		if m.dag.At(p.Round, p.Author).Ref == p {
			firsts.Add(p.Author)
		} else {
			others = append(others, m.dag.Get(p))
		}
	}
	c, at := m.dag.Committee, m.round(n.Round-2)
	for author := range at.slots {
		s := &at.slots[author]
		if s.verdict.Decided || s.backed == nil {
			continue
		}
		votes := firsts.Intersect(s.backed.firstVoters)
		for _, other := range others {
			if leader, _ := other.Vertex.Cites(author); leader == s.backed.node.Ref {
				votes.Add(other.Author)
			}
		}
		if !c.Quorum(votes) {
			continue
		}
		if certified.Add(author); !s.certifiers.Add(n.Author) {
			continue
		}
		// Direct commit: a quorum of certificates.
		if c.Quorum(s.certifiers) {
			s.verdict, m.dirty = dag.Verdict{Decided: true, Committed: s.backed.node}, true
		}
	}
	if !certified.Empty() {
		at.certificates[n] = certified
	}
}

// Decide implements [dag.Committer]. Only a new direct decision can settle other slots.
func (m *Rule) Decide() {
	if !m.dirty {
		return
	}
	m.dirty = false
	for r := m.dag.Top(); r > m.dag.Committed(); r-- {
		m.decideIndirectly(r)
	}
}

// Close implements [dag.Committer].
func (m *Rule) Close(decided []wire.Ref) {
	m.closing, m.dirty = decided, true
	m.Decide()
}

// Verdict implements [dag.Committer].
func (m *Rule) Verdict(r uint64, author int) dag.Verdict { return m.round(r).slots[author].verdict }

// anchor is the first primary from three rounds on that is not skipped, or else the fallback's
// decided set. It is nil while that is unknown.
func (m *Rule) anchor(r uint64) []wire.Ref {
	for later := r + 3; later <= m.dag.Top(); later++ {
		switch v := m.Verdict(later, m.dag.Committee.Leader(later)); {
		case !v.Decided:
			return nil
		case v.Committed != nil:
			return []wire.Ref{v.Committed.Ref}
		}
	}
	return m.closing
}

// decideIndirectly commits a round's open slots if its anchor's history certifies them, and skips
// the rest.
func (m *Rule) decideIndirectly(r uint64) {
	at := m.round(r)
	if !slices.ContainsFunc(at.slots, func(s slot) bool { return !s.verdict.Decided }) {
		return
	}
	anchor := m.anchor(r)
	if anchor == nil {
		return
	}
	var certified committee.Set
	m.dag.Walk(anchor, r+2, func(n *dag.Node) bool {
		certified = certified.Union(at.certificates[n])
		return true
	})
	for author := range at.slots {
		if s := &at.slots[author]; !s.verdict.Decided {
			if s.verdict = (dag.Verdict{Decided: true, Indirect: true}); certified.Has(author) {
				s.verdict.Committed = s.backed.node
			}
		}
	}
}

// Collect implements [dag.Committer].
func (m *Rule) Collect() {
	for ; m.forgotten < m.dag.Committed(); m.forgotten++ {
		delete(m.rounds, m.forgotten+1)
	}
}
