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
	vertices = d.Deliver(roots)
	d.Advance(first.Round)
	return vertices, d.Committee.Median(times)
}

// Deliver returns what is undelivered of the history of roots, sorted, and marks it delivered.
func (d *DAG) Deliver(roots []wire.Ref) []*wire.Vertex {
	var nodes []*Node
	d.Walk(roots, d.floor, func(n *Node) bool {
		nodes = append(nodes, n)
		return true
	})
	slices.SortFunc(nodes, func(a, b *Node) int { return a.Compare(b.Ref) })
	vertices := make([]*wire.Vertex, len(nodes))
	for i, n := range nodes {
		vertices[i] = n.Vertex
		d.release(n)
	}
	return vertices
}

// Advance records the last committed round and collects the rounds that fall below the floor.
func (d *DAG) Advance(committed uint64) {
	d.committed = committed
	if committed < d.floor+d.depth {
		return
	}
	floor := committed - d.depth
	for r := d.floor; r < floor && r <= d.top; r++ {
		if d.rounds[r] == nil {
			continue
		}
		for _, n := range d.rounds[r].nodes {
			if n.Vertex != nil {
				d.release(n)
			}
			delete(d.nodes, n.Ref)
		}
		delete(d.rounds, r)
	}
	d.floor = floor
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
