package p2p

import (
	"crypto/sha256"
	"sync"
	"time"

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
