package p2p

import (
	"maps"
	"sync"
	"time"

	"github.com/lifefin/lifefin/consensus"
)

// A relay passes each packet on at once to every neighbour that has not pruned its publisher. A node prunes
// its own neighbours, whom it hears directly, and a distant publisher on each link that keeps coming second.
// So a publisher's packets settle on a tree, and no packet waits for that.
const (
	// maxLosses is how many repeats in a row get a publisher pruned on a link. One is enough if its path
	// is longer than the winner's.
	maxLosses = 4
	// pruneFor is when the link gets another try.
	pruneFor = 10 * time.Second
	// pinFor is how long a link stays unpruned after it has brought a packet that the tree did not.
	pinFor = time.Minute
	// maxOrigins bounds each table of a link. It is twice the largest committee.
	maxOrigins = 1024
	// A link's prunes are reviewed every reviewEvery, and on any change, but reviewPause apart.
	reviewEvery, reviewPause = time.Second, 20 * time.Millisecond
)

// feed is how well a link brings one publisher's packets.
type feed struct {
	heard, won, pruned, pinned, leased time.Time
	// trusted is when it last brought one that was not marked.
	trusted time.Time
	// hops is the length of the path of its last win.
	losses, hops int
	// instead is the link for whose sake this one is pruned, or nil.
	instead *link
}

func (f *feed) isTrusted(now time.Time) bool { return now.Sub(f.trusted) <= pinFor }

type feeds struct {
	mu sync.Mutex
	of map[consensus.Peer]*feed
}

// update does nothing if there is no room, and the publisher is then never pruned. Nor does a stranger's
// packet count where trusted peers bring the publisher's, as it may be a replay in that name.
func (fs *feeds) update(by trail, now time.Time, change func(*feed)) {
	origin := by.behind.origin()
	fs.mu.Lock()
	defer fs.mu.Unlock()
	f := fs.of[origin]
	if f == nil {
		if len(fs.of) >= maxOrigins {
			return
		}
		f = new(feed)
		fs.of[origin] = f
	}
	if !by.marked {
		f.trusted = now
	} else if f.isTrusted(now) {
		return
	}
	f.heard = now
	change(f)
}

func (fs *feeds) get(origin consensus.Peer) feed {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if f := fs.of[origin]; f != nil {
		return *f
	}
	return feed{}
}

// won notes that the link has brought a packet first. overdue means that this node had to ask for it.
func (l *link) won(by trail, overdue bool, now time.Time) {
	l.feeds.update(by, now, func(f *feed) {
		if overdue && f.instead != nil || l.version() < currentWire && now.Sub(f.won) > renewAfter {
			l.review()
		}
		if f.won, f.losses, f.hops = now, 0, len(by.behind); overdue {
			f.instead, f.pinned = nil, now
		}
	})
}

// lost notes that the link has brought a repeat.
func (l *link) lost(by trail, now time.Time) {
	origin, losses := by.behind.origin(), 0
	l.feeds.update(by, now, func(f *feed) {
		f.losses = min(f.losses+1, maxLosses)
		if f.instead == nil && now.Sub(f.pinned) > pinFor {
			losses = f.losses
		}
	})
	if losses == 0 || l.version() < currentWire {
		return
	}
	// One at a time, or else two links could each be pruned for the other.
	c := l.channel
	c.gossip.pruning.Lock()
	defer c.gossip.pruning.Unlock()
	var best *link
	winner := feed{won: now.Add(-pruneFor)}
	for _, s := range c.host.greeted() {
		other := s.links[c.index]
		f := other.feeds.get(origin)
		if other != l && f.instead == nil && f.won.After(winner.won) && (by.marked || f.isTrusted(now)) {
			best, winner = other, f
		}
	}
	if best != nil && (losses == maxLosses || len(by.behind) > winner.hops) {
		l.feeds.update(by, now, func(f *feed) { f.instead, f.pruned = best, now })
		l.review()
	}
}

func (l *link) review() { nudge(l.changed) }

