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
	// defaultLap stands in for the number of validators while none are named.
	defaultLap = 16
	// maxRouteHops bounds the hops of all of a link's paths. sampleSize of them are compared to make room.
	maxRouteHops, sampleSize = 8192, 32
)

type sighting struct {
	path path
	at   time.Time
}

// routes holds the paths by which a link has brought gossip, by their names.
type routes struct {
	mu   sync.Mutex
	seen map[consensus.Peer]sighting
	hops int
}

// learn makes room in a full table at the cost of the relay that is on most paths, so a liar who
// invents them pushes out only its own.
func (l *link) learn(p path, now time.Time) {
	if !l.channel.cfg.Routed || slices.Contains(p, l.channel.host.id) {
		return
	}
	r := &l.routes
	r.mu.Lock()
	defer r.mu.Unlock()
	name := p.peer(false)
	r.hops += len(p) - len(r.seen[name].path)
	r.seen[name] = sighting{p, now}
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
// path on which a publisher is pruned stays usable, since the quickest relay may drop requests.
func (l *link) paths(avoid path, active map[consensus.Peer]bool, now time.Time) (paths []path) {
	l.routes.mu.Lock()
	defer l.routes.mu.Unlock()
	for _, s := range l.routes.seen {
		origin := s.path.origin()
		if now.Sub(s.at) <= routeFor {
			active[origin] = true
		} else if f := l.feeds.get(origin); f.instead == nil || f.pruned.Sub(s.at) > time.Second {
			continue
		}
		detour := len(s.path) > 1 && l.channel.host.isLive(origin)
		if !detour && !slices.ContainsFunc(s.path, func(id consensus.Peer) bool { return slices.Contains(avoid, id) }) {
			paths = append(paths, s.path)
		}
	}
	return paths
}

// lap takes each publisher once, in random order, and then starts over. It is no longer than there are
// validators, so that invented publishers cannot keep the real ones waiting.
type lap struct {
	mu    sync.Mutex
	asked []consensus.Peer
}

// next also reports whether it has started over. There must be a path.
func (t *lap) next(paths []path, length int) (p path, over bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	except := func(origins []consensus.Peer) []path {
		return slices.DeleteFunc(slices.Clone(paths), func(p path) bool { return slices.Contains(origins, p.origin()) })
	}
	left := except(t.asked)
	if over = len(left) == 0 || len(t.asked) >= length; over {
		if left, t.asked = except(t.asked[len(t.asked)-1:]), nil; len(left) == 0 {
			left = paths
		}
	}
	p = descend(left, func(branches [][]path) []path {
		var tickets [][]path
		for _, b := range branches {
			tickets = append(tickets, slices.Repeat([][]path{b}, min(len(b), maxWeight))...)
		}
		return tickets[rand.IntN(len(tickets))]
	})
	t.asked = append(t.asked, p.origin())
	return p, over
}

func (h *Host) lapLength() int {
	h.mu.RLock()
	defer h.mu.RUnlock()
	return cmp.Or(len(h.seats), defaultLap)
}

// elsewhere returns where to send a request that came by this link: to the next publisher in turn, through
// a stranger only if there is no other way. Once a lap, and while no publisher is known, it also goes to a
// trusted neighbour that has shown no path, which may know a way round a relay that drops requests.
func (l *link) elsewhere(behind path, now time.Time) (to []path) {
	c, active := l.channel, map[consensus.Peer]bool{}
	var trusted, others, untried []path
	for _, s := range c.host.greeted() {
		if slices.Contains(behind, s.id) || !c.host.isLive(s.id) {
			continue
		}
		switch paths := s.links[c.index].paths(behind, active, now); {
		case !s.trusted.Load():
			others = append(others, paths...)
		case len(paths) > 0:
			trusted = append(trusted, paths...)
		default:
			untried = append(untried, path{s.id})
		}
	}
	silent := func(p path) bool { return !active[p.origin()] }
	paths, over := slices.DeleteFunc(trusted, silent), true
	if len(paths) == 0 {
		paths = slices.DeleteFunc(others, silent)
	}
	if len(paths) > 0 {
		to = make([]path, 1)
		to[0], over = l.requests.next(paths, c.host.lapLength())
	}
	if over && len(untried) > 0 {
		to = append(to, untried[rand.IntN(len(untried))])
	}
	return to
}

// Via names whom to ask through a peer. That is the peer, unless it is a validator, which answers every
// request itself: then it takes turns with the validators behind it.
func (c *channel) Via(peer consensus.Peer) consensus.Peer {
	s := c.host.session(peer)
	if s == nil {
		return peer
	}
	l := s.links[c.index]
	paths := l.paths(nil, map[consensus.Peer]bool{}, time.Now())
	if !slices.ContainsFunc(paths, func(p path) bool { return len(p) == 1 }) {
		return peer
	}
	p, _ := l.beyond.next(paths, c.host.lapLength())
	return p.peer(false)
}
