package p2p

import (
	"encoding/binary"
	"maps"
	"sync"
	"time"

	pool "github.com/libp2p/go-buffer-pool"
	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"google.golang.org/protobuf/proto"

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
		maps.DeleteFunc(*table, func(_ consensus.Peer, s sighting) bool { return now.Sub(s.at) > leaseFor })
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

// grant takes a peer's leases, which travel as pubsub's grafts with a publisher in place of a topic.
func (l *link) grant(grafts []*pb.ControlGraft) {
	for _, g := range grafts {
		if len(g.GetTopicID()) == 2*nodeIDBytes {
			l.relay.note(&l.relay.leased, path{consensus.Peer(g.GetTopicID())}, time.Now())
		}
	}
}

// accepted follows up a gossiped packet that was new and that the handler took.
func (l *link) accepted(a arrival) {
	c, origin, now := l.channel, a.path.origin(), time.Now()
	if l.relay.note(&l.relay.heard, a.path, now) && c.host.session(origin) == nil {
		l.inject(&pb.RPC{Control: &pb.ControlMessage{Graft: []*pb.ControlGraft{{TopicID: (*string)(&origin)}}}})
	}
	for _, s := range c.host.greeted() {
		if other := s.links[c.index]; other != l && other.relay.leases(origin, now) {
			other.inject(&pb.RPC{Publish: []*pb.Message{{Data: a.frame, Topic: &c.cfg.Name}}})
		}
	}
}

// inject writes to pubsub's own stream, as pubsub has no call to send to one peer.
func (l *link) inject(rpc *pb.RPC) {
	w := l.gossiping.Load()
	if w == nil {
		return
	}
	size := proto.Size(rpc)
	buf := binary.AppendUvarint(pool.Get(binary.MaxVarintLen64 + size)[:0], uint64(size))
	if buf, err := (proto.MarshalOptions{}).MarshalAppend(buf, rpc); err == nil {
		w.enqueue(buf)
	}
}