// unwanted returns the publishers that the peer should not pass on.
func (l *link) unwanted(now time.Time) map[consensus.Peer]bool {
	h, origins := l.channel.host, map[consensus.Peer]bool{}
	for _, id := range l.channel.Peers() {
		if id != l.session.id && len(origins) < maxOrigins/2 {
			origins[id] = true
		}
	}
	l.feeds.mu.Lock()
	defer l.feeds.mu.Unlock()
	for origin, f := range l.feeds.of {
		switch {
		case now.Sub(f.heard) > pinFor:
			delete(l.feeds.of, origin)
		case f.instead == nil:
		case now.Sub(f.pruned) > pruneFor || f.instead.session.ctx.Err() != nil || !h.isLive(f.instead.session.id):
			f.instead = nil
		case len(origins) < maxOrigins:
			origins[origin] = true
		}
	}
	return origins
}

// steer keeps the peer told of what to pass on. On the wire these are pubsub's grafts and prunes, with a
// publisher in place of a topic.
func (w *gossipWriter) steer() error {
	l := w.link
	ticker := time.NewTicker(reviewEvery)
	defer ticker.Stop()
	var told map[consensus.Peer]bool
	for ctx := l.session.ctx; ctx.Err() == nil; sleep(ctx, reviewPause) {
		now := time.Now()
		l.routes.expire(now)
		l.leadsFurther.Store(l.namesOthers())
		var grafts, prunes [][]byte
		if unwanted := l.unwanted(now); l.version() < currentWire {
			grafts = l.dueLeases(now)
		} else {
			grafts, prunes, told = without(told, unwanted), without(unwanted, told), unwanted
		}
		if len(grafts)+len(prunes) > 0 {
			if err := w.out.write(false, rpc{grafts: grafts, prunes: prunes}.encode(l.channel.cfg.Name)); err != nil {
				return err
			}
		}
		select {
		case <-ctx.Done():
		case <-l.changed:
		case <-ticker.C:
		}
	}
	return nil
}

func without(a, b map[consensus.Peer]bool) (origins [][]byte) {
	for origin := range a {
		if !b[origin] {
			origins = append(origins, []byte(origin))
		}
	}
	return origins
}

// wishes holds the publishers that the peer has pruned or, on wire 1, leased, and when.
type wishes struct {
	mu    sync.Mutex
	named map[consensus.Peer]time.Time
	swept time.Time
}

// obey takes the peer's grafts and prunes.
func (l *link) obey(grafts, prunes [][]byte, now time.Time) {
	defer l.review()
	w := &l.wishes
	w.mu.Lock()
	defer w.mu.Unlock()
	add, remove := prunes, grafts
	if l.version() < currentWire {
		if add, remove = grafts, nil; now.Sub(w.swept) > leaseFor {
			maps.DeleteFunc(w.named, func(_ consensus.Peer, at time.Time) bool { return now.Sub(at) > leaseFor })
			w.swept = now
		}
	}
	for _, origin := range remove {
		delete(w.named, consensus.Peer(origin))
	}
	for _, origin := range add {
		if len(origin) == 2*nodeIDBytes && len(w.named) < maxOrigins {
			w.named[consensus.Peer(origin)] = now
		}
	}
}

// namesOthers reports whether a trusted peer has pruned a node that is not linked to this one. As each prunes its
// neighbours, a node for which no peer does so is linked to all others, and needs no relay.
func (l *link) namesOthers() bool {
	l.wishes.mu.Lock()
	defer l.wishes.mu.Unlock()
	for origin := range l.wishes.named {
		if h := l.channel.host; origin != h.id && !h.isLive(origin) {
			return l.session.trusted.Load()
		}
	}
	return false
}

// wants reports whether the peer is to get a publisher's packets at once.
func (l *link) wants(origin consensus.Peer, now time.Time) bool {
	l.wishes.mu.Lock()
	defer l.wishes.mu.Unlock()
	at, named := l.wishes.named[origin]
	if l.version() < currentWire {
		return named && now.Sub(at) <= leaseFor
	}
	return !named && origin != l.session.id
}
