package core

import (
	"time"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/dag"
	"github.com/lifefin/lifefin/consensus/internal/outbox"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// impatience is how many rounds may pass without a commit before every primary is awaited again.
// Liveness needs three correct primaries in a row, and the guesses about who is absent can be wrong.
const impatience = 8

// timedRounds is how many rounds' timers are kept. Older ones count as expired.
const timedRounds = 64

// presence guesses who is running. It shapes only whom a round waits for.
type presence struct {
	present committee.Set
	// via is the peer that brought each validator's newest vertex.
	via []outbox.Peer
}

func newPresence(n int) presence { return presence{via: make([]outbox.Peer, n)} }

func (c *Core) notePresence(from outbox.Peer, m wire.Message) {
	signer, ok := wire.SignerOf(m)
	if !ok {
		return
	}
	seen := c.progress[signer]
	v, isVertex := m.(*wire.Vertex)
	if !seen.heard || isVertex && (v.View > seen.view || v.View == seen.view && v.Round > seen.round) {
		c.present.Add(signer)
		c.via[signer] = from
	}
}

// Disconnected stops the wait for the validators that were heard through a peer, until their next vertex.
func (c *Core) Disconnected(peer outbox.Peer) {
	for validator, via := range c.via {
		if via == peer {
			c.present = c.present.Minus(committee.SetOf(validator))
		}
	}
}

// noteQuorums starts the leader timer of each round that has gained a quorum.
func (c *Core) noteQuorums() {
	for c.quorumRound < c.dag.QuorumRound() {
		c.quorumRound++
		c.quorumAt[c.quorumRound], c.grownAt = c.out.Now, c.out.Now
		delete(c.quorumAt, c.quorumRound-timedRounds)
	}
}

func (c *Core) waited(round uint64, wait time.Duration) bool {
	at, recent := c.quorumAt[round]
	return !recent || c.out.Reached(at.Add(wait))
}

func (c *Core) turn() dag.Turn {
	leaders, running := c.schedule.Leaders(), c.present.Union(committee.SetOf(c.cfg.Signer.Self))
	awaited := leaders.Intersect(running).Minus(c.intake.Equivocators)
	for leader := range awaited.All() {
		// Quick rounds try a distant leader again every second or so, and must not wait for it each time.
		if tip := c.dag.Tip(leader); tip != nil && tip.Round+farAhead < c.dag.QuorumRound() && leader != c.cfg.Signer.Self {
			awaited = awaited.Minus(committee.SetOf(leader))
		}
	}
	ignored := c.cfg.Committee.Everyone().Minus(awaited)
	if c.dag.QuorumRound() > c.dag.Committed()+impatience {
		ignored = c.intake.Equivocators
	}
	return dag.Turn{
		Last: c.last, Leaders: leaders, Ignored: ignored,
		Expired: func(round uint64) bool { return c.waited(round, c.cfg.LeaderTimeout) },
		Gathered: func(round uint64, ready func(int) bool) bool {
			for leader := range awaited.All() {
				// This validator's own vertex is missing only from a round that it passed.
				if !ready(leader) && (leader != c.cfg.Signer.Self || c.last.Round == round) {
					return round < c.dag.QuorumRound() || c.waited(round, c.cfg.leaderGrace())
				}
			}
			return true
		},
	}
}
