package inspect

import (
	"fmt"
	"maps"
	"slices"

	"github.com/lifefin/lifefin/consensus/internal/core"
	"github.com/lifefin/lifefin/consensus/internal/store"
	"github.com/lifefin/lifefin/consensus/internal/wire"
	"github.com/lifefin/lifefin/internal/base/dagview"
)

const (
	// maxVariants is how many of an author's vertices in a round are shown, unless they must all be.
	maxVariants = 4
	// oldParentCost is how much more room a parent takes if it is not of the round before.
	oldParentCost = 8
)

// reader builds one answer.
type reader struct {
	Inspector
	request           dagview.Request
	snapshot          *core.Snapshot
	out               *dagview.DAG
	vertices, parents int
}

// loaded is a vertex whose variant, and whose parents', is not known until the whole view is read.
type loaded struct {
	wire.Ref
	size    int
	parents []wire.Ref
}

// add appends a view, which must be later than those before.
func (r *reader) add(v *view) error {
	if v.from > v.to || len(v.Entered) == 0 {
		return nil
	}
	var earlierRefs, uncertifiedRefs []wire.Ref
	if r.request.Orderable {
		earlierRefs = slices.DeleteFunc(slices.Collect(maps.Keys(v.Delivered)), func(x wire.Ref) bool { return x.Round >= v.from })
		uncertifiedRefs = v.uncertified
	} else {
		r.dropExtraVariants(v)
	}
	var lists [3][]loaded
	for i, refs := range [][]wire.Ref{v.Entered, earlierRefs, uncertifiedRefs} {
		var err error
		if lists[i], err = r.load(v, refs, i == 2); err != nil {
			return err
		}
	}
	names := nameAll(v, lists[:])
	entered, uncertified := lists[0], lists[2]
	r.out.Earlier = append(r.out.Earlier, names.vertices(v, lists[1])...)
	for number, rest := v.from, v.Entered; len(rest) > 0; number++ {
		n := countUpTo(entered, number)
		committed, skipped, undecided := v.slots(r.snapshot, number, rest[:n])
		// Votes one round above the last still count for it.
		votes := len(uncertified)
		if n < len(rest) {
			votes = countUpTo(uncertified, number)
		}
		r.out.Rounds = append(r.out.Rounds, dagview.Round{
			Number: number, View: v.number, Primary: r.Config.Committee.Leader(number),
			Committed: committed.Members(), Skipped: skipped.Members(), Undecided: undecided.Members(),
			Vertices: names.vertices(v, entered[:n]), Uncertified: names.vertices(v, uncertified[:votes]),
		})
		rest, entered, uncertified = rest[n:], entered[n:], uncertified[votes:]
	}
	if c := v.closed; c != nil {
		r.out.Closings = append(r.out.Closings, dagview.Closing{
			View: v.number, Round: c.Commit.Round, Cause: c.Commit.Closing.Cause, Decided: names.refs(c.Decided),
		})
	}
	return nil
}

func countUpTo(sorted []loaded, round uint64) (n int) {
	for n < len(sorted) && sorted[n].Round <= round {
		n++
	}
	return n
}

// dropExtraVariants keeps a committed leader in any case.
func (r *reader) dropExtraVariants(v *view) {
	var kept []wire.Ref
	for _, x := range v.Entered {
		if n := len(kept) - maxVariants; n >= 0 && placeOf(kept[n]) == placeOf(x) && v.Delivered[x] != x.Round {
			r.out.Truncated = true
		} else {
			kept = append(kept, x)
		}
	}
	v.Entered = kept
}

// load sorts what it reads. A vote that is optional may not be in the log yet, and then no commit rests on it.
func (r *reader) load(v *view, refs []wire.Ref, optional bool) (out []loaded, err error) {
	for _, ref := range slices.SortedFunc(slices.Values(refs), wire.Ref.Compare) {
		x, at, stored := loaded{Ref: ref}, store.Location{View: v.number, Ref: ref}, true
		held := v.held[ref]
		if held != nil {
			x.size = len(held.Payload)
		} else if x.size, err = store.PayloadSize(r.Log, at); err != nil {
			return nil, err
		}
		switch {
		case !r.request.Parents && !r.request.Orderable:
		case held != nil:
			x.parents = held.Parents
		default:
			x.parents, stored, err = store.ReadParents(r.Log, at)
		}
		switch {
		case err != nil:
			return nil, err
		case !stored && optional:
			continue
		case !stored:
			return nil, fmt.Errorf("vertex %v of view %d is missing", ref, v.number)
		}
		for _, p := range x.parents {
			if r.parents++; p.Round+1 != ref.Round {
				r.parents += oldParentCost
			}
		}
		if r.vertices++; r.vertices > 2*maxVertices || r.parents > 2*maxParents {
			return nil, dagview.ErrTooLarge
		}
		out = append(out, x)
	}
	return out, nil
}

type place struct {
	round  uint64
	author int
}

func placeOf(r wire.Ref) place { return place{r.Round, r.Author} }

// names holds the vertices of each place that an answer mentions, sorted.
type names map[place][]wire.Ref

func nameAll(v *view, lists [][]loaded) names {
	n := names{}
	note := func(refs ...wire.Ref) {
		for _, r := range refs {
			if i, known := n.find(r); !known {
				n[placeOf(r)] = slices.Insert(n[placeOf(r)], i, r)
			}
		}
	}
	for _, x := range slices.Concat(lists...) {
		note(x.Ref)
		note(x.parents...)
	}
	if v.closed != nil {
		note(v.closed.Decided...)
	}
	return n
}

func (n names) find(r wire.Ref) (int, bool) {
	return slices.BinarySearchFunc(n[placeOf(r)], r, wire.Ref.Compare)
}

func (n names) ref(r wire.Ref) dagview.Ref {
	variant, _ := n.find(r)
	return dagview.Ref{Round: r.Round, Author: r.Author, Variant: variant}
}

func (n names) refs(refs []wire.Ref) (out []dagview.Ref) {
	out = slices.Grow(out, len(refs))
	for _, r := range refs {
		out = append(out, n.ref(r))
	}
	return out
}

func (n names) vertices(v *view, list []loaded) (out []dagview.Vertex) {
	for _, x := range list {
		out = append(out, dagview.Vertex{
			Ref: n.ref(x.Ref), Digest: [4]byte(x.Digest[:]), Size: x.size, DeliveredIn: v.Delivered[x.Ref], Parents: n.refs(x.parents),
		})
	}
	return out
}
