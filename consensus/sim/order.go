package sim

import (
	"fmt"
	"io"
	"strings"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/consensus/internal/dag"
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
	_, err = io.WriteString(out, text.order(false))
	return err
}

// order decides once at the end or, as a node does, after each vertex. Both must give the same.
func (t *dagText) order(eagerly bool) string {
	d := dag.New(t.committee, 1, wire.MaxRound)
	var rule dag.Committer = mysticeti.New(d, 0)
	if t.protocol == consensus.Sailfish {
		rule = sailfish.New(d, 0, wire.Signer{}, &outbox.Outbox{})
	}
	var out strings.Builder
	write := func(label string, vertices []*wire.Vertex) {
		out.WriteString(label)
		for _, v := range vertices {
			out.WriteString(" " + nameOf(v.Ref))
		}
		out.WriteString("\n")
	}
	commit := func(leaders []*dag.Node) {
		for _, leader := range leaders {
			vertices, _ := d.Commit(leader)
			write(fmt.Sprintf("commit %s:", nameOf(leader.Ref)), vertices)
		}
	}
	for i, v := range t.vertices {
		rule.Inserted(d.Insert(v, 0))
		if eagerly || i == len(t.vertices)-1 {
			leaders, _ := rule.Decide()
			commit(leaders)
		}
	}
	if t.decision != nil {
		commit(rule.Close(t.decision))
		write("close:", d.Deliver(t.decision))
	}
	return out.String()
}
