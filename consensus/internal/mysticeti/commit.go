// Package mysticeti is the Mysticeti protocol: an uncertified DAG in which later vertices act as
// votes and certificates for a leader.
package mysticeti

import (
	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/dag"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// support is the vertices that take one side, counting each author once.
type support struct {
	authors committee.Set
	refs    []wire.Ref
}

func (s *support) add(n *dag.Node) {
	if s.authors.Add(n.Author) {
		s.refs = append(s.refs, n.Ref)
	}
}

type slot struct {
	votes    map[wire.Ref]committee.Set
	omitters support
	// A quorum votes for at most one of an equivocating leader's vertices: the certified one.
	certified    wire.Ref
	certificates map[wire.Ref]bool
	certifiers   support

	decided bool
	commit  bool
	proof   []wire.Ref // of a direct decision
}

// Rule implements [dag.Rule].
type Rule struct {
	dag   *dag.DAG
	self  int
	next  uint64 // the lowest slot that is not yet output
	slots map[uint64]*slot
	dirty bool
}

// New returns the rule for a view's DAG.
func New(d *dag.DAG, self int) *Rule {
	return &Rule{dag: d, self: self, next: d.Committed() + 1, slots: map[uint64]*slot{}}
}

func (m *Rule) slot(round uint64) *slot {
	s := m.slots[round]
	if s == nil {
		s = &slot{votes: map[wire.Ref]committee.Set{}, certificates: map[wire.Ref]bool{}}
		m.slots[round] = s
	}
	return s
}

// Inserted counts the node as a vote for the slot one round below, and as a certificate for the
// slot two rounds below.
func (m *Rule) Inserted(n *dag.Node) {
	if n.Round > m.next {
		m.countVote(n)
	}
	if n.Round > m.next+1 {
		m.countCertificate(n)
	}
}

func (m *Rule) countVote(n *dag.Node) {
	s := m.slot(n.Round - 1)
	if leader, ok := n.Vertex.Cites(m.dag.Committee.Leader(n.Round - 1)); ok {
		s.votes[leader] = s.votes[leader].Union(committee.SetOf(n.Author))
		return
	}
	// Direct skip: a quorum has no parent in the slot.
	s.omitters.add(n)
	if !s.decided && m.dag.Committee.Quorum(s.omitters.authors) {
		s.decided, s.proof, m.dirty = true, s.omitters.refs, true
	}
}

func (m *Rule) countCertificate(n *dag.Node) {
	c, round := m.dag.Committee, n.Round-2
	votes := map[wire.Ref]committee.Set{}
	for _, p := range n.Vertex.Parents {
		if p.Round != round+1 {
			continue
		}
		leader, ok := m.dag.Get(p).Vertex.Cites(c.Leader(round))
		if !ok {
			continue
		}
		votes[leader] = votes[leader].Union(committee.SetOf(p.Author))
		if !c.Quorum(votes[leader]) {
			continue
		}
		// Direct commit: a quorum of certificates.
		s := m.slot(round)
		s.certified, s.certificates[n.Ref] = leader, true
		s.certifiers.add(n)
		if !s.decided && c.Quorum(s.certifiers.authors) {
			s.decided, s.commit, s.proof, m.dirty = true, true, s.certifiers.refs, true
		}
		return
	}
}

// Decide implements [dag.Committer]. Only a new direct decision can settle other slots.
func (m *Rule) Decide() ([]*dag.Node, []wire.Ref) {
	if !m.dirty {
		return nil, nil
	}
	m.dirty = false
	// Slots skipped since the last leader count too: the next commit cannot be made without them.
	var evidence []wire.Ref
	for round := m.dag.Top(); round > m.dag.Committed(); round-- {
		m.decideIndirectly(round, nil)
		evidence = append(evidence, m.slot(round).proof...)
	}
	return m.output(), evidence
}

// Close implements [dag.Committer].
func (m *Rule) Close(decided []wire.Ref) []*dag.Node {
	for round := m.dag.Top(); round >= m.next; round-- {
		m.decideIndirectly(round, decided)
	}
	return m.output()
}

// decideIndirectly settles a slot by its anchor: the first slot from three rounds on that is not
// skipped, or else the fallback's decided set, if there is one.
func (m *Rule) decideIndirectly(round uint64, anchor []wire.Ref) {
	s := m.slot(round)
	if s.decided {
		return
	}
	for later := round + 3; later <= m.dag.Top(); later++ {
		a := m.slot(later)
		if !a.decided {
			return
		}
		if a.commit {
			anchor = []wire.Ref{a.certified}
			break
		}
	}
	if anchor == nil {
		return
	}
	isCertificate := func(n *dag.Node) bool { return s.certificates[n.Ref] }
	s.decided = true
	s.commit = len(s.certificates) > 0 && m.dag.Find(anchor, round+2, isCertificate) != nil
}

// output takes the decided prefix.
func (m *Rule) output() []*dag.Node {
	var leaders []*dag.Node
	forgotten := m.dag.Committed()
	for s := m.slots[m.next]; s != nil && s.decided; s = m.slots[m.next] {
		if s.commit {
			leaders = append(leaders, m.dag.Get(s.certified))
			for ; forgotten < m.next; forgotten++ {
				delete(m.slots, forgotten+1)
			}
		}
		m.next++
	}
	return leaders
}
