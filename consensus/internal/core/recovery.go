package core

import (
	"time"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/intake"
	"github.com/lifefin/lifefin/consensus/internal/outbox"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

const (
	// farAhead is the lead, in rounds, that fetching parent by parent would not make up.
	farAhead = 8
	// maxSyncPages ends a sync with one peer, which may be dragging it out.
	maxSyncPages = 16
	// maxEarly limits the next view's messages kept for each signer.
	maxEarly = 32
)

// position is the furthest that a validator has been seen.
type position struct {
	heard bool
	view  uint32
	round uint64
}

type early struct {
	from    outbox.Peer
	message wire.Message
}

// recovery makes up for what the network loses.
type recovery struct {
	progress    []position
	behindSince time.Time

	sync        wire.Sync
	syncPages   int
	syncedAt    time.Time
	syncedAfter uint64 // the last committed round, at that time

	nextResend time.Time
	lastSeen   position // this validator's own, at the last resend

	// early holds the next view's messages, since validators do not close a view at one instant.
	// The last bucket is for certificates.
	early         [][]early
	earlyVertices []int
}

func newRecovery(n int) recovery {
	return recovery{progress: make([]position, n), early: make([][]early, n+1), earlyVertices: make([]int, n+1)}
}

func (c *Core) noteProgressOf(m wire.Message) {
	signer, ok := wire.SignerOf(m)
	if !ok {
		return
	}
	now := position{heard: true, view: m.InView()}
	switch m := m.(type) {
	case *wire.Vertex:
		now.round = m.Round
	case *wire.Tips:
		if !m.Evidence {
			now.round = m.Refs[0].Round
		}
	}
	if was := c.progress[signer]; now.view > was.view || now.view == was.view && now.round >= was.round {
		c.progress[signer] = now
	}
}

// behind reports that a correct validator is far ahead, so that vertices signed now would be wasted.
func (c *Core) behind() bool {
	var ahead committee.Set
	for validator, p := range c.progress {
		if p.view > c.number || p.view == c.number && p.round > c.dag.QuorumRound()+farAhead {
			ahead.Add(validator)
		}
	}
	return c.cfg.Committee.Third(ahead)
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

// recover syncs when this validator is behind, and resends when it is stuck.
func (c *Core) recover() {
	interval := c.cfg.resendInterval()
	if !c.behind() {
		c.behindSince = time.Time{}
	} else {
		if c.behindSince.IsZero() {
			c.behindSince = c.out.Now
		}
		if c.out.Reached(c.behindSince.Add(c.cfg.fetchGrace())) && c.out.Reached(c.syncedAt.Add(interval/2)) {
			c.requestSync(outbox.AnyPeer)
			c.out.Reached(c.syncedAt.Add(interval / 2))
		}
	}
	if !c.out.Reached(c.nextResend) {
		return
	}
	c.nextResend = c.out.Now.Add(interval)
	c.out.Reached(c.nextResend)
	c.out.Sync = true // peers can fetch only what is on disk

	here := position{true, c.number, c.last.Round}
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
	if stuck && c.out.Now.Sub(c.syncedAt) >= interval/2 {
		c.requestSync(outbox.AnyPeer)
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

// takeTips takes evidence only as the answer to a recent sync, so that neither a replay nor a
// liar's offer has a healthy validator fetch anything.
func (c *Core) takeTips(from outbox.Peer, m *wire.Tips) {
	switch {
	case c.intake.Equivocators.Has(m.Signer):
	case !m.Evidence:
		c.intake.Pin(intake.ForTip, m.Signer, from, m.Refs)
	case m.After == c.dag.Committed() && m.After == c.syncedAfter:
		c.intake.Pin(intake.ForEvidence, m.Signer, from, m.Refs)
	}
}

func (c *Core) requestSync(route outbox.Route) {
	c.sync = wire.Sync{View: c.number, ID: uint64(c.out.Now.UnixNano()), Round: max(c.dag.QuorumRound(), c.dag.First())}
	c.syncPages = 0
	c.out.Send(route, c.syncPage())
}

func (c *Core) continueSync(from outbox.Peer, m *wire.More) {
	forward := wire.Ref{Round: m.Round, Author: m.Author}.Compare(wire.Ref{Round: c.sync.Round, Author: c.sync.Author}) > 0
	if m.ID != c.sync.ID || m.View != c.sync.View || !forward || m.Round > c.dag.QuorumRound()+intake.Window {
		return
	}
	if c.syncPages++; c.syncPages >= maxSyncPages {
		c.requestSync(outbox.AnyPeer)
		return
	}
	c.sync.Round, c.sync.Author = m.Round, m.Author
	c.out.SendTo(from, c.syncPage())
}

func (c *Core) syncPage() *wire.Sync {
	c.syncedAt, c.syncedAfter = c.out.Now, c.dag.Committed()
	page := c.sync
	page.Committed, page.Have = c.dag.Committed(), c.dag.Rounds()
	return &page
}
