// Package inspect shows a validator's latest rounds. The core gives what is open, at little cost,
// and the log all the rest, so nothing is kept for the purpose but who led.
package inspect

import (
	"slices"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/core"
	"github.com/lifefin/lifefin/consensus/internal/store"
	"github.com/lifefin/lifefin/consensus/internal/wire"
	"github.com/lifefin/lifefin/internal/base/dagview"
)

// An answer has as many rounds as fit these limits when all is well, and fails at twice as much.
const (
	maxRounds   = 512
	maxVertices = 1 << 14
	maxParents  = 1 << 20
)

// Inspector looks at one core and its log.
type Inspector struct {
	Config core.Config
	Log    store.Log
	// Since is the first round above the last commit when the core started. Who led before is not stored.
	Since uint64
}

// Look is the part that needs the core, so it must be called by its owner, after a flush.
func (in Inspector) Look(c *core.Core, request dagview.Request) core.Snapshot {
	top, limit := c.Top(), in.limit(request)
	from := top + 1 - min(top, limit, uint64(request.Rounds))
	if request.Orderable {
		// No round can commit before those below it.
		from = min(from, c.Status().Committed+1)
	}
	return c.Snapshot(from, min(top, from+limit-1))
}

func (in Inspector) limit(request dagview.Request) uint64 {
	n := uint64(in.Config.Committee.Size())
	if request.Parents || request.Orderable {
		return min(maxRounds, maxVertices/n, maxParents/(n*n))
	}
	return min(maxRounds, maxVertices/n)
}

// Read completes a look, on any goroutine, once that flush's commits are in the log.
func (in Inspector) Read(s core.Snapshot, request dagview.Request) (*dagview.DAG, error) {
	out := &dagview.DAG{Protocol: "mysticeti", View: s.View, CommittedRound: s.Committed}
	if in.Config.Sailfish {
		out.Protocol = "sailfish"
	}
	for i, round := range s.Rounds {
		out.Members = append(out.Members, dagview.Member{
			Power: in.Config.Committee.Power(i), Round: round,
			Leader: s.Leaders.Has(i), Equivocated: s.Equivocators.Has(i),
		})
	}
	out.Truncated = s.To < slices.Max(s.Rounds) || in.limit(request) < min(s.To, uint64(request.Rounds))
	views, err := in.views(s)
	if err != nil {
		return nil, err
	}
	r := reader{Inspector: in, request: request, snapshot: &s, out: out}
	for _, v := range slices.Backward(views) {
		if err := r.add(v); err != nil {
			return nil, err
		}
	}
	return out, nil
}

// view is the part of one view that is shown.
type view struct {
	number   uint32
	from, to uint64
	store.Stretch
	// held has the vertices that are in memory, and perhaps not yet in the log.
	held        map[wire.Ref]*wire.Vertex
	uncertified []wire.Ref
	closed      *store.ClosedView
}

// views returns the newest first. They end at any horizon, as below it vertices are dropped.
func (in Inspector) views(s core.Snapshot) ([]*view, error) {
	lowest := max(s.From, in.Since, s.Terms[0].From)
	open := &view{number: s.View, from: max(lowest, s.Horizon), to: s.To, held: map[wire.Ref]*wire.Vertex{}, uncertified: s.Uncertified}
	// The log may have moved on since.
	stretch, err := store.ReadStretch(in.Log, s.View, open.from, min(s.To, s.Committed), in.Config.Sailfish)
	if err != nil {
		return nil, err
	}
	open.Delivered = stretch.Delivered
	for ref := range open.Delivered {
		open.Entered = append(open.Entered, ref)
	}
	for _, v := range s.Undelivered {
		open.Entered, open.held[v.Ref] = append(open.Entered, v.Ref), v
	}
	open.Entered = slices.DeleteFunc(open.Entered, func(r wire.Ref) bool { return r.Round < open.from })
	slices.SortFunc(open.Entered, wire.Ref.Compare)

	views := []*view{open}
	for last, first := open, s.First; last.number > 0 && last.from == first && lowest < first; last = views[len(views)-1] {
		closed, err := store.ReadClosedView(in.Log, last.number-1)
		if err != nil {
			return nil, err
		}
		end := closed.Commit.Round
		v := &view{number: last.number - 1, from: max(lowest, closed.First, end-min(end, in.Config.GCDepth)), to: end, closed: &closed}
		if v.Stretch, err = store.ReadStretch(in.Log, v.number, v.from, v.to, in.Config.Sailfish); err != nil {
			return nil, err
		}
		for _, ref := range closed.Delivered {
			v.Delivered[ref] = end
		}
		views, first = append(views, v), closed.First
	}
	return views, nil
}

// slots says what became of a round's leaders. A commit delivers, of its own round, just those that it commits.
func (v *view) slots(s *core.Snapshot, round uint64, vertices []wire.Ref) (committed, skipped, undecided committee.Set) {
	leaders := s.Terms.At(round)
	if open, ok := s.Open[round]; ok {
		return open.Committed, open.Skipped, leaders.Minus(open.Committed).Minus(open.Skipped)
	}
	for _, r := range vertices {
		if v.Delivered[r] == round {
			committed.Add(r.Author)
		}
	}
	return committed, leaders.Minus(committed), undecided
}
