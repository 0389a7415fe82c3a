package p2p

import (
	"cmp"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/lifefin/lifefin/consensus"
)

const (
	// routeFor is how long a path by which a packet has come is taken to lead to its publisher.
	routeFor = 6 * time.Second
	// maxWeight is how many times as often a neighbour with many paths is drawn as one with a single path.
	maxWeight = 4
	// defaultCycle stands in for the number of validators while none are named.
	defaultCycle = 16
	// maxRouteHops bounds the hops of all of a link's paths. sampleSize of them are compared to make room.
	maxRouteHops, sampleSize = 8192, 32
)

type knownRoute struct {
	path   path
	marked bool
	at     time.Time
}

// routes holds the paths by which a link has brought gossip, by their names.
type routes struct {
	mu   sync.Mutex
	seen map[consensus.Peer]knownRoute
	hops int
}

// learn makes room in a full table at the cost of the relay that is on most paths, so a liar who
// invents them pushes out only its own.
func (l *link) learn(t provenance, now time.Time) {
	p := t.behind
	if !l.channel.cfg.Routed || slices.Contains(p, l.channel.host.id) {
		return
	}
	r := &l.routes
	r.mu.Lock()
	defer r.mu.Unlock()
	name := p.peer(false)
	r.hops += len(p) - len(r.seen[name].path)
	r.seen[name] = knownRoute{p, t.marked, now}
	for len(r.seen) > maxOrigins || r.hops > maxRouteHops {
		var sample []path
		for _, s := range r.seen {
			if sample = append(sample, s.path); len(sample) == sampleSize {
				break
			}
		}
		r.forget(descend(sample, func(branches [][]path) []path {
			return slices.MaxFunc(branches, func(a, b []path) int { return cmp.Compare(len(a), len(b)) })
		}))
	}
}

func (r *routes) forget(p path) {
	delete(r.seen, p.peer(false))
	r.hops -= len(p)
}

func (r *routes) expire(now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, s := range r.seen {
		if now.Sub(s.at) > pruneFor+routeFor {
			r.forget(s.path)
		}
	}
}

// descend splits paths hop by hop, and follows the branches that choose picks.
func descend(paths []path, choose func(branches [][]path) []path) path {
	for depth := 0; len(paths) > 1 && depth < fairHops; depth++ {
		branches := map[consensus.Peer][]path{}
		for _, p := range paths {
			var hop consensus.Peer
			if depth < len(p) {
				hop = p[depth]
			}
			branches[hop] = append(branches[hop], p)
		}
		paths = choose(slices.Collect(maps.Values(branches)))
	}
	return paths[rand.IntN(len(paths))]
}

// paths returns the link's usable ones, and adds to active the publishers that it has lately brought. A
// path on which a publisher is pruned stays usable, since the quickest relay may drop requests. Those that
// lead through a stranger are returned apart.
func (l *link) paths(avoid path, active map[consensus.Peer]bool, now time.Time) (paths, marked []path) {
	c := l.channel
	// What lies behind a trusted neighbour gets its turns on that neighbour's link, and no others.
	linked := func(id consensus.Peer) bool { return c.host.isLive(id) && c.Trusts(id) }
	l.routes.mu.Lock()
	defer l.routes.mu.Unlock()
	for _, s := range l.routes.seen {
		origin := s.path.origin()
		if now.Sub(s.at) <= routeFor {
			active[origin] = true
		} else if f := l.deliveries.get(origin); f.prunedFor == nil || f.pruned.Sub(s.at) > time.Second {
			continue
		}
		detour := len(s.path) > 1 && c.host.isLive(origin) || slices.ContainsFunc(s.path[1:], linked)
		switch {
		case detour || slices.ContainsFunc(s.path, func(id consensus.Peer) bool { return slices.Contains(avoid, id) }):
		case s.marked:
			marked = append(marked, s.path)
		default:
			paths = append(paths, s.path)
		}
	}
	return paths, marked
}

