package leaders

import (
	"cmp"
	"slices"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/dag"
)

// maxTerms is how many changes of leaders a schedule remembers. There is at most one for each round.
const maxTerms = 512

// Roster tells a [Sequence] who leads.
type Roster interface {
	// At returns the leaders of a round above the last committed one.
	At(round uint64) committee.Set
	// Learn is told of each round's committed leaders.
	Learn(committed []*dag.Node)
}

// Term is who leads from a round on.
type Term struct {
	From    uint64
	Leaders committee.Set
}

// Terms is a record of leaders, by ascending round. As a [Roster] it repeats that record.
type Terms []Term

// At returns a round's leaders; before the first term there are none.
func (t Terms) At(round uint64) committee.Set {
	if i, _ := slices.BinarySearchFunc(t, round+1, func(term Term, r uint64) int { return cmp.Compare(term.From, r) }); i > 0 {
		return t[i-1].Leaders
	}
	return committee.Set{}
}

// Learn implements [Roster].
func (Terms) Learn([]*dag.Node) {}

// At implements [Roster].
func (s *Schedule) At(uint64) committee.Set { return s.leaders }

// Terms returns the latest leaders, for display alone. The first term of a resumed schedule claims
// the rounds before it too. Later changes leave the result as it is.
func (s *Schedule) Terms() Terms { return s.terms }

func (s *Schedule) remember(from uint64) {
	if n := len(s.terms); n == 0 || s.terms[n-1].Leaders != s.leaders {
		s.terms = append(s.terms[max(0, n+1-maxTerms):], Term{from, s.leaders})
	}
}
