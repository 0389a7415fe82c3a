package p2p

import (
	"crypto/sha256"
	"sync"
	"time"

	"github.com/lifefin/lifefin/consensus"
)

// packetID is a hash of a packet's head and body.
type packetID [sha256.Size]byte

// identify fills in the hash of the body, if it is missing.
func identify(p *consensus.Packet) packetID {
	if p.BodySum == [sha256.Size]byte{} {
		p.BodySum = sha256.Sum256(p.Body)
	}
	head := sha256.Sum256(p.Head)
	return sha256.Sum256(append(head[:], p.BodySum[:]...))
}

// A packet's id is kept to spot repeats for one or two generations, which each end after seenFor or
// maxSeen ids.
const (
	seenFor = 10 * time.Second
	maxSeen = 1 << 15
)

// generations holds ids, and whether their packets were marked.
type generations struct {
	current, previous map[packetID]bool
	turned            time.Time
}

func (g *generations) get(id packetID) (marked, ok bool) {
	if marked, ok = g.current[id]; !ok {
		marked, ok = g.previous[id]
	}
	return marked, ok
}

func (g *generations) put(id packetID, marked bool, now time.Time) {
	if len(g.current) >= maxSeen || now.Sub(g.turned) > seenFor {
		g.current, g.previous, g.turned = make(map[packetID]bool), g.current, now
	}
	g.current[id] = marked
}

// seen holds the ids of recent packets. Accepted ones are kept apart too, since junk is cheap enough to
// push them out while they are still being announced.
type seen struct {
	mu            sync.Mutex
	all, accepted generations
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
	s.accepted.put(id, marked, now)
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
	s.all.put(id, marked, now)
	return true
}

// shelf holds the packets whose ids pubsub is handling. The oldest go when it is full.
type shelf struct {
	limit int
	life  time.Duration

	mu      sync.Mutex
	packets map[packetID]published
	order   []shelved
	bytes   int
}

type shelved struct {
	id   packetID
	size int
	at   time.Time
}

func (s *shelf) put(id packetID, p published, now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(s.order) > 0 && (s.bytes >= s.limit || len(s.order) >= maxQueued || now.Sub(s.order[0].at) > s.life) {
		delete(s.packets, s.order[0].id)
		s.bytes -= s.order[0].size
		s.order = s.order[1:]
	}
	if s.packets == nil {
		s.packets = make(map[packetID]published)
	}
	if _, ok := s.packets[id]; !ok {
		s.order = append(s.order, shelved{id, p.size(), now})
		s.bytes += p.size()
	}
	s.packets[id] = p
}

func (s *shelf) get(id packetID) (published, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p, ok := s.packets[id]
	return p, ok
}
