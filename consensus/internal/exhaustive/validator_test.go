package exhaustive

import (
	"encoding/binary"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/dag"
	"github.com/lifefin/lifefin/consensus/internal/leaders"
	"github.com/lifefin/lifefin/consensus/internal/mysticeti"
	"github.com/lifefin/lifefin/consensus/internal/outbox"
	"github.com/lifefin/lifefin/consensus/internal/sailfish"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// validator drives the real rules as the core does.
type validator struct {
	dag      *dag.DAG
	rule     dag.Rule
	schedule *leaders.Schedule
	sequence *leaders.Sequence
	// log encodes every commit: its round, time, credit and vertices, and the schedule after it.
	log []byte
}

func newValidator(c *committee.Committee, isSailfish bool, depth uint64) *validator {
	v := &validator{dag: dag.New(c, 1, depth), schedule: leaders.NewSchedule(c, nil)}
	if isSailfish {
		v.rule = sailfish.New(v.dag, 0, wire.Signer{}, &outbox.Outbox{Silent: true})
	} else {
		v.rule = mysticeti.New(v.dag, 0)
	}
	v.sequence = leaders.NewSequence(v.dag, v.rule, v.schedule)
	return v
}

func (v *validator) insert(x *wire.Vertex) { v.rule.Inserted(v.dag.Insert(x, 0)) }

// commit delivers the rounds that are decided.
func (v *validator) commit() {
	before := v.dag.Committed()
	for round, ok := v.sequence.Next(); ok; round, ok = v.sequence.Next() {
		vertices, time := v.dag.Commit(round.Committed)
		v.log = binary.AppendVarint(v.log, time)
		v.log = append(v.log, byte(v.dag.Committed()), byte(round.Credit(v.dag.Committee, vertices)))
		for _, score := range v.schedule.Scores() {
			v.log = binary.AppendUvarint(v.log, uint64(score))
		}
		v.record(vertices)
	}
	if v.dag.Committed() > before {
		v.rule.Collect()
	}
}

// finish makes a view's last commits, once the rule is closed.
func (v *validator) finish(decided []wire.Ref) {
	v.commit()
	v.record(v.dag.Deliver(decided))
}

func (v *validator) record(vertices []*wire.Vertex) {
	v.log = binary.AppendUvarint(v.log, uint64(len(vertices)))
	for _, x := range vertices {
		v.log = append(v.log, byte(x.Round), byte(x.Author), x.Digest[0])
	}
}
