package dag

import (
	"cmp"
	"slices"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// Choice describes the vertex that needs parents.
type Choice struct {
	Round uint64
	// Own is the author's previous vertex, and Required any other that must be cited.
	Own      wire.Ref
	Required []wire.Ref
	// Shunned authors are cited only if there is no quorum without them.
	Shunned committee.Set
	// Budget limits the size of the new vertex's undelivered history.
	Budget int64
}

// Parents picks the newest uncited vertex of every author. If the backlog is over the budget it
// picks those with the smallest histories that fit, so that a liar cannot pause one validator by
// showing it vertices that nobody else has. It returns false if no quorum fits.
func (d *DAG) Parents(c Choice) ([]wire.Ref, bool) {
	parents := append([]wire.Ref{c.Own}, c.Required...)
	var taken, previous committee.Set
	take := func(r wire.Ref) {
		taken.Add(r.Author)
		if r.Round+1 == c.Round {
			previous.Add(r.Author)
		}
	}
	for _, p := range parents {
		take(p)
	}
	tight := d.backlog > c.Budget
	if tight && d.cost(parents) > c.Budget {
		return nil, false
	}
	for _, n := range d.candidates(c, tight) {
		needed := n.Round+1 == c.Round && !d.Committee.Quorum(previous)
		if taken.Has(n.Author) || c.Shunned.Has(n.Author) && !needed {
			continue
		}
		if with := append(parents, n.Ref); !tight || d.cost(with) <= c.Budget { //nolint:gocritic // kept only if it fits
			parents = with
			take(n.Ref)
		}
	}
	slices.SortFunc(parents, func(a, b wire.Ref) int { return a.Author - b.Author })
	return slices.Compact(parents), d.Committee.Quorum(previous)
}

// candidates come in order of preference: the round before first, the shunned last in it.
func (d *DAG) candidates(c Choice, byCost bool) []*Node {
	var nodes []*Node
	costs := map[*Node]int64{}
	for author, tip := range d.tips {
		n := d.At(c.Round-1, author)
		if n == nil && tip != nil && tip.Round < c.Round && tip.Round >= d.horizon && tip.Vertex != nil && !tip.cited {
			n = tip
		}
		if n == nil {
			continue
		}
		nodes = append(nodes, n)
		if byCost {
			costs[n] = d.cost([]wire.Ref{n.Ref})
		}
	}
	rank := func(n *Node) int {
		switch {
		case n.Round+1 != c.Round:
			return 2
		case c.Shunned.Has(n.Author):
			return 1
		}
		return 0
	}
	slices.SortStableFunc(nodes, func(a, b *Node) int {
		return cmp.Or(rank(a)-rank(b), cmp.Compare(costs[a], costs[b]))
	})
	return nodes
}

// cost is the size of the undelivered history of this validator's last vertex and of parents.
func (d *DAG) cost(parents []wire.Ref) int64 {
	total := d.citedBytes
	d.Walk(parents, d.floor, func(n *Node) bool {
		if !n.cited {
			total += n.Vertex.Size()
		}
		return !n.cited
	})
	return total
}

// PassedBy is the size of the undelivered vertices in a tip's own chain, up to the last committed round.
func (d *DAG) PassedBy(tip wire.Ref) (size int64) {
	for n := d.nodes[tip]; n != nil && n.Vertex != nil; n = d.nodes[tip] {
		if n.Round <= d.committed {
			size += n.Vertex.Size()
		}
		tip, _ = n.Vertex.Parent(n.Author)
	}
	return size
}

// Cite records that this validator has signed a vertex with these in its history.
func (d *DAG) Cite(refs []wire.Ref) {
	d.Walk(refs, d.floor, func(n *Node) bool {
		if n.cited {
			return false
		}
		n.cited = true
		d.citedBytes += n.Vertex.Size()
		return true
	})
}
