package core

import (
	"github.com/lifefin/lifefin/consensus/internal/dag"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// propose signs the next vertex if one is due, and reports whether it changed anything.
func (c *Core) propose(source Source) bool {
	if c.fallback.Decision() != nil {
		return false
	}
	if c.last.Round == 0 {
		// A PoST needs a vertex, so the first is signed even in the fallback.
		if !c.fallback.Entered() && (c.tooLate() || !c.due(source)) {
			return false
		}
		c.sign(&wire.Vertex{Ref: wire.Ref{Round: c.dag.First()}, Origin: c.origin}, source)
		return true
	}
	if c.fallback.Entered() || c.tooLate() || c.dag.QuorumRound() < c.last.Round || !c.due(source) {
		return false
	}

	if c.leftBehind() {
		return false
	}
	// There is no point in waiting for a leader if even the next round is over the budget.
	if c.overRounds(c.last.Round + 1) {
		return c.pause("rounds")
	}
	plan, ok := c.rule.Plan(c.turn())
	if !ok {
		c.paused = false
		return false
	}
	if c.overRounds(plan.Round) {
		return c.pause("rounds")
	}
	parents, ok := c.dag.Parents(dag.Choice{
		Round: plan.Round, Own: c.last, Required: plan.Required,
		Shunned: c.intake.Equivocators.Union(c.intake.Indebted), Budget: c.cfg.MaxUncommittedBytes,
	})
	if !ok {
		return c.pause("bytes")
	}
	c.sign(&wire.Vertex{Ref: wire.Ref{Round: plan.Round}, Parents: parents, Timeouts: plan.Timeouts, NoVotes: plan.NoVotes}, source)
	return true
}

// leftBehind holds back a validator whose vertices the commits are passing by. Whoever cites it must fit its
// whole chain in the budget, so a chain that grew to the budget would never be cited. If commits stop, it may be needed.
func (c *Core) leftBehind() bool {
	return c.passedBy() && !c.out.Reached(c.committedAt.Add(c.cfg.resendInterval()))
}

func (c *Core) passedBy() bool {
	limit := c.cfg.MaxUncommittedBytes / 4
	return c.dag.Backlog() > limit && c.dag.PassedBy(c.last) > limit
}

func (c *Core) overRounds(round uint64) bool {
	committed := c.dag.Committed()
	return round > committed && round-committed > c.cfg.MaxUncommittedRounds
}

// due paces the rounds: at the heartbeat when idle, and at once when there is a reason.
func (c *Core) due(source Source) bool {
	pace, wait := source.Pace(), c.cfg.Heartbeat
	switch {
	case pace == Halted:
	case c.dag.QuorumRound() > c.last.Round:
		wait = 0
	case pace == Busy, len(c.dropped)+len(c.proposed) > 0, c.intake.Top() > c.last.Round, c.dag.Urgent(c.intake.Equivocators):
		wait = c.cfg.MinRoundInterval
	}
	return c.out.Reached(c.proposedAt.Add(wait))
}

// pause is reversible, unlike a PoST: a lone validator that is held back resumes when others commit.
func (c *Core) pause(cause string) bool {
	c.paused = true
	return c.complain(cause)
}

func (c *Core) complain(cause string) bool {
	complained := c.fallback.Complain()
	if complained {
		c.cause = cause
	}
	return complained
}

// idleHeartbeats is how much longer a commit may take when nothing hurries the rounds.
const idleHeartbeats = 8

// watchForStall complains once commits have stopped, whatever the cause, and whether or not a budget is spent.
func (c *Core) watchForStall(source Source) {
	if c.fallback.Entered() {
		return
	}
	wait := c.cfg.StallTimeout
	if c.fallback.Complained().Empty() && len(c.dropped)+len(c.proposed) == 0 && source.Pace() != Busy {
		wait += idleHeartbeats * c.cfg.Heartbeat
	}
	if c.out.Reached(c.committedAt.Add(wait)) {
		c.complain("stall")
	}
}

func (c *Core) sign(v *wire.Vertex, source Source) {
	// Peers take a vertex that is older than its author's first for one of an earlier run.
	v.View, v.Time = c.number, max(c.out.Now.UnixNano(), c.lastTime)
	switch {
	case v.Round < c.dag.Horizon():
		// A latecomer's first vertex can never be delivered.
	case len(c.dropped) > 0:
		v.Payload = c.dropped[0].Payload
		c.dropped[0], c.dropped = nil, c.dropped[1:]
	default:
		v.Payload, v.Lazy = source.Next(c.cfg.MaxPayload)
	}
	c.cfg.Signer.Vertex(v)
	if v.Urgent() {
		c.proposed = append(c.proposed, v)
	}
	c.last, c.lastTime, c.proposedAt = v.Ref, v.Time, c.out.Now
	c.signed = *v.Vote()
	c.paused, c.changed = false, true

	c.out.Cast(v)
	c.rule.Proposed(v)
	c.intake.Stored(v)
	c.dag.Cite(v.Parents)
}
