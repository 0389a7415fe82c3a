package core

import (
	"cmp"
	"slices"
	"time"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/outbox"
	"github.com/lifefin/lifefin/consensus/internal/store"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

const (
	// farAhead is the lead, in rounds, that is left to fetching.
	farAhead = 8
	// minPageBytes is the size of each peer's first page.
	minPageBytes = 256 << 10
	// maxPages ends a turn with one peer, which may be dragging it out.
	maxPages = 16
	// maxProbes is how many first pages may be on their way, or wait for their turn.
	maxProbes = 32
)

// position is a round of a view.
type position struct {
	view  uint32
	round uint64
}

func (p position) compare(o position) int {
	return cmp.Or(cmp.Compare(p.view, o.view), cmp.Compare(p.round, o.round))
}

// sighting is the furthest that a validator has been seen, and the time of its last vertex by its clock.
type sighting struct {
	heard bool
	position
	time int64
}

// syncer catches up in pages, from the bottom up. It asks one peer after another for a small page, without
// waiting for the last. Those that have more get their turns in the order in which they answered, and keep
// a turn while their pages grow or gain on the chain. A far quicker peer does not wait for a slow one's turn
// to end. So a liar or a mute peer wastes only its own.
type syncer struct {
	progress []sighting
	// target is where a third was at targetAt.
	target   position
	targetAt time.Time

	// probes are the ids of the latest first pages, which are the times at which they were asked for.
	probes    []uint64
	probeTurn uint64
	trips     []time.Duration
	nextProbe time.Time
	// sources have answered one.
	sources []*source
	// stripe is the last that was asked for. They go round, so that none stays with a liar or a slow link.
	stripe int
}

type source struct {
	peer outbox.Peer
	trip time.Duration
	// pages is 0 until its turn. The rest describes the page that is on its way, unless id is 0.
	pages     int
	deadline  time.Time
	id, bytes uint64
	stripe    int
	from      position
	behind    int64
}

func newSyncer(n, self int) syncer {
	return syncer{progress: make([]sighting, n), probeTurn: uint64(self)}
}

func (c *Core) here() position { return position{c.number, c.dag.QuorumRound()} }

func (c *Core) noteProgressOf(m wire.Message) {
	signer, ok := wire.SignerOf(m)
	if !ok {
		return
	}
	was := &c.progress[signer]
	now := sighting{true, position{view: m.InView()}, was.time}
	switch m := m.(type) {
	case *wire.Vertex:
		now.round, now.time = m.Round, m.Time
		if c.intake.Predates(signer, m.Time) {
			now.position = was.position
		}
	case *wire.Tips:
		if !m.Evidence {
			now.round = m.Refs[0].Round
		}
	}
	// A later time replaces what may have been a replay from an earlier run.
	if now.compare(was.position) >= 0 || now.time > was.time && c.intake.Predates(signer, was.time) {
		*was = now
	}
}

// ahead lists the validators that were seen in a later view, or over some rounds above the highest quorum.
func (c *Core) ahead(rounds uint64) (validators committee.Set) {
	beyond := position{c.number, c.dag.QuorumRound() + rounds}
	for validator, p := range c.progress {
		if p.compare(beyond) > 0 {
			validators.Add(validator)
		}
	}
	return validators
}

// tooLate reports that a vertex signed now would be wasted, since a correct validator's horizon will
// have passed it. A distant validator is always many rounds behind, so the window decides.
func (c *Core) tooLate() bool {
	rounds := max(farAhead, c.cfg.GCDepth/2)
	ahead := c.ahead(rounds)
	for validator := range ahead.All() {
		seen, tip := c.progress[validator], c.dag.Tip(validator)
		recent := tip != nil && seen.time-tip.Time < int64(c.cfg.GCWindow/2)
		if recent || seen.round <= c.dag.QuorumRound()+rounds || c.intake.Predates(validator, seen.time) {
			ahead = ahead.Minus(committee.SetOf(validator))
		}
	}
	// If catching up gets nowhere, the claims may be replays, and the others may need this validator.
	return c.cfg.Committee.Third(ahead) && !c.out.Reached(c.grownAt.Add(2*c.cfg.resendInterval()+2*c.trip()))
}

// lagging reports that the DAG has not reached where a third was, in the time that fetching takes.
func (c *Core) lagging() bool {
	return c.here().compare(c.target) < 0 && !c.out.Now.Before(c.lagsAt())
}

func (c *Core) lagsAt() time.Time { return c.targetAt.Add(2*c.cfg.fetchGrace() + 2*c.trip()) }

// trip is the shortest of the last few round trips, so that a slow answer lengthens no timer.
func (c *Core) trip() time.Duration {
	if len(c.trips) == 0 {
		return 0
	}
	return slices.Min(c.trips)
}

func (c *Core) catchUp() {
	ahead := c.ahead(farAhead)
	if !c.cfg.Committee.Third(ahead) {
		c.target = position{}
	} else if c.here().compare(c.target) >= 0 {
		c.target, c.targetAt = c.frontier(), c.out.Now
	}
	c.sources = slices.DeleteFunc(c.sources, func(s *source) bool {
		return s.pages == 0 && c.target == (position{}) || s.pages > 0 && c.out.Reached(s.deadline)
	})
	c.offerTurns()
	c.offerStripes()
	if c.target != (position{}) && c.out.Reached(c.lagsAt()) {
		c.probe()
		c.out.Reached(c.nextProbe)
	}
}

// frontier is the furthest that a third of the power has been.
func (c *Core) frontier() (reached position) {
	var furthest committee.Set
	for _, v := range slices.SortedFunc(c.cfg.Committee.Everyone().All(), func(a, b int) int { return c.progress[b].compare(c.progress[a].position) }) {
		reached = c.progress[v].position
		if furthest.Add(v); c.cfg.Committee.Third(furthest) {
			break
		}
	}
	return reached
}

func (c *Core) roundsBehind() int64 { return int64(c.frontier().round) - int64(c.dag.QuorumRound()) }

func (c *Core) page(bytes uint64) *wire.Sync {
	page := &wire.Sync{View: c.number, ID: uint64(c.out.Now.UnixNano()), Round: max(c.dag.QuorumRound(), c.dag.First()), Bytes: bytes}
	// Under loss the gaps are many and short, and a page for each would be slower than the chain.
	if page.Have, page.Until = c.intake.Gap(); page.Until > 0 {
		page.Until = max(page.Until, c.target.round)
	}
	return page
}

func (c *Core) firstPage(bytes uint64) *wire.Sync {
	page := c.page(bytes)
	c.probes, c.nextProbe = latest(c.probes, page.ID), c.out.Now.Add(c.cfg.resendInterval()/2)
	return page
}

func latest[T any](list []T, next T) []T { return append(list[max(0, len(list)+1-maxProbes):], next) }

func (c *Core) startSync() { c.out.Send(outbox.AllPeers, c.firstPage(minPageBytes)) }

// probe asks the next peer for a first page, if that is due.
func (c *Core) probe() {
	switch {
	case c.out.Now.Before(c.nextProbe):
	case !c.servedWithin(c.trip()):
		c.out.SendInTurn(&c.probeTurn, c.firstPage(minPageBytes))
	case c.long && len(c.sources) < min(maxStripes, c.cfg.Committee.Size()-1):
		c.out.SendInTurn(&c.probeTurn, c.firstPage(1)) // what it would bring is on its way
	}
}

// pageTime is how long a page should take to pass, beyond the round trip. Live traffic waits behind it.
func (c *Core) pageTime(s *source) time.Duration { return c.cfg.resendInterval()/4 + s.trip }

// servedWithin reports whether it is the turn of a peer that is about as quick as the given round trip.
func (c *Core) servedWithin(trip time.Duration) bool {
	return slices.ContainsFunc(c.sources, func(s *source) bool { return s.pages > 0 && s.trip <= 2*trip+c.cfg.fetchGrace() })
}

func (c *Core) offerTurns() {
	for _, s := range c.sources {
		if s.pages == 0 && !c.servedWithin(s.trip) {
			c.askForAll(s)
		}
	}
}

func (c *Core) askForAll(s *source) {
	if s.id != 0 {
		s.bytes = max(s.bytes/2, minPageBytes) // it will wait behind a stripe
	}
	s.pages, s.from, s.behind = s.pages+1, c.here(), c.roundsBehind()
	c.ask(s, c.page(s.bytes))
}

func (c *Core) ask(s *source, page *wire.Sync) {
	s.id = page.ID
	s.deadline = c.out.Now.Add(s.trip + 2*c.pageTime(s))
	c.out.Reached(s.deadline)
	c.out.SendTo(s.peer, page)
}

func (c *Core) endPage(from outbox.Peer, end *wire.More) {
	took := max(c.out.Now.Sub(time.Unix(0, int64(end.ID))), 0)
	c.settle()
	known := slices.IndexFunc(c.sources, func(s *source) bool { return s.peer == from })
	if known >= 0 && c.sources[known].id == end.ID && end.ID != 0 {
		if !c.goOn(c.sources[known], took, end.Done) {
			c.sources = slices.Delete(c.sources, known, known+1)
		}
		return
	}
	i := slices.Index(c.probes, end.ID)
	if i < 0 {
		return
	}
	c.probes = slices.Delete(c.probes, i, i+1)
	if took > maxProbes*c.cfg.resendInterval()/2 {
		return
	}
	c.trips = latest(c.trips, took)
	if !end.Done && known < 0 && len(c.sources) < maxProbes {
		c.sources = append(c.sources, &source{peer: from, trip: took, bytes: 2 * minPageBytes})
		c.offerTurns()
	}
}

// goOn follows a source's page with the next, or reports that its turn is over.
func (c *Core) goOn(s *source, took time.Duration, done bool) bool {
	growth := min(4, float64(c.pageTime(s))/float64(max(took-s.trip, 1)))
	growing := growth >= 2 && s.bytes < store.MaxSyncBytes
	if s.id = 0; !done {
		s.bytes = min(max(uint64(growth*float64(s.bytes)), minPageBytes), store.MaxSyncBytes)
	}
	if s.pages == 0 {
		// It keeps its place whatever it brought, but cannot have itself asked without a pause.
		s.deadline = c.out.Now.Add(c.pageTime(s) - took)
		return true
	}
	gaining := c.roundsBehind() < s.behind || c.number > s.from.view
	if done || c.here() == s.from || !growing && !gaining || s.pages == maxPages {
		return false
	}
	c.long = c.number == s.from.view
	c.askForAll(s)
	return true
}
