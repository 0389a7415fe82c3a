package p2p

import (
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

// deliveryStats is how well a link brings one publisher's packets.
type deliveryStats struct {
	heard, won, pruned, pinned, leased time.Time
	// trusted is when it last brought one that was not marked.
	trusted time.Time
	// hops is the length of the path of its last win.
	losses, hops int
	// prunedFor is the link for whose sake this one is pruned, or nil.
	prunedFor *link
}

func (f *deliveryStats) isTrusted(now time.Time) bool { return now.Sub(f.trusted) <= pinFor }

type deliveries struct {
	mu sync.Mutex
	of map[consensus.Peer]*deliveryStats
}

// update does nothing if there is no room, and the publisher is then never pruned. Nor does a stranger's
// packet count where trusted peers bring the publisher's, as it may be a replay in that name.
func (fs *deliveries) update(by provenance, now time.Time, change func(*deliveryStats)) {
	origin := by.behind.origin()
	fs.mu.Lock()
	defer fs.mu.Unlock()
	f := fs.of[origin]
	if f == nil {
		if len(fs.of) >= maxOrigins {
			return
		}
		f = new(deliveryStats)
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

func (fs *deliveries) get(origin consensus.Peer) deliveryStats {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if f := fs.of[origin]; f != nil {
		return *f
	}
	return deliveryStats{}
}

// won notes that the link has brought a packet first. overdue means that this node had to ask for it.
func (l *link) won(by provenance, overdue bool, now time.Time) {
	l.deliveries.update(by, now, func(f *deliveryStats) {
		if overdue && f.prunedFor != nil || l.version() < currentWire && now.Sub(f.won) > renewAfter {
			l.wakeControl()
		}
		if f.won, f.losses, f.hops = now, 0, len(by.behind); overdue {
			f.prunedFor, f.pinned = nil, now
		}
	})
}

// lost notes that the link has brought a repeat.
func (l *link) lost(by provenance, now time.Time) {
	origin, losses := by.behind.origin(), 0
	l.deliveries.update(by, now, func(f *deliveryStats) {
		f.losses = min(f.losses+1, maxLosses)
		if f.prunedFor == nil && now.Sub(f.pinned) > pinFor {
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
	winner := deliveryStats{won: now.Add(-pruneFor)}
	for _, s := range c.host.greeted() {
		other := s.links[c.index]
		f := other.deliveries.get(origin)
		if other != l && f.prunedFor == nil && f.won.After(winner.won) && (by.marked || f.isTrusted(now)) {
			best, winner = other, f
		}
	}
	if best != nil && (losses == maxLosses || len(by.behind) > winner.hops) {
		l.deliveries.update(by, now, func(f *deliveryStats) { f.prunedFor, f.pruned = best, now })
		l.wakeControl()
	}
}

func (l *link) wakeControl() { notify(l.changed) }

// toPrune returns the publishers that the peer should not pass on.
func (l *link) toPrune(now time.Time) map[consensus.Peer]bool {
	h, origins := l.channel.host, map[consensus.Peer]bool{}
	for _, id := range l.channel.Peers() {
		if id != l.session.id && len(origins) < maxOrigins/2 {
			origins[id] = true
		}
	}
	l.deliveries.mu.Lock()
	defer l.deliveries.mu.Unlock()
	for origin, f := range l.deliveries.of {
		switch {
		case now.Sub(f.heard) > pinFor:
			delete(l.deliveries.of, origin)
		case f.prunedFor == nil:
		case now.Sub(f.pruned) > pruneFor || f.prunedFor.session.ctx.Err() != nil || !h.isLive(f.prunedFor.session.id):
			f.prunedFor = nil
		case len(origins) < maxOrigins:
			origins[origin] = true
		}
	}
	return origins
}

// writeControl keeps the peer told of what to pass on. On the wire these are pubsub's grafts and prunes, with a
// publisher in place of a topic.
func (w *gossipWriter) writeControl() error {
	l := w.link
	var told map[consensus.Peer]bool
	for ctx := l.session.ctx; ctx.Err() == nil; sleep(ctx, reviewPause) {
		now := time.Now()
		l.routes.expire(now)
		l.leadsFurther.Store(l.reviewFilter(now))
		var grafts, prunes [][]byte
		if toPrune := l.toPrune(now); l.version() < currentWire {
			grafts = l.dueLeases(now)
		} else {
			grafts, prunes, told = without(told, toPrune), without(toPrune, told), toPrune
		}
		if len(grafts)+len(prunes) > 0 {
			if err := w.out.write(false, rpc{grafts: grafts, prunes: prunes}.encode(l.channel.cfg.Name)); err != nil {
				return err
			}
		}
		select {
		case <-ctx.Done():
		case <-l.changed:
		case <-time.After(reviewEvery):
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

// filter holds the publishers that the peer has pruned or, on wire 1, leased, and when.
type filter struct {
	mu    sync.Mutex
	named map[consensus.Peer]time.Time
}

// applyControl takes the peer's grafts and prunes.
func (l *link) applyControl(grafts, prunes [][]byte, now time.Time) {
	defer l.wakeControl()
	w := &l.filter
	w.mu.Lock()
	defer w.mu.Unlock()
	add, remove := prunes, grafts
	if l.version() < currentWire {
		add, remove = grafts, nil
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

// reviewFilter drops lapsed leases, and reports whether a trusted peer has pruned a node that is not linked to this
// one. As each prunes its neighbours, a node for which no peer does so is linked to all others, and needs no relay.
func (l *link) reviewFilter(now time.Time) (leadsFurther bool) {
	l.filter.mu.Lock()
	defer l.filter.mu.Unlock()
	for origin, at := range l.filter.named {
		if h := l.channel.host; l.version() < currentWire && now.Sub(at) > leaseFor {
			delete(l.filter.named, origin)
		} else if origin != h.id && !h.isLive(origin) {
			leadsFurther = l.session.trusted.Load()
		}
	}
	return leadsFurther
}

// wants reports whether the peer is to get a publisher's packets at once.
func (l *link) wants(origin consensus.Peer) bool {
	l.filter.mu.Lock()
	defer l.filter.mu.Unlock()
	_, named := l.filter.named[origin]
	if l.version() < currentWire {
		return named
	}
	return !named && origin != l.session.id
}
