package p2p

import (
	"cmp"
	"slices"

	"github.com/lifefin/lifefin/consensus"
)

const (
	// fairHops is how many hops of a path tell flows apart.
	fairHops = 32
	// maxBranches bounds a flow's branches. Paths beyond them count as the relay's own.
	maxBranches = 1024
	// flowBytes is the memory that a flow takes.
	flowBytes = 192
)

// flow is a node of the tree of paths by which a queue is shared. A flow's branches have equal shares of
// it, so paths that a liar invents only divide the liar's own share. Leaves have no hop, and hold the items.
type flow[T any] struct {
	parent   *flow[T]
	hop      consensus.Peer
	branches []*flow[T]
	items    []sized[T]
	// count and bytes include all branches.
	count, bytes int
	// spent is what the flow's turns have cost. clock is what its last served branch had spent by
	// then, which is where an idle branch starts, so that none saves up turns.
	spent, clock int64
}

// shareOf names the flow of what came by a path. All strangers have one share, since names cost them nothing.
func shareOf(behind path, marked bool) path {
	if behind = behind[:min(len(behind), fairHops)]; marked {
		return slices.Concat(path{markSuffix}, behind)
	}
	return behind
}

// flowOf names the flow of a packet by where it comes from, and then by where it goes.
func flowOf(behind, ahead path, marked bool) path {
	return slices.Concat(shareOf(behind, marked), path{">"}, ahead[:min(len(ahead), fairHops)])
}

func (f *flow[T]) add(count, bytes int) {
	for ; f != nil; f = f.parent {
		f.count, f.bytes = f.count+count, f.bytes+bytes
	}
}

func (f *flow[T]) charge(cost int64) {
	for ; f != nil; f = f.parent {
		f.spent += cost
	}
}

// find returns a path's leaf.
func (f *flow[T]) find(p path) *flow[T] {
	for _, hop := range p {
		if len(f.branches) >= maxBranches && f.index(hop) < 0 {
			break
		}
		f = f.branch(hop)
	}
	return f.branch("")
}

func (f *flow[T]) index(hop consensus.Peer) int {
	return slices.IndexFunc(f.branches, func(b *flow[T]) bool { return b.hop == hop })
}

func (f *flow[T]) branch(hop consensus.Peer) *flow[T] {
	if i := f.index(hop); i >= 0 {
		b := f.branches[i]
		b.spent = max(b.spent, f.clock)
		return b
	}
	b := &flow[T]{parent: f, hop: hop, spent: f.clock}
	f.branches = append(f.branches, b)
	b.add(0, flowBytes)
	return b
}

func (f *flow[T]) put(s sized[T]) {
	f.items = append(f.items, s)
	f.add(1, s.size)
}

// take removes a leaf's oldest item, or else its newest.
func (f *flow[T]) take(oldest bool) (s sized[T]) {
	if last := len(f.items) - 1; oldest {
		s, f.items[0], f.items = f.items[0], s, f.items[1:]
	} else {
		s, f.items[last], f.items = f.items[last], s, f.items[:last]
	}
	f.add(-1, -s.size)
	return s
}

// next returns the leaf whose turn it is. The flow must have an item. An idle branch is kept until the
// others have spent as much, or else a liar could shed its debt by pausing.
func (f *flow[T]) next() *flow[T] {
	for len(f.items) == 0 {
		var next *flow[T]
		f.branches = slices.DeleteFunc(f.branches, func(b *flow[T]) bool {
			if b.count > 0 && (next == nil || b.spent < next.spent) {
				next = b
			}
			paid := b.count == 0 && b.spent <= f.clock
			if paid {
				f.add(0, -b.bytes)
			}
			return paid
		})
		f.clock, f = max(f.clock, next.spent), next
	}
	return f
}

// heaviest follows the branches with the most bytes, or else items, to a leaf or an idle branch.
func (f *flow[T]) heaviest(inBytes bool) *flow[T] {
	for len(f.items) == 0 && (f.count > 0 || f.parent == nil) {
		f = slices.MaxFunc(f.branches, func(a, b *flow[T]) int {
			if inBytes {
				return cmp.Compare(a.bytes, b.bytes)
			}
			return cmp.Compare(a.count, b.count)
		})
	}
	return f
}

// remove cuts off an idle branch.
func (f *flow[T]) remove() {
	f.parent.branches = slices.DeleteFunc(f.parent.branches, func(b *flow[T]) bool { return b == f })
	f.parent.add(0, -f.bytes)
}

// isOf reports whether a leaf is a path's.
func (f *flow[T]) isOf(p path) bool {
	for f = f.parent; len(p) > 0 && f.parent != nil && f.hop == p[len(p)-1]; f = f.parent {
		p = p[:len(p)-1]
	}
	return len(p) == 0 && f.parent == nil
}
