package core

import (
	"time"

	"github.com/lifefin/lifefin/consensus/internal/intake"
	"github.com/lifefin/lifefin/consensus/internal/outbox"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// maxEarly limits the next view's messages kept for each signer.
const maxEarly = 32

type early struct {
	from    outbox.Peer
	message wire.Message
}

// recovery makes up for what the network loses.
type recovery struct {
	nextResend time.Time
	lastSeen   position // this validator's own, at the last resend

	// early holds the next view's messages, since validators do not close a view at one instant.
	// The last bucket is for certificates.
	early         [][]early
	earlyVertices []int
}

func newRecovery(n int) recovery {
	return recovery{early: make([][]early, n+1), earlyVertices: make([]int, n+1)}
}

func (c *Core) keepForNextView(from outbox.Peer, m wire.Message) {
	bucket, limit := len(c.early)-1, maxEarly+2*len(c.early)
	if signer, ok := wire.SignerOf(m); ok {
		bucket, limit = signer, maxEarly
	}
	if _, ok := m.(*wire.Vertex); ok {
		if c.earlyVertices[bucket]++; c.earlyVertices[bucket] > 2 {
			return
		}
	}
	if len(c.early[bucket]) < limit {
		c.early[bucket] = append(c.early[bucket], early{from, m})
	}
}

func (c *Core) replayEarlyMessages() {
	for bucket, messages := range c.early {
		for _, e := range messages {
			c.dispatch(e.from, e.message)
		}
		c.early[bucket], c.earlyVertices[bucket] = nil, 0
	}
}

// recover resends and syncs when this validator is stuck.
func (c *Core) recover() {
	interval := c.cfg.resendInterval()
	c.askForHorizons()
	if !c.out.Reached(c.nextResend) {
		return
	}
	c.nextResend = c.out.Now.Add(interval)
	c.out.Reached(c.nextResend)
	c.out.Sync = true // peers can fetch only what is on disk

	here := position{c.number, c.last.Round}
	if c.forgotten {
		here.round = c.dag.Committed()
	}
	stuck := here == c.lastSeen
	c.lastSeen = here
	if !c.out.Silent {
		c.resend(stuck)
	} else if !c.forgotten {
		c.out.Send(outbox.Regossip, c.question())
	}
	if stuck {
		c.probe()
	}
	if (stuck || c.lagging()) && c.out.Now.Sub(c.committedAt) >= interval {
		c.askForCommits()
	}
}

func (c *Core) resend(stuck bool) {
	c.rule.Resend(stuck)
	c.fallback.Resend(c.paused || stuck || !c.out.Now.Before(c.committedAt.Add(c.cfg.StallTimeout)))
	if stuck && c.last.Round > 0 {
		c.out.Send(outbox.Regossip, c.cfg.Signer.Tip(c.number, c.last))
		// Others may have certified it while their echoes were lost, and then nothing cites it here.
		c.intake.Pin(intake.ForTip, c.cfg.Signer.Self, "", []wire.Ref{c.last})
	}
}
