// Package leaders says who leads a round, and turns a protocol's verdicts on them into commits.
package leaders

import (
	"cmp"
	"slices"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/dag"
)

// A validator's score rises when it is late for a commit and falls when it is not.
const (
	// lateness makes suspects of those who are late three times running, or more than once in nine.
	lateness  = 8
	suspicion = 3 * lateness
	// worst is a new suspect's score. It returns after 32 punctual commits, or after 256 late ones.
	worst = suspicion + 256
)

// Schedule is the leaders of the next round to commit: every validator but the least punctual. It
// depends on the commits alone, so all validators have the same for each round.
type Schedule struct {
	committee *committee.Committee
	scores    []uint32
	leaders   committee.Set
	terms     Terms
}

// NewSchedule resumes from [Schedule.Scores], or starts with everyone if there are none.
func NewSchedule(c *committee.Committee, scores []uint32) *Schedule {
	s := &Schedule{committee: c, scores: make([]uint32, c.Size())}
	copy(s.scores, scores)
	s.choose()
	s.remember(0)
	return s
}

// Scores is the schedule's whole state. The caller must not keep it.
func (s *Schedule) Scores() []uint32 { return s.scores }

// Leaders always hold a quorum, so liars cannot become the only ones.
func (s *Schedule) Leaders() committee.Set { return s.leaders }

// Learn scores every validator by whether one round's committed leaders cite its vertex of the
// round before. It is late only if a correct leader omits it, or all do.
func (s *Schedule) Learn(committed []*dag.Node) {
	if len(committed[0].Vertex.Parents) == 0 {
		return
	}
	var judges, heard committee.Set
	citers := make([]committee.Set, len(s.scores))
	for _, leader := range committed {
		judges.Add(leader.Author)
		for _, p := range leader.Vertex.Parents {
			if heard.Add(p.Author); p.Round+1 == leader.Round {
				citers[p.Author].Add(leader.Author)
			}
		}
	}
	for validator, score := range s.scores {
		late := citers[validator].Empty() || s.committee.Third(judges.Minus(citers[validator]))
		s.scores[validator] = rescore(score, late, heard.Has(validator))
	}
	s.choose()
	s.remember(committed[0].Round + 1)
}

func rescore(score uint32, late, heard bool) uint32 {
	if score < suspicion {
		switch {
		case !late:
			return score - min(score, 1)
		case score+lateness < suspicion:
			return score + lateness
		}
		return worst
	}
	switch {
	case !late:
		score -= lateness
	case heard:
		score--
	default:
		score = min(score+1, worst)
	}
	if score <= suspicion {
		return 0
	}
	return score
}

// choose passes over the suspects, the worst first, while a quorum remains.
func (s *Schedule) choose() {
	var suspects []int
	for validator, score := range s.scores {
		if score >= suspicion {
			suspects = append(suspects, validator)
		}
	}
	slices.SortStableFunc(suspects, func(a, b int) int { return cmp.Compare(s.scores[b], s.scores[a]) })
	s.leaders = s.committee.Everyone()
	for _, suspect := range suspects {
		if rest := s.leaders.Minus(committee.SetOf(suspect)); s.committee.Quorum(rest) {
			s.leaders = rest
		}
	}
}