// roundRobin takes each publisher once, in random order, and then starts over. It is no longer than there are
// validators, so that invented publishers cannot keep the real ones waiting.
type roundRobin struct {
	mu    sync.Mutex
	asked []consensus.Peer
	// markedServed means that the marked paths have had their turn.
	markedServed bool
}

// next also reports whether it has started over. There must be a path. The marked ones together get one turn
// at the end of each cycle, unless there are no others.
func (t *roundRobin) next(paths, marked []path, length int) (p path, over bool) {
	if len(paths) == 0 {
		paths, marked = marked, nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	except := func(origins []consensus.Peer) []path {
		return slices.DeleteFunc(slices.Clone(paths), func(p path) bool { return slices.Contains(origins, p.origin()) })
	}
	left := except(t.asked)
	if over = len(left) == 0 || len(t.asked) >= length; over {
		if t.markedServed = !t.markedServed && len(marked) > 0; t.markedServed {
			return draw(marked), false
		}
		if left, t.asked = except(t.asked[len(t.asked)-1:]), nil; len(left) == 0 {
			left = paths
		}
	}
	p = draw(left)
	t.asked = append(t.asked, p.origin())
	return p, over
}

func draw(paths []path) path {
	return descend(paths, func(branches [][]path) []path {
		var tickets [][]path
		for _, b := range branches {
			tickets = append(tickets, slices.Repeat([][]path{b}, min(len(b), maxWeight))...)
		}
		return tickets[rand.IntN(len(tickets))]
	})
}

func (h *Host) cycleLength() int { return cmp.Or(h.snapshot.Load().validators, defaultCycle) }

// routeRequest returns where to send a request that came by this link: to the next publisher in turn, through
// a stranger only if there is no other way. Once a cycle, and while no publisher is known, it also goes to a
// trusted neighbour that has shown no path, which may know a way round a relay that drops requests.
func (l *link) routeRequest(behind path, now time.Time) (to []path) {
	c, active := l.channel, map[consensus.Peer]bool{}
	var paths, marked, untried []path
	var strangers []*link
	for _, s := range c.host.greeted() {
		if slices.Contains(behind, s.id) || !c.host.isLive(s.id) {
			continue
		}
		if next := s.links[c.index]; !s.trusted.Load() {
			strangers = append(strangers, next)
		} else if p, m := next.paths(behind, active, now); len(p)+len(m) > 0 {
			paths, marked = append(paths, p...), append(marked, m...)
		} else {
			untried = append(untried, path{s.id})
		}
	}
	silent := func(p path) bool { return !active[p.origin()] }
	// Strangers' tables are read only if need be, or each request would pay for all that they invent.
	if paths = slices.DeleteFunc(paths, silent); len(paths) == 0 {
		for _, next := range strangers {
			_, m := next.paths(behind, active, now)
			marked = append(marked, m...)
		}
	}
	over := true
	if marked = slices.DeleteFunc(marked, silent); len(paths)+len(marked) > 0 {
		to = make([]path, 1)
		to[0], over = l.requests.next(paths, marked, c.host.cycleLength())
	}
	if over && len(untried) > 0 {
		to = append(to, untried[rand.IntN(len(untried))])
	}
	return to
}

// Via names whom to ask through a peer. That is the peer, unless it is a validator, which answers every
// request itself: then half go to the validators behind it in turn. It keeps the rest, since those may be
// invented. A coin decides, so that no rotation of the caller's can fall into step with it.
func (c *channel) Via(peer consensus.Peer) consensus.Peer {
	s := c.host.session(peer)
	if s == nil {
		return peer
	}
	l := s.links[c.index]
	paths, marked := l.paths(nil, map[consensus.Peer]bool{}, time.Now())
	shown := len(paths)
	paths = slices.DeleteFunc(paths, func(p path) bool { return len(p) == 1 })
	if len(paths) == shown || len(paths)+len(marked) == 0 || rand.IntN(2) == 0 {
		return peer
	}
	p, _ := l.ownRequests.next(paths, marked, c.host.cycleLength())
	return p.peer(false)
}
