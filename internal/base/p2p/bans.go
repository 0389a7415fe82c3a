package p2p

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/lifefin/lifefin/consensus"
)

const (
	// A ban lasts banFor. Node ids cost nothing, so the maxOffences-th from an address within that
	// time bans all its strangers. Each table holds the latest maxBans.
	banFor      = 10 * time.Minute
	maxOffences = 4
	maxBans     = 4096
)

type banList struct {
	mu       sync.Mutex
	banned   *simplelru.LRU[consensus.Peer, time.Time]
	offences *simplelru.LRU[subnet, offences]
}

type offences struct {
	count int
	until time.Time
}

func newBanList() *banList {
	// The size is positive.
	banned, _ := simplelru.NewLRU[consensus.Peer, time.Time](maxBans, nil)
	addresses, _ := simplelru.NewLRU[subnet, offences](maxBans, nil)
	return &banList{banned: banned, offences: addresses}
}

func (b *banList) ban(id consensus.Peer, from subnet, now time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.banned.Add(id, now.Add(banFor))
	o, _ := b.offences.Peek(from)
	if now.After(o.until) {
		o.count = 0
	}
	b.offences.Add(from, offences{o.count + 1, now.Add(banFor)})
}

func (b *banList) check(id consensus.Peer, from subnet, now time.Time) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if until, _ := b.banned.Peek(id); now.Before(until) {
		return fmt.Errorf("the node is banned for another %v, for what it sent", until.Sub(now).Round(time.Second))
	}
	if o, _ := b.offences.Peek(from); o.count >= maxOffences && now.Before(o.until) {
		return fmt.Errorf("the node's address is banned for another %v, for what came from it", o.until.Sub(now).Round(time.Second))
	}
	return nil
}

// expel disconnects and bans a stranger. It does nothing to a trusted peer.
func (s *session) expel(cause error) {
	h := s.host
	if s.trusted.Load() || s.expelled.Swap(true) {
		return
	}
	h.bans.ban(s.id, s.subnet, time.Now())
	h.warn("banned a peer for "+banFor.String(), string(s.id), cause)
	s.end(cause)
}

// fail ends a session after one of its streams has failed.
func (s *session) fail(err error) {
	if _, ok := errors.AsType[violation](err); ok {
		s.expel(err)
	}
	s.end(err)
}
