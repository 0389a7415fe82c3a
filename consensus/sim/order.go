package sim

import (
	"fmt"
	"io"
	"strings"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/dag"
	"github.com/lifefin/lifefin/consensus/internal/leaders"
	"github.com/lifefin/lifefin/consensus/internal/mysticeti"
	"github.com/lifefin/lifefin/consensus/internal/outbox"
	"github.com/lifefin/lifefin/consensus/internal/sailfish"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// Order reads a DAG written as text and writes its commits, using the node's own ordering code.
// docs/testing.md describes both formats.
func Order(in io.Reader, out io.Writer) error {
	text, err := parseDAG(in)
	if err != nil {
		return err
	}
	_, err = io.WriteString(out, text.order(false, statedLeaders{text.terms, text.committee}))
	return err
}

// statedLeaders are those of a text. Where it states none, the primary leads alone.
type statedLeaders struct {
	leaders.Terms
	committee *committee.Committee
}

func (s statedLeaders) At(round uint64) committee.Set {
	if stated := s.Terms.At(round); !stated.Empty() {
		return stated
	}
	return committee.SetOf(s.committee.Leader(round))
}

// order decides once at the end or, as a node does, after each vertex. Both must give the same.
// With no schedule, each round has one leader.
func (t *dagText) order(eagerly bool, schedule leaders.Roster) string {
	var out strings.Builder
	for _, view := range t.closed {
		out.WriteString(t.orderView(view, eagerly, schedule))
	}
	return out.String() + t.orderView(t.textView, eagerly, schedule)
}

func (t *dagText) orderView(view *textView, eagerly bool, schedule leaders.Roster) string {
	d := dag.New(t.committee, 1, wire.MaxRound)
	d.Advance(dag.Stamp{Round: view.start - 1})
	for _, r := range view.delivered {
		d.InsertDelivered(r, 0)
	}
	var rule dag.Rule = mysticeti.New(d, 0)
	if t.protocol == consensus.Sailfish {
		rule = sailfish.New(d, 0, wire.Signer{}, &outbox.Outbox{})
	}
	for _, v := range view.uncertified {
		rule.Received(v)
	}
	var out strings.Builder
	write := func(label string, vertices []*wire.Vertex) {
		out.WriteString(label)
		for _, v := range vertices {
			out.WriteString(" " + nameOf(v.Ref))
		}
		out.WriteString("\n")
	}
	sequence := leaders.NewSequence(d, rule, schedule)
	commit := func() {
		for round, ok := sequence.Next(); ok; round, ok = sequence.Next() {
			vertices, _ := d.Commit(round.Committed)
			write(fmt.Sprintf("commit %s:", nameOf(round.Committed[0].Ref)), vertices)
		}
	}
	for i, v := range view.vertices {
		rule.Inserted(d.Insert(v, 0))
		if eagerly || i == len(view.vertices)-1 {
			rule.Decide()
			commit()
		}
	}
	if view.decision != nil {
		rule.Close(view.decision)
		commit()
		write("close:", d.Deliver(view.decision))
	}
	return out.String()
}
