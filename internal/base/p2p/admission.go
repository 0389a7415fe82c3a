package p2p

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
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
	// maxPerAddress limits the strangers from one public address.
	maxPerAddress = 8
)

type validatorKey [ed25519.PublicKeySize]byte

// roll says who may connect, and who is trusted: persistent peers, and one node for each validator.
// Everybody else is a stranger. It is guarded by host.mu.
type roll struct {
	// seats has an entry for each validator.
	seats map[validatorKey]*seat
	// homes holds where each persistent peer was last seen.
	homes    map[consensus.Peer]origin
	banned   *simplelru.LRU[consensus.Peer, time.Time]
	offences *simplelru.LRU[origin, offences]
}

// seat is the node that last proved to be a validator's.
type seat struct {
	id   consensus.Peer
	home origin
}

type offences struct {
	count int
	until time.Time
}

func newRoll() roll {
	// The size is positive.
	banned, _ := simplelru.NewLRU[consensus.Peer, time.Time](maxBans, nil)
	addresses, _ := simplelru.NewLRU[origin, offences](maxBans, nil)
	return roll{homes: map[consensus.Peer]origin{}, banned: banned, offences: addresses}
}

func (r *roll) ban(id consensus.Peer, from origin, now time.Time) {
	r.banned.Add(id, now.Add(banFor))
	o, _ := r.offences.Peek(from)
	if now.After(o.until) {
		o.count = 0
	}
	r.offences.Add(from, offences{o.count + 1, now.Add(banFor)})
}

func (r *roll) checkBans(id consensus.Peer, from origin, now time.Time) error {
	if until, _ := r.banned.Peek(id); now.Before(until) {
		return fmt.Errorf("the node is banned for another %v, for what it sent", until.Sub(now).Round(time.Second))
	}
	if o, _ := r.offences.Peek(from); o.count >= maxOffences && now.Before(o.until) {
		return fmt.Errorf("the node's address is banned for another %v, for what came from it", o.until.Sub(now).Round(time.Second))
	}
	return nil
}

// SetValidators names the validators, each of whom may have one node trusted without being listed.
func (h *Host) SetValidators(keys []ed25519.PublicKey) {
	h.mu.Lock()
	defer h.mu.Unlock()
	seats := make(map[validatorKey]*seat, len(keys))
	for _, key := range keys {
		if len(key) == ed25519.PublicKeySize {
			if seats[validatorKey(key)] = h.seats[validatorKey(key)]; seats[validatorKey(key)] == nil {
				seats[validatorKey(key)] = new(seat)
			}
		}
	}
	h.seats = seats
	for _, c := range h.channels {
		if c.gossip != nil {
			c.gossip.signers.set(slices.Collect(maps.Keys(seats)))
		}
	}
	h.fillSeats()
}

// fillSeats gives each seat whose node is not connected to another node of its validator. Call it under mu.
func (h *Host) fillSeats() {
	for _, s := range h.sessions {
		if place := h.seatOf(s); place != nil && h.sessions[place.id] == nil {
			*place = seat{s.id, s.origin}
		}
	}
	h.review()
}

func (h *Host) seatOf(s *session) *seat {
	if s.validator == nil {
		return nil
	}
	return h.seats[*s.validator]
}

// review brings each session's trust up to date. Call it under mu.
func (h *Host) review() {
	for _, s := range h.sessions {
		place := h.seatOf(s)
		trusted := h.listed[s.id] || place != nil && place.id == s.id
		if s.trusted.Swap(trusted) && !trusted {
			if err := h.checkRoom(s); err != nil {
				s.end(err)
			}
		}
	}
}

// place finds room for a peer whose hello has matched. Call it under mu.
func (h *Host) place(s *session) error {
	if h.listed[s.id] {
		h.homes[s.id] = s.origin
		return nil
	}
	if place := h.seatOf(s); place != nil {
		*place = seat{s.id, s.origin}
		h.review()
		return nil
	}
	return errors.Join(h.checkBans(s.id, s.origin, time.Now()), h.checkRoom(s))
}

func (h *Host) checkRoom(s *session) error {
	all, near := 0, 0
	for _, other := range h.sessions {
		if other != s && other.isGreeted() && !other.trusted.Load() && other.ctx.Err() == nil {
			if all++; other.origin == s.origin {
				near++
			}
		}
	}
	if all >= h.cfg.MaxInbound {
		return fmt.Errorf("the node is no persistent peer or validator, and all %d places for others are taken", h.cfg.MaxInbound)
	}
	// A private address is often a proxy's, or that of a whole test network.
	if addr := s.origin.Addr(); near >= maxPerAddress && addr.IsGlobalUnicast() && !addr.IsPrivate() {
		return fmt.Errorf("all %d places for the node's address are taken", maxPerAddress)
	}
	return nil
}

// lobbyFor keeps the addresses of trusted peers apart from all others.
func (h *Host) lobbyFor(addr netip.Addr) *lobby {
	h.mu.RLock()
	defer h.mu.RUnlock()
	from := originOf(addr)
	for _, home := range h.homes {
		if home == from {
			return h.friends
		}
	}
	for _, place := range h.seats {
		if place.home == from {
			return h.friends
		}
	}
	return h.others
}

// expel disconnects and bans a stranger. It does nothing to a trusted peer.
func (s *session) expel(cause error) {
	h := s.host
	if s.trusted.Load() || s.expelled.Swap(true) {
		return
	}
	h.mu.Lock()
	h.ban(s.id, s.origin, time.Now())
	h.mu.Unlock()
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
