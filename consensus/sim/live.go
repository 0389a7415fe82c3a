package sim

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/inflate"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// Inflation is the inflation attack on live engines that run in one process and have equal power.
// It works on their networks alone. From 7 validators on, the last third vote for no leader and
// take no part in the fallback, while the validator before them is silenced. In a smaller network
// that cannot fill a round, so each primary's vertex is delayed to some of the others instead.
type Inflation struct {
	committee *committee.Committee

	mu      sync.Mutex
	active  bool
	taps    []*tap
	ignored committee.Set // the liars and the victim
	due     []func()      // what the filters have let through, to be run without the lock
}

// NewInflation prepares an attack on a network of the given size.
func NewInflation(validators int) (*Inflation, error) {
	if validators < 4 || validators > maxValidators {
		return nil, fmt.Errorf("the inflation attack needs 4 to %d validators, not %d", maxValidators, validators)
	}
	c, err := committee.New(slices.Repeat([]int64{1}, validators))
	return &Inflation{committee: c}, err
}

// Wrap returns the network to give to one node's engines. Nodes count from 0.
func (a *Inflation) Wrap(node int, network consensus.Network) consensus.Network {
	n := a.committee.Size()
	victim, large := n-1-(n-1)/3, n >= inflate.MinValidators
	if large && node < victim {
		return network
	}
	t := &tap{Network: network, attack: a, victim: large && node == victim, liar: large && node > victim}
	a.locked(func() { a.taps = append(a.taps, t) })
	return t
}

// Run attacks until ctx ends. leaderTimeout is the validators' [consensus.Tuning.LeaderTimeout].
func (a *Inflation) Run(ctx context.Context, leaderTimeout time.Duration) {
	each := func(active bool, do func(*inflate.Filter)) {
		a.locked(func() {
			a.active = active
			for _, t := range a.taps {
				do(&t.filter)
			}
		})
	}
	defer each(false, (*inflate.Filter).Release)
	ticker := time.NewTicker(2 * leaderTimeout)
	defer ticker.Stop()
	for ctx.Err() == nil {
		each(true, (*inflate.Filter).Tick)
		select {
		case <-ticker.C:
		case <-ctx.Done():
		}
	}
}

func (a *Inflation) locked(do func()) {
	a.mu.Lock()
	do()
	due := a.due
	a.due = nil
	a.mu.Unlock()
	if len(due) > 0 {
		// A handler may block, and a sender must not.
		go func() {
			for _, pass := range due {
				pass()
			}
		}()
	}
}

// tap implements [consensus.Network] around one attacked or lying node.
type tap struct {
	consensus.Network
	attack       *Inflation
	victim, liar bool
	epoch        uint64
	filter       inflate.Filter
}

// intercept reports whether the attack has taken the packet; if so it calls pass later, or never.
func (t *tap) intercept(p consensus.Packet, outbound, published bool, pass func()) (taken bool) {
	m, err := wire.Peek(wire.Frame(p))
	a, epoch := t.attack, wire.EpochOf(wire.Frame(p))
	a.locked(func() {
		// A node publishes no vertices but its own, which is how the tap learns who it is.
		if v, ok := m.(*wire.Vertex); ok && published && epoch != t.epoch {
			t.epoch, t.filter = epoch, inflate.Filter{Committee: a.committee, Self: v.Author, Obstruct: t.liar, Split: !t.liar && !t.victim}
			if t.liar || t.victim {
				a.ignored.Add(v.Author)
			}
		}
		if taken = a.active && err == nil && epoch == t.epoch; !taken || t.victim {
			return
		}
		t.filter.Liars = a.ignored
		if later := func() { a.due = append(a.due, pass) }; outbound {
			t.filter.Outbound(m, later)
		} else {
			t.filter.Inbound(m, later)
		}
	})
	return taken
}

func (t *tap) Publish(p consensus.Packet) {
	if pass := func() { t.Network.Publish(p) }; !t.intercept(p, true, true, pass) {
		pass()
	}
}

func (t *tap) Send(to consensus.Peer, p consensus.Packet) {
	if pass := func() { t.Network.Send(to, p) }; !t.intercept(p, true, false, pass) {
		pass()
	}
}

func (t *tap) Handle(handler func(consensus.Peer, consensus.Packet) error) {
	if handler == nil {
		t.Network.Handle(nil)
		return
	}
	t.Network.Handle(func(from consensus.Peer, p consensus.Packet) error {
		if t.intercept(p, false, false, func() { _ = handler(from, p) }) {
			return nil
		}
		return handler(from, p)
	})
}
