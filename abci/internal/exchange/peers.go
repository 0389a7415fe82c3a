package exchange

import (
	"cmp"
	"crypto/ed25519"
	"slices"
	"time"

	"github.com/lifefin/lifefin/abci/internal/pb"
	"github.com/lifefin/lifefin/consensus"
)

const (
	// The wait for a peer's answer doubles from the first bound to the second while it gives none.
	minTimeout, maxTimeout = 2 * time.Second, 16 * time.Second
	// A peer's rest doubles likewise, until it serves something that is verified.
	minRest, maxRest = 250 * time.Millisecond, time.Minute
	// dropFor is how long a peer that has served bad data is not used, even if it connects anew.
	dropFor = 10 * time.Minute
	// claimLife is how long a claim counts if the peer does not repeat it.
	claimLife = 5 * time.Second
	// untried is the latency that is assumed of a new peer.
	untried = 100 * time.Millisecond

	maxPeers, maxDropped = 1 << 14, 1 << 10
)

type record struct {
	// told is what this node has last said of itself.
	claim, told              pb.Tip
	heard, toldAt, restUntil time.Time
	latency, timeout, nap    time.Duration
	// asking counts this node's open questions, and waiting the peer's.
	asking, waiting int
}

func (p *record) rest() {
	// Questions that fail together count once.
	if now := time.Now(); now.After(p.restUntil) {
		p.nap = min(max(minRest, 2*p.nap), maxRest)
		p.restUntil = now.Add(p.nap)
	}
}

// Peer is a snapshot of a usable peer.
type Peer struct {
	ID consensus.Peer
	// Base and Tip are its own word on the first and last certified blocks that it has.
	Base, Tip int64
	// Latency is how long its fetches have taken, and Asking how many questions to it are open.
	Latency time.Duration
	Asking  int
	// Resting reports that it has failed lately.
	Resting bool
}

// Has reports whether the peer claims a block.
func (p Peer) Has(height int64) bool { return p.Base <= height && height <= p.Tip }

// Peers lists those that have lately said what they have and are not dropped, the quickest first.
func (e *Exchange) Peers() []Peer {
	e.mu.Lock()
	defer e.mu.Unlock()
	now := time.Now()
	peers := make([]Peer, 0, len(e.peers))
	for id, p := range e.peers {
		if until, _ := e.dropped.Peek(id); now.After(until) && now.Sub(p.heard) < claimLife {
			peers = append(peers, Peer{id, p.claim.Base, p.claim.Height, p.latency, p.asking, now.Before(p.restUntil)})
		}
	}
	slices.SortFunc(peers, func(a, b Peer) int { return cmp.Or(cmp.Compare(a.Latency, b.Latency), cmp.Compare(a.ID, b.ID)) })
	return peers
}

// Served notes that a peer took that long over data that proved good.
func (e *Exchange) Served(peer consensus.Peer, took time.Duration) {
	e.note(peer, func(p *record) {
		if p.latency == untried {
			p.latency = took
		}
		p.latency, p.nap = (p.latency+took)/2, 0
	})
}

// Slow notes that a peer was given up on after that long.
func (e *Exchange) Slow(peer consensus.Peer, took time.Duration) {
	e.note(peer, func(p *record) { p.latency = max(p.latency, took) })
}

// Rest notes that a peer has not served what it claims.
func (e *Exchange) Rest(peer consensus.Peer) { e.note(peer, (*record).rest) }

func (e *Exchange) note(peer consensus.Peer, change func(*record)) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if p := e.peers[peer]; p != nil {
		change(p)
	}
}

// Drop stops using a peer that has served bad data, and disconnects it if it is a stranger.
func (e *Exchange) Drop(peer consensus.Peer, cause error) {
	e.mu.Lock()
	until, _ := e.dropped.Peek(peer)
	e.dropped.Add(peer, time.Now().Add(dropFor))
	e.mu.Unlock()
	if time.Now().After(until) {
		e.log.Warn("dropped a peer from sync, as it served bad data", "peer", peer, "for", dropFor, "err", cause)
	}
	e.guard.Expel(peer, cause)
}

// record returns a peer's entry, or nil if there is no room for it. Call it under mu.
func (e *Exchange) record(peer consensus.Peer) *record {
	if e.peers[peer] == nil && len(e.peers) < maxPeers {
		e.peers[peer] = &record{latency: untried, timeout: minTimeout}
	}
	return e.peers[peer]
}

func (e *Exchange) claimed(from consensus.Peer, tip pb.Tip) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if p := e.record(from); p != nil {
		if p.claim != tip {
			e.claims.Notify()
		}
		// A peer that has just started may have missed what it was told.
		if time.Since(p.heard) > claimLife {
			p.toldAt = time.Time{}
		}
		p.claim, p.heard = tip, time.Now()
	}
}

// refresh forgets the peers that have gone, and fails the questions to them.
func (e *Exchange) refresh() {
	connected := e.network.Peers()
	e.mu.Lock()
	defer e.mu.Unlock()
	peers := make(map[consensus.Peer]*record, len(connected))
	for _, id := range connected {
		if p := e.record(id); p != nil {
			peers[id] = p
		}
	}
	e.peers = peers
	for h, q := range e.asked {
		if peers[q.peer] == nil {
			delete(e.asked, h)
			q.answer <- reply{err: ErrSilent}
		}
	}
}

// Guard is a network that tells strangers from the peers that it has reason to trust.
type Guard interface {
	Trusts(consensus.Peer) bool
	// Expel disconnects a stranger, and keeps it out for a while.
	Expel(consensus.Peer, error)
	// SetValidators names the keys whose nodes are no strangers.
	SetValidators([]ed25519.PublicKey)
}

// GuardOf returns the network's guard. One that has none trusts every peer.
func GuardOf(network consensus.Network) Guard {
	if guard, ok := network.(Guard); ok {
		return guard
	}
	return trusting{}
}

type trusting struct{}

func (trusting) Trusts(consensus.Peer) bool        { return true }
func (trusting) Expel(consensus.Peer, error)       {}
func (trusting) SetValidators([]ed25519.PublicKey) {}
