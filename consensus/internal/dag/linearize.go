package dag

import (
	"slices"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// Commit delivers the undelivered history of one round's leaders, then collects what lies too far
// below. It also returns the median time of the first one's parents in the round before, or 0.
func (d *DAG) Commit(leaders []*Node) (vertices []*wire.Vertex, time int64) {
	first := leaders[0]
	var times []committee.Reading
	for _, p := range first.Vertex.Parents {
		if p.Round+1 == first.Round {
			times = append(times, committee.Reading{Validator: p.Author, Value: d.nodes[p].Time})
		}
	}
	roots := make([]wire.Ref, len(leaders))
	for i, leader := range leaders {
		roots[i] = leader.Ref
	}
	vertices, time = d.Deliver(roots), d.Committee.Median(times)
	d.Advance(Stamp{first.Round, time})
	return vertices, time
}

// Deliver returns what is undelivered of the history of roots, sorted, and marks it delivered.
func (d *DAG) Deliver(roots []wire.Ref) []*wire.Vertex {
	var nodes []*Node
	d.Walk(roots, d.horizon, func(n *Node) bool {
		nodes = append(nodes, n)
		return true
	})
	slices.SortFunc(nodes, func(a, b *Node) int { return a.Compare(b.Ref) })
	vertices := make([]*wire.Vertex, len(nodes))
	for i, n := range nodes {
		vertices[i], d.lastDelivered[n.Author] = n.Vertex, max(d.lastDelivered[n.Author], n.Round)
		d.release(n)
	}
	return vertices
}

func (d *DAG) release(n *Node) {
	size := n.Vertex.Size()
	d.backlog -= size
	if n.cited {
		d.citedBytes -= size
	}
	if n.Vertex.Urgent() {
		d.urgent[n.Author]--
	}
	if d.Released != nil {
		d.Released(n)
	}
	n.Vertex = nil
}
