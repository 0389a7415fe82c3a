package leaders

import (
	"crypto/sha256"
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/dag"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// Round is a round in which every leader is decided, and some are committed.
type Round struct {
	// Committed starts with the primary, or else the first committed leader after it.
	Committed []*dag.Node
	// Indirect reports that an anchor had to settle one of the leaders.
	Indirect bool
}

// Credit names who is credited with the round, given what it delivers: the primary if any of that is
// its own, and else a draw among the committed leaders. Liars can have a validator passed over, so
// the credit must not depend on leading, nor fall to a neighbour.
func (r Round) Credit(c *committee.Committee, delivered []*wire.Vertex) int {
	round := r.Committed[0].Round
	primary := c.Leader(round)
	if slices.ContainsFunc(delivered, func(v *wire.Vertex) bool { return v.Author == primary }) {
		return primary
	}
	var total uint64
	for _, leader := range r.Committed {
		total += uint64(c.Power(leader.Author))
	}
	hash := sha256.Sum256(binary.BigEndian.AppendUint64(nil, round))
	point, _ := bits.Mul64(binary.BigEndian.Uint64(hash[:]), total)
	i := 0
	for ; point >= uint64(c.Power(r.Committed[i].Author)); i++ {
		point -= uint64(c.Power(r.Committed[i].Author))
	}
	return r.Committed[i].Author
}

// Sequence yields a view's decided rounds in order.
type Sequence struct {
	dag      *dag.DAG
	rule     dag.Committer
	schedule Roster
	next     uint64
}

// NewSequence starts after the DAG's last commit. With no schedule, the primary leads alone.
func NewSequence(d *dag.DAG, rule dag.Committer, schedule Roster) *Sequence {
	return &Sequence{dag: d, rule: rule, schedule: schedule, next: d.Committed() + 1}
}

// Next returns the next round to commit, which the caller must do before it calls again.
func (s *Sequence) Next() (Round, bool) {
	for ; s.next <= s.dag.Top(); s.next++ {
		round, decided := s.decide(s.next)
		if !decided {
			break
		}
		if len(round.Committed) > 0 {
			if s.next++; s.schedule != nil {
				s.schedule.Learn(round.Committed)
			}
			return round, true
		}
	}
	return Round{}, false
}

// Adopt takes a later round's committed leaders on others' word, and passes over the rounds before.
// The caller must commit it before it calls again.
func (s *Sequence) Adopt(leaders []*dag.Node) Round {
	n, round := s.dag.Committee.Size(), leaders[0].Round
	after := func(leader *dag.Node) int { return (leader.Author + n - s.dag.Committee.Leader(round)) % n }
	slices.SortFunc(leaders, func(a, b *dag.Node) int { return after(a) - after(b) })
	s.next = round + 1
	s.schedule.Learn(leaders)
	return Round{Committed: leaders, Indirect: true}
}

func (s *Sequence) decide(r uint64) (round Round, decided bool) {
	n, primary := s.dag.Committee.Size(), s.dag.Committee.Leader(r)
	leaders := committee.SetOf(primary)
	if s.schedule != nil {
		leaders = s.schedule.At(r)
	}
	for i := range n {
		author := (primary + i) % n
		if !leaders.Has(author) {
			continue
		}
		verdict := s.rule.Verdict(r, author)
		if !verdict.Decided {
			return Round{}, false
		}
		if verdict.Committed != nil {
			round.Committed = append(round.Committed, verdict.Committed)
		}
		round.Indirect = round.Indirect || verdict.Indirect
	}
	return round, true
}
