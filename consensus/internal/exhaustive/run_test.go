package exhaustive

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// stage is when a validator decided a slot.
type stage uint8

const (
	undecided stage = iota
	inEarlyView
	beforeClosing
	byClosing
)

type verdict struct {
	stage               stage
	committed, indirect bool
	twin                uint8
}

// outcome is how the two validators decided the slot under test.
type outcome struct{ ahead, behind verdict }

// witness is a validator that notes every verdict, since most are never part of a commit that it can
// make: one open slot holds up all later ones.
type witness struct {
	*validator
	verdicts [maxRound + 1][size]verdict
	err      error
}

func (v *witness) decide(at stage) {
	v.rule.Decide()
	v.note(at)
	v.commit()
}

func (v *witness) close(decided []wire.Ref) {
	v.decide(beforeClosing)
	v.rule.Close(decided)
	v.note(byClosing)
	v.finish(decided)
}

func (v *witness) note(at stage) {
	for round := v.dag.Committed() + 1; round <= v.dag.Top(); round++ {
		for author := range size {
			got, known := v.rule.Verdict(round, author), &v.verdicts[round][author]
			now := verdict{stage: at, committed: got.Committed != nil, indirect: got.Indirect}
			if now.committed {
				now.twin = got.Committed.Digest[0]
			}
			switch {
			case !got.Decided && (at == byClosing || known.stage != undecided):
				v.err = fmt.Errorf("slot %c%d is left open", 'A'+author, round)
			case !got.Decided:
			case known.stage == undecided:
				*known = now
			case !known.agrees(now):
				v.err = fmt.Errorf("fork: the verdict on slot %c%d changes", 'A'+author, round)
			}
		}
	}
}

func (v verdict) agrees(o verdict) bool { return v.committed == o.committed && v.twin == o.twin }

// runner shows worlds to the real rules. It reuses its vertices, which no validator outlives.
type runner struct {
	sailfish  bool
	committee *committee.Committee
	vertices  [maxRound + 1][size][2]wire.Vertex
}

// run has one validator commit from the early view and then close. Another has only the decision's
// history, in the opposite order within each round. Both must end with the same commits.
func (r *runner) run(w *world) (outcome, error) {
	const depth = maxRound // nothing is collected
	ahead := witness{validator: newValidator(r.committee, r.sailfish, depth)}
	behind := witness{validator: newValidator(r.committee, r.sailfish, depth)}
	var late []*wire.Vertex
	for _, at := range w.rounds() {
		for i := range 2 * size {
			switch x, h := r.build(at, i/2, i%2); {
			case h&early != 0:
				ahead.insert(x)
			case h&heard != 0:
				ahead.rule.Received(x)
			}
			if at.vertices[i/2][i%2].holders&both == closing {
				late = append(late, &r.vertices[at.round][i/2][i%2])
			}
		}
		for i := 2*size - 1; i >= 0; i-- {
			if at.vertices[i/2][i%2].holders&closing != 0 {
				behind.insert(&r.vertices[at.round][i/2][i%2])
			}
		}
	}
	ahead.decide(inEarlyView)
	for _, x := range late {
		ahead.insert(x)
	}
	decided, _ := w.decision()
	ahead.close(decided)
	behind.close(decided)

	result := outcome{ahead.verdicts[start][w.subject], behind.verdicts[start][w.subject]}
	for round := range w.round + 1 {
		for author := range size {
			if !ahead.verdicts[round][author].agrees(behind.verdicts[round][author]) {
				return result, fmt.Errorf("fork: the verdicts on slot %c%d differ", 'A'+author, round)
			}
		}
	}
	if !bytes.Equal(ahead.log, behind.log) {
		return result, errors.New("fork: the commits differ")
	}
	return result, errors.Join(ahead.err, behind.err)
}

func (r *runner) build(at *world, author, twin int) (*wire.Vertex, holders) {
	v, x := &at.vertices[author][twin], &r.vertices[at.round][author][twin]
	x.Ref, x.Parents = place{at.round, uint8(twin)}.ref(author), x.Parents[:0]
	x.Time = int64(at.round)*2*size + int64(2*author+twin)
	for a, p := range v.parents {
		if p.round > 0 {
			x.Parents = append(x.Parents, p.ref(a))
		}
	}
	return x, v.holders
}
