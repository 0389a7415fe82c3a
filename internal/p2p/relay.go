package p2p

import (
	"maps"
	"sync"
	"time"

	pb "github.com/libp2p/go-libp2p-pubsub/pb"

	"github.com/lifefin/lifefin/consensus"
)

// Announcing and asking take about half a second for each hop. So a node that gets a distant
// publisher's packets first from some neighbour leases them from it, and the neighbour then passes
// them on at once. Leases lapse unless packets keep coming first that way, so each publisher's
// packets settle on a tree and still cross each link once.
const (
	leaseFor   = 6 * time.Second
	renewAfter = 2 * time.Second
	// maxOrigins bounds each table of a link. It is the largest committee.
	maxOrigins = 512
)

type sighting struct {
	path path
	at   time.Time
}

// relay is what a link knows of publishers.
type relay struct {
	mu sync.Mutex
	// heard are those whose packets the peer has brought first, and leased those that it asked for.
	heard, leased map[consensus.Peer]sighting
	swept         time.Time
}

// note reports whether the entry was missing or due for renewal, and there was room for it.
func (r *relay) note(table *map[consensus.Peer]sighting, p path, now time.Time) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if *table == nil {
		*table = map[consensus.Peer]sighting{}
	}
	last, known := (*table)[p.origin()]
	if known && now.Sub(last.at) < renewAfter {
		return false
	}
	if !known && len(*table) >= maxOrigins {
		// A sweep for each new name would make inventing names a cheap way to burn time.
		if now.Sub(r.swept) > heartbeat {
			r.swept = now
			lapsed := func(_ consensus.Peer, s sighting) bool { return now.Sub(s.at) > leaseFor }
			maps.DeleteFunc(r.heard, lapsed)
			maps.DeleteFunc(r.leased, lapsed)
		}
		if len(*table) >= maxOrigins {
			return false
		}
	}
	(*table)[p.origin()] = sighting{p, now}
	return true
}

func (r *relay) leases(origin consensus.Peer, now time.Time) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	s, ok := r.leased[origin]
	return ok && now.Sub(s.at) <= leaseFor
}

func (r *relay) paths() (paths []path) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, s := range r.heard {
		if time.Since(s.at) <= leaseFor {
			paths = append(paths, s.path)
		}
	}
	return paths
}

// passed is a leased packet, or else a lease on a publisher.
type passed struct {
	published
	lease consensus.Peer
}

// leasing is a lease on the wire: one of pubsub's grafts, with a publisher in place of a topic.
func leasing(origin consensus.Peer) *pb.RPC {
	return &pb.RPC{Control: &pb.ControlMessage{Graft: []*pb.ControlGraft{{TopicID: (*string)(&origin)}}}}
}

// grant takes a peer's leases.
func (l *link) grant(origins [][]byte) {
	for _, origin := range origins {
		if len(origin) == 2*nodeIDBytes {
			l.relay.note(&l.relay.leased, path{consensus.Peer(origin)}, time.Now())
		}
	}
}

// accepted follows up a gossiped packet that was new and that the handler took.
func (l *link) accepted(p published) {
	c, origin, now := l.channel, p.behind.origin(), time.Now()
	if l.relay.note(&l.relay.heard, p.behind, now) && c.host.session(origin) == nil {
		l.pass(passed{lease: origin})
	}
	for _, s := range c.host.greeted() {
		if other := s.links[c.index]; other != l && other.relay.leases(origin, now) {
			other.pass(passed{published: p})
		}
	}
}

func (l *link) pass(p passed) {
	if !l.passing.push(p, packetSize(p.Packet), l.allowanceFor(p.marked)) {
		l.channel.dropped(l.session.id)
	}
}
