package p2p

import (
	"crypto/sha256"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/lifefin/lifefin/consensus"
)

// packetID is a hash of a packet's head and body, and then its signer if it has one. A copy without that
// signature thus cannot stand in for the signed one.
type packetID [sha256.Size + nodeIDBytes]byte

func parseID(b []byte) (id packetID, ok bool) {
	copy(id[:], b)
	return id, len(b) == sha256.Size || len(b) == len(id)
}

func (id packetID) signer() signerID { return signerID(id[sha256.Size:]) }

func (id packetID) signedBy(signer signerID) packetID {
	copy(id[sha256.Size:], signer[:])
	return id
}

func (id packetID) unsigned() packetID { return id.signedBy(signerID{}) }

func (id packetID) bytes() []byte {
	if id == id.unsigned() {
		return id[:sha256.Size]
	}
	return id[:]
}

// identify fills in the hash of the body, if it is missing.
func identify(p *consensus.Packet) packetID {
	if p.BodySum == [sha256.Size]byte{} {
		p.BodySum = sha256.Sum256(p.Body)
	}
	head := sha256.Sum256(p.Head)
	id, _ := parseID(new(sha256.Sum256(append(head[:], p.BodySum[:]...)))[:])
	return id
}

// A packet's id is kept to spot repeats for one or two generations, which each end after seenFor or
// maxSeen ids.
const (
	seenFor = 10 * time.Second
	maxSeen = 1 << 15
)

// generations holds a value for each of the latest ids.
type generations[V bool | time.Time] struct {
	current, previous map[packetID]V
	turned            time.Time
}

func (g *generations[V]) get(id packetID) (value V, ok bool) {
	if value, ok = g.current[id]; !ok {
		value, ok = g.previous[id]
	}
	return value, ok
}

func (g *generations[V]) put(id packetID, value V, limit int, now time.Time) {
	if len(g.current) >= limit || now.Sub(g.turned) > seenFor {
		g.current, g.previous, g.turned = make(map[packetID]V), g.current, now
	}
	g.current[id] = value
}

// seen holds the ids of recent packets, and whether they were marked. A signed packet stands for its unsigned copy
// too. Accepted ones are also kept apart, since junk is cheap enough to push them out while they are being announced.
type seen struct {
	mu            sync.Mutex
	all, accepted generations[bool]
}

func remember(in *generations[bool], id packetID, marked bool, now time.Time) {
	if in.put(id, marked, maxSeen, now); id != id.unsigned() {
		in.put(id.unsigned(), marked, maxSeen, now)
	}
}

func (s *seen) lookUp(id packetID) (marked, ok bool) {
	if marked, ok = s.all.get(id); !ok {
		marked, ok = s.accepted.get(id)
	}
	return marked, ok
}

func (s *seen) accept(id packetID, marked bool, now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	remember(&s.accepted, id, marked, now)
}

func (s *seen) has(id packetID) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, ok := s.lookUp(id)
	return ok
}

// add reports whether a packet is new. One that a stranger brought is new once more when it comes
// by trusted peers, or else a stranger could demote others' packets by being quick with them.
func (s *seen) add(id packetID, marked bool, now time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if was, ok := s.lookUp(id); ok && (marked || !was) {
		return false
	}
	remember(&s.all, id, marked, now)
	return true
}

// packetCache holds the packets whose ids pubsub is handling. The oldest go when it is full.
type packetCache struct {
	limit int
	life  time.Duration

	mu      sync.Mutex
	packets *simplelru.LRU[packetID, arrival]
	bytes   int
}

func newPacketCache(limit int, life time.Duration) *packetCache {
	s := &packetCache{limit: limit, life: life}
	s.packets, _ = simplelru.NewLRU(maxQueued, func(_ packetID, a arrival) { s.bytes -= a.size() }) // the size is positive
	return s
}

func (s *packetCache) put(id packetID, p published, now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.packets.Remove(id)
	for _, a, ok := s.packets.GetOldest(); ok && (s.bytes >= s.limit || now.Sub(a.at) > s.life); _, a, ok = s.packets.GetOldest() {
		s.packets.RemoveOldest()
	}
	s.packets.Add(id, arrival{published: p, at: now})
	s.bytes += p.size()
}

func (s *packetCache) get(id packetID) (published, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	a, ok := s.packets.Peek(id)
	return a.published, ok
}

const (
	// requestDelay is how long an announced packet gets to arrive from its publisher. Asking for it at
	// once would bring second copies just when the links are slow. A peer's second announcement, a
	// heartbeat after its first, is past it.
	requestDelay = heartbeat * 3 / 4
	// maxAnnouncements limits the ids that are kept for a peer in each of two generations.
	maxAnnouncements = 2048
)

// announcements remembers when a peer first announced each packet.
type announcements struct {
	mu    sync.Mutex
	first generations[time.Time]
}

// wasOverdue reports whether a packet was announced long before it came.
func (r *announcements) wasOverdue(id packetID, came time.Time) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	first, ok := r.first.get(id.unsigned())
	return ok && came.Sub(first) >= requestDelay
}

// overdue returns the unseen ids that the peer has been announcing for a while.
func (r *announcements) overdue(ids [][]byte, seen func(packetID) bool, now time.Time) (due [][]byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, b := range ids {
		id, ok := parseID(b)
		if !ok || seen(id) {
			continue
		}
		if first, ok := r.first.get(id.unsigned()); !ok {
			r.first.put(id.unsigned(), now, maxAnnouncements, now)
		} else if now.Sub(first) >= requestDelay {
			due = append(due, b)
		}
	}
	return due
}
