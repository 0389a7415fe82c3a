package leaders

import (
	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/dag"
)

// Round is a round in which every leader is decided, and some are committed.
type Round struct {
	// Committed starts with the primary, or else the first committed leader after it.
	Committed []*dag.Node
	// Indirect reports that an anchor had to settle one of the leaders.
	Indirect bool
}

// Sequence yields a view's decided rounds in order.
type Sequence struct {
	dag      *dag.DAG
	rule     dag.Committer
	schedule *Schedule
	next     uint64
}

// NewSequence starts after the DAG's last commit. With no schedule, the primary leads alone.
func NewSequence(d *dag.DAG, rule dag.Committer, schedule *Schedule) *Sequence {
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

func (s *Sequence) decide(r uint64) (round Round, decided bool) {
	n, primary := s.dag.Committee.Size(), s.dag.Committee.Leader(r)
	leaders := committee.SetOf(primary)
	if s.schedule != nil {
		leaders = s.schedule.Leaders()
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
