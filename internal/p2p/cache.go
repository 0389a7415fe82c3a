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

// seen holds the ids of recent packets, and whether they were marked.
type seen struct {
	mu                sync.Mutex
	current, previous map[packetID]bool
	turned            time.Time
}

func (s *seen) lookUp(id packetID) (marked, ok bool) {
	if marked, ok = s.current[id]; !ok {
		marked, ok = s.previous[id]
	}
	return marked, ok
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
	if len(s.current) >= maxSeen || now.Sub(s.turned) > seenFor {
		s.current, s.previous, s.turned = make(map[packetID]bool), s.current, now
	}
	s.current[id] = marked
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
		s.order = append(s.order, shelved{id, packetSize(p.Packet), now})
		s.bytes += packetSize(p.Packet)
	}
	s.packets[id] = p
}

func (s *shelf) get(id packetID) (published, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p, ok := s.packets[id]
	return p, ok
}
