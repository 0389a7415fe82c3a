package forward

import (
	"sync"
	"time"

	"github.com/lifefin/lifefin/consensus"
)

const (
	// MaxDistance stands for no way to a validator. Counting up to it ends a loop.
	MaxDistance = 8
	// advertLife is how long a silent peer's last advert holds.
	advertLife = 2 * time.Second
	// shunTime is how long others are preferred to a peer that was given up.
	shunTime = 10 * time.Second
)

// Route is a peer with its last advert. The zero value is no route.
type Route struct {
	Peer consensus.Peer
	Advert
}

// Routes has an entry for each connected peer. It may be used concurrently.
type Routes struct {
	mu    sync.Mutex
	peers map[consensus.Peer]*peer
}

type peer struct {
	Advert
	trusted         bool
	expiry, shunned time.Time
}

// rank is lower for a better peer. Anybody can claim to be near, so strangers come last.
func (p *peer) rank() int64 {
	if p.trusted {
		return p.Distance
	}
	return MaxDistance + p.Distance
}

func (p *peer) usable(now time.Time) bool {
	return p != nil && p.Distance+1 < MaxDistance && now.Before(p.expiry)
}

// Connected names the peers whose adverts are kept.
func (r *Routes) Connected(ids []consensus.Peer) {
	r.mu.Lock()
	defer r.mu.Unlock()
	peers := make(map[consensus.Peer]*peer, len(ids))
	for _, id := range ids {
		if peers[id] = r.peers[id]; peers[id] == nil {
			peers[id] = &peer{}
		}
	}
	r.peers = peers
}

// Heard takes a peer's advert.
func (r *Routes) Heard(now time.Time, id consensus.Peer, advert Advert, trusted bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if p := r.peers[id]; p != nil {
		p.Advert, p.trusted, p.expiry = advert, trusted, now.Add(advertLife)
	}
}

// Choose keeps the current peer, unless it is gone or another that is not shunned ranks better.
func (r *Routes) Choose(now time.Time, current consensus.Peer) Route {
	r.mu.Lock()
	defer r.mu.Unlock()
	other := r.other(now, current)
	p := r.peers[current]
	if !p.usable(now) || (other.Peer != "" && r.peers[other.Peer].rank() < p.rank() && now.After(r.peers[other.Peer].shunned)) {
		return other
	}
	return Route{current, p.Advert}
}

// Shun gives up a peer, and returns the best of the others, if there is any.
func (r *Routes) Shun(now time.Time, id consensus.Peer) Route {
	r.mu.Lock()
	defer r.mu.Unlock()
	if p := r.peers[id]; p != nil {
		p.shunned = now.Add(shunTime)
	}
	return r.other(now, id)
}

// other returns the nearest of the peers that are not shunned, or else the one shunned longest ago.
// But a stranger is chosen only if no trusted peer has a way, as it could keep transactions back. The
// map's order spreads nodes over peers that are as good.
func (r *Routes) other(now time.Time, except consensus.Peer) (route Route) {
	var best *peer
	trusted := false
	for _, p := range r.peers {
		trusted = trusted || (p.trusted && p.usable(now))
	}
	wait := func(p *peer) time.Duration { return max(0, p.shunned.Sub(now)) }
	for id, p := range r.peers {
		if id == except || !p.usable(now) || p.trusted != trusted {
			continue
		}
		if best == nil || wait(p) < wait(best) || (wait(p) == wait(best) && p.Distance < best.Distance) {
			best, route = p, Route{id, p.Advert}
		}
	}
	return route
}
