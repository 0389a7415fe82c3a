package sim

import (
	"slices"
	"time"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// These liars aim at what makes up for lost messages: fetching, sync, and the accounts behind them.

// phantom is a well-formed vertex, unsigned, whose parents do not exist but for those given.
func (w *world) phantom(author int, view uint32, round uint64, size int, parents ...wire.Ref) *wire.Vertex {
	v := &wire.Vertex{Ref: wire.Ref{Round: round}, View: view, Time: genesis.Add(w.now + w.skew).UnixNano()}
	if size > 0 {
		v.Payload = w.payloads.make(size)
	}
	for validator := range w.powers {
		v.Parents = append(v.Parents, wire.Ref{Round: round - 1, Author: validator, Digest: wire.Digest{9, byte(author)}})
	}
	for _, p := range parents {
		setParent(v, p)
	}
	return v
}

// victims picks the observer, and sometimes more of the correct validators.
func (w *world) victims() (victims, rest []*process) {
	n := 1 + pick(w.rng, 0, 0, w.rng.IntN(len(w.correct))/2)
	return w.correct[:n], w.correct[n:]
}

// shunner sends its victims nothing of use, and spoils their requests. To the others it may send its
// vertices in bursts, so that they cite a history that the victims can find only link by link.
type shunner struct {
	honest
	victims []*process
	burst   int
	unsent  []*wire.Vertex
}

func newShunner(p *process) tamperer {
	victims, _ := p.w.victims()
	return &shunner{honest: honest{p}, victims: victims, burst: pick(p.w.rng, 1, 1, 10, 50)}
}

func (s *shunner) outbound(m wire.Message, to []*process) {
	to = slices.DeleteFunc(slices.Clone(to), func(q *process) bool { return slices.Contains(s.victims, q) })
	v, own := s.own(m)
	if !own || s.answering {
		s.send(m, to)
		return
	}
	if s.unsent = append(s.unsent, v); len(s.unsent) >= s.burst {
		for _, v := range s.unsent {
			s.send(v, to)
		}
		s.unsent = nil
	}
}

func (s *shunner) inbound(m wire.Message, deliver func()) {
	deliver()
	w := s.w
	switch m := m.(type) {
	case *wire.Sync:
		end := &wire.More{View: m.View, ID: m.ID, Round: m.Round + pick[uint64](w.rng, 0, 1, 60, 1000), Done: w.chance(0.5)}
		s.later(pick(w.rng, 0, w.within(time.Second), time.Minute), func() { s.send(end, s.victims) })
	case *wire.Fetch:
		if m.CommitsFrom > 0 {
			leaders := []wire.Ref{{Round: m.CommitsFrom + uint64(w.rng.IntN(2)), Author: s.validator}}
			if len(s.unsent) > 0 {
				leaders[0] = s.unsent[0].Ref
			}
			s.send(s.signer.Commits(&wire.Commits{View: m.View, ID: m.ID, From: m.CommitsFrom, Leaders: leaders}), s.victims)
		}
	}
}

// lurker says nothing of its own, answers nothing, and remembers the vertices that it hears.
type lurker struct {
	honest
	heard map[place]*wire.Vertex
}

type place struct {
	view   uint32
	round  uint64
	author int
}

func newLurker(p *process) lurker { return lurker{honest{p}, map[place]*wire.Vertex{}} }

func (lurker) outbound(wire.Message, []*process) {}

func (l lurker) inbound(m wire.Message, deliver func()) {
	if v, ok := m.(*wire.Vertex); ok && !l.w.liars.Has(v.Author) {
		l.heard[place{v.View, v.Round, v.Author}] = v
	}
	deliver()
}

// on signs a vertex on all that it heard of the round before, or returns nil if that makes no valid one.
func (l lurker) on(view uint32, round uint64, own wire.Ref, size int) *wire.Vertex {
	w := l.w
	v := w.phantom(l.validator, view, round, size)
	v.Parents = []wire.Ref{own}
	var authors committee.Set
	for _, p := range w.correct {
		if parent := l.heard[place{view, round - 1, p.validator}]; parent != nil {
			setParent(v, parent.Ref)
			authors.Add(p.validator)
		}
	}
	if !w.committee.Quorum(authors) || w.protocol == consensus.Sailfish && !authors.Has(w.committee.Leader(round-1)) {
		return nil
	}
	return l.signer.Vertex(v)
}

// newCrowder fills its account at its victims, and has them ask for a hidden chain of large vertices that
// they then have no room for. Later it gives that chain to the others, who cite its top.
func newCrowder(p *process) tamperer {
	l, w := newLurker(p), p.w
	victims, rest := w.victims()
	var strike func()
	strike = func() {
		if !l.crowd(victims, rest) && w.now < w.loadEnds {
			p.later(100*time.Millisecond, strike)
		}
	}
	w.after(w.within(w.loadEnds/4), strike)
	return l
}

func (l lurker) crowd(victims, rest []*process) (done bool) {
	w, edges := l.w, l.core.Edges()
	var first *wire.Vertex
	top := l.core.Top()
	for round := edges.Floor; round > 0 && first == nil; round-- {
		if v := l.heard[place{edges.View, round, w.observer.validator}]; v != nil && len(v.Parents) == 0 {
			first = l.signer.Vertex(&wire.Vertex{Ref: wire.Ref{Round: round}, View: v.View, Origin: v.Origin, Time: v.Time})
		}
	}
	fill, length := uint64(l.config().AccountCap()/int64(w.maxPayload)), 2+w.rng.IntN(4)
	if first == nil || top < edges.Horizon+fill+uint64(6*length) {
		return false
	}
	// Junk below the chain does not make way for it.
	round := edges.Horizon + 1
	for room := l.config().AccountCap() - int64(w.maxPayload)*3/4; ; round++ {
		junk := w.phantom(l.validator, edges.View, round, 0)
		size := min(int64(w.maxPayload), room-junk.Size())
		if size < idSize {
			break
		}
		junk.Payload = w.payloads.make(int(size))
		room -= junk.Size()
		l.send(l.signer.Vertex(junk), victims)
	}
	chain := []*wire.Vertex{first}
	for ; len(chain) <= length && round < top; round++ {
		size := w.maxPayload
		if len(chain) == length {
			size = pick(w.rng, 0, size)
		}
		if v := l.on(edges.View, round, chain[len(chain)-1].Ref, size); v != nil {
			chain = append(chain, v)
		}
	}
	for _, v := range chain[1:] {
		for ; round < top; round++ {
			if bait := l.on(edges.View, round, v.Ref, 0); bait != nil {
				l.send(bait, victims)
				round++
				break
			}
		}
	}
	l.send(l.signer.Tip(edges.View, pick(w.rng, chain...).Ref), victims)
	l.later(w.within(time.Second), func() {
		for _, v := range chain {
			l.send(v, rest)
			for liar := range w.liars.All() {
				l.send(w.keys.signers[liar].Vote(wire.Claim{Kind: wire.Echo, View: v.View, Ref: v.Ref}), rest)
			}
		}
	})
	return true
}

// newChurner sends its victims vertices that never complete, the highest first, so that each evicts one before it.
func newChurner(p *process) tamperer {
	l, w := newLurker(p), p.w
	victims, _ := w.victims()
	count := min(uint64(p.config().AccountCap()/int64(w.maxPayload))*pick[uint64](w.rng, 2, 6, 6), 512)
	w.after(w.within(w.heals), func() {
		view, top := p.core.Edges().View, p.core.Top()
		for round := top + 1 + count; round > top+1; round-- {
			p.send(p.signer.Vertex(w.phantom(p.validator, view, round, w.maxPayload)), victims)
		}
	})
	return l
}

// newMixedLiar is of any kind, and may shun a victim besides.
func newMixedLiar(p *process) tamperer {
	first := pick(p.w.rng, newEquivocator, newInventor, newSelective, newPoSTLiar, newUsurper, newWithholder,
		newACSLiar, newReplayer, newMutator, newShunner, newCrowder, newChurner)(p)
	if p.w.chance(0.3) {
		victims, _ := p.w.victims()
		return spiteful{first, victims}
	}
	return first
}

type spiteful struct {
	tamperer
	victims []*process
}

func (s spiteful) outbound(m wire.Message, to []*process) {
	s.tamperer.outbound(m, slices.DeleteFunc(slices.Clone(to), func(q *process) bool { return slices.Contains(s.victims, q) }))
}
