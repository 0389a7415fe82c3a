package core

import (
	"slices"
	"time"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/fallback"
	"github.com/lifefin/lifefin/consensus/internal/leaders"
	"github.com/lifefin/lifefin/consensus/internal/store"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// maxPatience is the most that the wait for one validator's PoST is multiplied by.
const maxPatience = 16

// commitLeaders reports whether it committed any.
func (c *Core) commitLeaders() bool {
	if c.rule.Decide(); !c.commit() && !c.adopt() {
		return false
	}
	c.collect()
	return true
}

func (c *Core) collect() {
	c.rule.Collect()
	c.intake.Collect()
}

// commit delivers the rounds that are decided, and reports whether there were any.
func (c *Core) commit() (some bool) {
	for round, ok := c.sequence.Next(); ok; round, ok = c.sequence.Next() {
		c.commitRound(round)
		some = true
	}
	return some
}

func (c *Core) commitRound(round leaders.Round) {
	vertices, time := c.dag.Commit(round.Committed)
	c.deliver(store.Commit{
		Round: c.dag.Committed(), Leader: round.Credit(c.cfg.Committee, vertices), Time: time,
		Vertices: vertices, Indirect: round.Indirect,
	})
}

func (c *Core) deliver(commit store.Commit) {
	c.time = max(c.time, commit.Time)
	commit.View, commit.Index, commit.Time = c.number, c.commits, c.time
	c.commits++
	c.delivered = append(c.delivered, commit)
	c.committedAt, c.changed = c.out.Now, true

	c.proposed = slices.DeleteFunc(c.proposed, func(own *wire.Vertex) bool {
		_, delivered := slices.BinarySearchFunc(commit.Vertices, own, func(a, b *wire.Vertex) int { return a.Compare(b.Ref) })
		collected := !delivered && own.Round < c.dag.Horizon()
		if collected {
			c.dropped = append(c.dropped, own)
		}
		return delivered || collected
	})
}

// close ends the view once the decision's history is here, and reports whether it changed anything.
func (c *Core) close() bool {
	d := c.fallback.Decision()
	if d == nil {
		return false
	}
	decided := d.Refs()
	if !c.closing {
		c.closing = true
		c.intake.PinDecision(decided)
		// Nothing more is cited in this view, so nobody will have to follow this floor.
		c.dag.Agree(wire.MaxRound)
		c.collect()
		return true
	}
	for _, r := range decided {
		if !c.dag.Holds(r) {
			return false
		}
	}
	closing, backlog := fallback.Close(c.cfg.Committee, d), c.dag.Backlog()
	c.rule.Close(decided)
	c.commit()
	// The round after the highest has no quorum, and no other use.
	c.deliver(store.Commit{
		Round: closing.Round + 1, Leader: closing.Leader, Time: closing.Time, Vertices: c.dag.Deliver(decided),
		Closing: &store.Closing{
			Cause: c.cause, Started: c.fallback.EnteredAt(), Duration: c.out.Now.Sub(c.fallback.EnteredAt()),
			BytesFreed: backlog, Members: closing.Members,
		},
	})
	c.rememberClosing()
	c.adjustPatience(closing.Members)
	c.proposed, c.dropped = nil, append(c.proposed, c.dropped...)

	c.closed = append(c.closed, c.checkpoint())
	c.startView(store.Checkpoint{
		View: c.number + 1, First: closing.Round + 2, Origin: d.Claim().Ref.Digest, Equivocators: c.intake.Equivocators,
	}, nil)
	c.replayEarlyMessages()
	return true
}

func (c *Core) rememberClosing() {
	record := c.delivered[len(c.delivered)-1]
	record.Vertices = nil
	// A fresh slice, since snapshots share the old one.
	c.closings = append(slices.Clone(c.closings[max(0, len(c.closings)+1-store.RecentFallbacks):]), record)
}

func (c *Core) basePatience() time.Duration { return c.cfg.LeaderTimeout / 2 }

// adjustPatience waits longer next time for a live validator that this fallback left out. A fixed
// wait would either starve a distant validator or make every fallback slow when one is down.
func (c *Core) adjustPatience(members committee.Set) {
	for validator := range c.cfg.Committee.Everyone().Minus(members).All() {
		if seen := c.progress[validator]; validator == c.cfg.Signer.Self || seen.heard && seen.view+1 >= c.number {
			c.patience[validator] = min(2*c.patience[validator], maxPatience*c.basePatience())
		} else {
			c.patience[validator] = c.basePatience()
		}
	}
}
