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
	// minPageBytes is also the first page's size, which every peer is asked for.
	minPageBytes = 256 << 10
	// The round trip is the shortest of the last few, so that a slow answer lengthens no timer.
	timedPages = 16
	maxTrip    = 8 * time.Second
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

// syncer catches up in pages, from the bottom up. Each goes to the next peer, and starts from what the
// DAG holds and not from where a peer says that it stopped. So a lying peer can waste only its own turn.
type syncer struct {
	progress []sighting
	// target is where a third was at targetAt.
	target   position
	targetAt time.Time

	pageTurn  uint64
	pageBytes uint64
	// pages are the ids of the last requests, which are the times at which they were made.
	pages    []uint64
	pageFrom position
	pageOpen bool
	nextPage time.Time
	trips    []time.Duration
}

func newSyncer(n, self int) syncer {
	return syncer{progress: make([]sighting, n), pageTurn: uint64(self), pageBytes: minPageBytes}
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

func (c *Core) trip() time.Duration {
	if len(c.trips) == 0 {
		return 0
	}
	return slices.Min(c.trips)
}

// pageTime is how long a page should take to pass, beyond the round trip. Live traffic waits behind it.
func (c *Core) pageTime() time.Duration { return c.cfg.resendInterval()/4 + c.trip() }

func (c *Core) catchUp() {
	ahead := c.ahead(farAhead)
	if !c.cfg.Committee.Third(ahead) {
		c.target = position{}
		return
	}
	if c.here().compare(c.target) >= 0 {
		c.target, c.targetAt = c.frontier(ahead), c.out.Now
	}
	if c.out.Reached(c.lagsAt()) && c.out.Reached(c.nextPage) {
		c.requestSync()
		c.out.Reached(c.nextPage)
	}
}

// frontier is the furthest that a third of the power has been, given that some validators hold that much.
func (c *Core) frontier(validators committee.Set) (reached position) {
	var furthest committee.Set
	for _, v := range slices.SortedFunc(validators.All(), func(a, b int) int { return c.progress[b].compare(c.progress[a].position) }) {
		reached = c.progress[v].position
		if furthest.Add(v); c.cfg.Committee.Third(furthest) {
			break
		}
	}
	return reached
}

func (c *Core) maySync() bool { return !c.out.Now.Before(c.nextPage) }

func (c *Core) startSync() { c.out.Send(outbox.AllPeers, c.page()) }

func (c *Core) requestSync() {
	if c.pageOpen && c.here() != c.pageFrom {
		// The last page was still arriving when its time was up.
		c.pageBytes = max(c.pageBytes/2, minPageBytes)
	}
	c.out.SendInTurn(&c.pageTurn, c.page())
}

func (c *Core) page() *wire.Sync {
	id := uint64(c.out.Now.UnixNano())
	c.pages = append(c.pages[max(0, len(c.pages)+1-timedPages):], id)
	c.pageFrom, c.pageOpen, c.nextPage = c.here(), true, c.out.Now.Add(c.trip()+2*c.pageTime())
	page := &wire.Sync{View: c.number, ID: id, Round: max(c.dag.QuorumRound(), c.dag.First()), Bytes: c.pageBytes}
	page.Have, page.Until = c.intake.Gap()
	// Under loss the gaps are many and short, and a page for each would be slower than the chain.
	if page.Until > 0 {
		page.Until = max(page.Until, c.target.round)
	}
	return page
}

func (c *Core) endPage(end *wire.More) {
	i := slices.Index(c.pages, end.ID)
	if i < 0 {
		return
	}
	last := i == len(c.pages)-1 && c.pageOpen
	c.pages = slices.Delete(c.pages, i, i+1)
	trip := min(max(c.out.Now.Sub(time.Unix(0, int64(end.ID))), 0), maxTrip)
	c.trips = append(c.trips[max(0, len(c.trips)+1-timedPages):], trip)
	if !last {
		return
	}
	c.pageOpen, c.nextPage = false, c.out.Now.Add(c.cfg.fetchGrace())
	if c.settle(); !end.Done && c.here() != c.pageFrom {
		growth := min(4, float64(c.pageTime())/float64(max(trip-c.trip(), 1)))
		c.pageBytes = min(max(uint64(growth*float64(c.pageBytes)), minPageBytes), store.MaxSyncBytes)
		c.requestSync()
	}
}
