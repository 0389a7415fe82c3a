// Package dag holds one view's vertices, and turns a committed leader into a sorted delivery.
package dag

import (
	"slices"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// Node is a vertex in the DAG.
type Node struct {
	wire.Ref
	Time int64
	// Vertex is nil once the node is delivered, which frees its payload.
	Vertex *wire.Vertex
	// Account is who pays for keeping it until then.
	Account int

	cited bool // in the history of this validator's last vertex
	visit uint64
}

type round struct {
	nodes   []*Node
	first   []*Node // by author
	authors committee.Set
}

// DAG is closed under parents, down to its floor.
type DAG struct {
	Committee *committee.Committee
	// Released, if set, is called when a node stops being undelivered: by delivery or collection.
	Released func(*Node)
	bounds

	first, committed uint64
	quorumRound, top uint64
	nodes            map[wire.Ref]*Node
	rounds           map[uint64]*round
	tips             []*Node

	backlog, citedBytes int64
	urgent              []int
	// Each author's highest round with an urgent payload, and that was delivered.
	lastUrgent, lastDelivered []uint64
	visit                     uint64
}

// New returns the empty DAG of a view that starts at round first. Vertices up to depth rounds
// below the last committed leader can be delivered.
func New(c *committee.Committee, first, depth uint64) *DAG {
	return &DAG{
		Committee: c, bounds: bounds{depth: depth, floor: first, horizon: first},
		first: first, committed: first - 1, quorumRound: first - 1, top: first - 1,
		nodes: map[wire.Ref]*Node{}, rounds: map[uint64]*round{},
		tips: make([]*Node, c.Size()), urgent: make([]int, c.Size()),
		lastUrgent: make([]uint64, c.Size()), lastDelivered: slices.Repeat([]uint64{first}, c.Size()),
	}
}

// First is the view's first round.
func (d *DAG) First() uint64 { return d.first }

// Committed is the last committed leader's round; at first, the round before the view's first.
func (d *DAG) Committed() uint64 { return d.committed }

// QuorumRound is the highest round with a quorum of authors.
func (d *DAG) QuorumRound() uint64 { return d.quorumRound }

// Top is the highest round with a vertex.
func (d *DAG) Top() uint64 { return d.top }

// Backlog is the size of the undelivered vertices.
func (d *DAG) Backlog() int64 { return d.backlog }

// Get returns a node, or nil.
func (d *DAG) Get(r wire.Ref) *Node { return d.nodes[r] }

// Tip returns an author's highest node, which may have been collected since, or nil.
func (d *DAG) Tip(author int) *Node { return d.tips[author] }

// At returns an author's first node in a round, or nil.
func (d *DAG) At(r uint64, author int) *Node {
	if at := d.rounds[r]; at != nil {
		return at.first[author]
	}
	return nil
}

// Nodes returns a round's nodes. The caller must not keep or change them.
func (d *DAG) Nodes(r uint64) []*Node {
	if at := d.rounds[r]; at != nil {
		return at.nodes
	}
	return nil
}

// Leader returns the first node of a round's primary, or nil.
func (d *DAG) Leader(r uint64) *Node { return d.At(r, d.Committee.Leader(r)) }

// Rounds returns each author's highest round, or 0.
func (d *DAG) Rounds() []uint64 {
	rounds := make([]uint64, len(d.tips))
	for author, tip := range d.tips {
		if tip != nil {
			rounds[author] = tip.Round
		}
	}
	return rounds
}

// Urgent reports whether an author outside ignore has an urgent payload that can still be delivered.
// An author whom the horizon has outrun does not count, since to hurry would only keep it behind.
func (d *DAG) Urgent(ignore committee.Set) bool {
	for author, count := range d.urgent {
		if count > 0 && min(d.lastUrgent[author], d.lastDelivered[author]) >= d.horizon && !ignore.Has(author) {
			return true
		}
	}
	return false
}

// Insert adds a vertex whose parents the DAG [DAG.Holds].
func (d *DAG) Insert(v *wire.Vertex, account int) *Node {
	n := &Node{Ref: v.Ref, Time: v.Time, Vertex: v, Account: account}
	d.backlog += v.Size()
	if v.Urgent() {
		d.urgent[v.Author]++
		d.lastUrgent[v.Author] = max(d.lastUrgent[v.Author], v.Round)
	}
	d.index(n)
	return n
}

// InsertDelivered adds a vertex that was delivered before a restart.
func (d *DAG) InsertDelivered(r wire.Ref, time int64) {
	d.lastDelivered[r.Author] = max(d.lastDelivered[r.Author], r.Round)
	d.index(&Node{Ref: r, Time: time})
}

func (d *DAG) index(n *Node) {
	at := d.rounds[n.Round]
	if at == nil {
		at = &round{first: make([]*Node, len(d.tips))}
		d.rounds[n.Round] = at
	}
	d.nodes[n.Ref] = n
	at.nodes = append(at.nodes, n)
	if at.authors.Add(n.Author) {
		at.first[n.Author] = n
	}
	d.top = max(d.top, n.Round)
	if n.Round > d.quorumRound && d.Committee.Quorum(at.authors) {
		d.quorumRound = n.Round
	}
	if tip := d.tips[n.Author]; tip == nil || tip.Round < n.Round {
		d.tips[n.Author] = n
	}
}

// Reached returns the authors with a node of the given round in the history of roots. The round
// must be above the last committed one.
func (d *DAG) Reached(roots []wire.Ref, round uint64) (authors committee.Set) {
	d.Walk(roots, round, func(n *Node) bool {
		if n.Round == round {
			authors.Add(n.Author)
		}
		return true
	})
	return authors
}

// Walk calls visit once on each undelivered node of round lowest or above in the history of roots,
// roots included. It does not go below a node for which visit returns false.
func (d *DAG) Walk(roots []wire.Ref, lowest uint64, visit func(*Node) bool) {
	d.visit++
	var stack []*Node
	push := func(refs []wire.Ref) {
		for _, r := range refs {
			if r.Round < lowest {
				continue
			}
			if n := d.nodes[r]; n != nil && n.Vertex != nil && n.visit != d.visit {
				n.visit = d.visit
				stack = append(stack, n)
			}
		}
	}
	for push(roots); len(stack) > 0; {
		n := stack[len(stack)-1]
		stack = stack[:len(stack)-1]
		if visit(n) {
			push(n.Vertex.Parents)
		}
	}
}
