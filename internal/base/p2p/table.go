package p2p

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/lifefin/lifefin/consensus"
)

// maxPerAddress limits the strangers from one public address.
const maxPerAddress = 8

type validatorKey [ed25519.PublicKeySize]byte

// sessionTable holds the sessions, and says who has room and who is trusted: persistent peers, and one node for
// each validator. Everybody else is a stranger. Its size is bounded by those and by the pending connections.
type sessionTable struct {
	maxStrangers int
	snapshot     atomic.Pointer[snapshot]

	mu       sync.RWMutex
	sessions map[consensus.Peer]*session
	// slots has, for each validator, the node that last proved to be its.
	slots map[validatorKey]slot
	// lastSeen has the subnet of each persistent peer.
	lastSeen map[consensus.Peer]subnet
}

type slot struct {
	id   consensus.Peer
	from subnet
}

// snapshot has the sessions that carry packets, and the ids of those that are not silent.
type snapshot struct {
	sessions   []*session
	live       []consensus.Peer
	validators int
}

func (t *sessionTable) session(id consensus.Peer) *session {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.sessions[id]
}

func (t *sessionTable) sessionOfConn(c network.Conn) *session {
	t.mu.RLock()
	defer t.mu.RUnlock()
	if id, err := nodeIDOf(c.RemotePeer()); err == nil && t.sessions[id] != nil && slices.Contains(t.sessions[id].conns, c) {
		return t.sessions[id]
	}
	return nil
}

func (t *sessionTable) greeted() []*session { return t.snapshot.Load().sessions }

func (t *sessionTable) isLive(id consensus.Peer) bool {
	_, ok := slices.BinarySearch(t.snapshot.Load().live, id)
	return ok
}

// addConn adds a connection to its peer's session, which it opens if there is none.
func (t *sessionTable) addConn(c network.Conn, id consensus.Peer, open func() *session) (*session, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	s := t.sessions[id]
	if s == nil {
		s = open()
		t.sessions[id] = s
	}
	if n := len(s.conns); n >= maxConnsPerPeer || !s.persistent && n >= maxConnsPerPeer/2 {
		return nil, fmt.Errorf("node %s has %d connections already", id, n)
	}
	s.conns = append(s.conns, c)
	return s, nil
}

// establish finds room for a peer whose hello has matched, and returns its connections. Only its first hello counts.
func (t *sessionTable) establish(s *session, theirs hello, validator *validatorKey, ban error) ([]network.Conn, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if s.isGreeted() {
		return nil, nil
	}
	s.hello, s.validator = theirs, validator
	if _, ok := t.slotOf(s); s.persistent {
		t.lastSeen[s.id] = s.subnet
	} else if ok {
		t.slots[*validator] = slot{s.id, s.subnet}
	} else if err := errors.Join(ban, t.checkRoom(s)); err != nil {
		s.validator = nil
		return nil, err
	}
	t.refreshLocked() // its trust must be settled before its streams are read
	close(s.greeted)
	t.refreshLocked()
	return slices.Clone(s.conns), nil
}

// remove leaves the session's connections to the caller.
func (t *sessionTable) remove(s *session) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.sessions, s.id)
	t.refreshLocked()
}

func (t *sessionTable) setValidators(keys []validatorKey) {
	t.mu.Lock()
	defer t.mu.Unlock()
	slots := make(map[validatorKey]slot, len(keys))
	for _, key := range keys {
		slots[key] = t.slots[key]
	}
	t.slots = slots
	t.refreshLocked()
}

func (t *sessionTable) slotOf(s *session) (place slot, ok bool) {
	if s.validator != nil {
		place, ok = t.slots[*s.validator]
	}
	return place, ok
}

func (t *sessionTable) refresh() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.refreshLocked()
}

// refreshLocked gives each slot whose node is not connected to another node of its validator, and brings each
// session's trust and the snapshot up to date.
func (t *sessionTable) refreshLocked() {
	next := snapshot{validators: len(t.slots)}
	for _, s := range t.sessions {
		place, ok := t.slotOf(s)
		if ok && t.sessions[place.id] == nil {
			place = slot{s.id, s.subnet}
			t.slots[*s.validator] = place
		}
		if trusted := s.persistent || place.id == s.id; s.trusted.Swap(trusted) && !trusted {
			if err := t.checkRoom(s); err != nil {
				s.end(err)
			}
		}
		if s.isGreeted() && s.ctx.Err() == nil {
			if next.sessions = append(next.sessions, s); s.silence.Load() <= maxSilence {
				next.live = append(next.live, s.id)
			}
		}
	}
	slices.Sort(next.live)
	next.live = slices.Clip(next.live)
	t.snapshot.Store(&next)
	for _, s := range next.sessions {
		for _, l := range s.links {
			l.wakeControl()
		}
	}
}

func (t *sessionTable) checkRoom(s *session) error {
	all, near := 0, 0
	for _, other := range t.sessions {
		if other != s && other.isGreeted() && !other.trusted.Load() && other.ctx.Err() == nil {
			if all++; other.subnet == s.subnet {
				near++
			}
		}
	}
	if all >= t.maxStrangers {
		return fmt.Errorf("the node is no persistent peer or validator, and all %d places for others are taken", t.maxStrangers)
	}
	// A private address is often a proxy's, or that of a whole test network.
	if addr := s.subnet.Addr(); near >= maxPerAddress && addr.IsGlobalUnicast() && !addr.IsPrivate() {
		return fmt.Errorf("all %d places for the node's address are taken", maxPerAddress)
	}
	return nil
}

// isTrustedAddress reports whether a trusted peer was last seen there.
func (t *sessionTable) isTrustedAddress(addr netip.Addr) bool {
	t.mu.RLock()
	defer t.mu.RUnlock()
	from := subnetOf(addr)
	for _, place := range t.slots {
		if place.from == from {
			return true
		}
	}
	return slices.Contains(slices.Collect(maps.Values(t.lastSeen)), from)
}
