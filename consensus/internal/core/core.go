// Package core is one validator's consensus as a pure state machine. Messages, payloads and time
// go in; what to persist, send and deliver comes out. It has no goroutines, locks, clocks, I/O or
// randomness, so the node and the simulator drive the very same code.
package core

import (
	"time"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/fin"
	"github.com/lifefin/lifefin/consensus/internal/leaders"
	"github.com/lifefin/lifefin/consensus/internal/outbox"
	"github.com/lifefin/lifefin/consensus/internal/store"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// Tuning mirrors consensus.Tuning, which documents it.
type Tuning struct {
	MaxUncommittedBytes  int64
	MaxUncommittedRounds uint64
	StallTimeout         time.Duration
	Heartbeat            time.Duration
	MinRoundInterval     time.Duration
	LeaderTimeout        time.Duration
}

// Config describes one validator in one epoch.
type Config struct {
	Committee *committee.Committee
	Signer    wire.Signer
	Epoch     wire.Digest
	// Sailfish chooses that protocol over Mysticeti.
	Sailfish   bool
	GCDepth    uint64
	GCWindow   time.Duration
	MaxPayload int
	Tuning
	// PeerBudget and PeerRounds are the largest budgets that a correct validator may have.
	PeerBudget int64
	PeerRounds uint64
	// Coin is nil for the keyless coin.
	Coin fin.Coin
	// Forgotten mirrors consensus.Config.Forgotten.
	Forgotten bool
	// Reckless makes a simulated liar, which signs whatever else its key has signed.
	Reckless bool
}

// AccountCap is the most undelivered data that one account can make this validator keep.
func (c Config) AccountCap() int64 {
	return max(c.MaxUncommittedBytes, c.PeerBudget) + 4*c.maxVertex()
}

func (c Config) maxVertex() int64 { return wire.MaxVertexSize(c.Committee.Size(), c.MaxPayload) }

// maxFloorLag bounds the floor's lag where the round budget is lifted.
const maxFloorLag = 1024

// floorLag is the round budget: correct validators with a third of the power had committed within
// that many rounds of any round with a quorum, so the rest can get those commits from them.
func (c Config) floorLag() uint64 { return min(max(c.MaxUncommittedRounds, c.PeerRounds), maxFloorLag) }

// resendInterval is longer than a quiet round, so that nothing is repeated when nothing is wrong.
func (c Config) resendInterval() time.Duration { return 2 * c.Heartbeat }

// leaderGrace is the wait for leaders other than the primary: long enough for jitter, and short
// enough that a distant one is passed over.
func (c Config) leaderGrace() time.Duration { return c.LeaderTimeout / 20 }

// fetchGrace allows for vertices that merely took a longer path.
func (c Config) fetchGrace() time.Duration { return c.LeaderTimeout / 5 }

// Pace mirrors consensus.Pace, which documents it.
type Pace uint8

// The paces.
const (
	Idle Pace = iota
	Busy
	Halted
)

// Source supplies payloads. The core asks for one only when it signs a vertex.
type Source interface {
	Pace() Pace
	Next(maxBytes int) (payload []byte, lazy bool)
}

// Ready is the work that one [Core.Flush] leaves to its driver, which must keep Readys in order.
//
// If Sync is set, Writes and all earlier ones go to disk, synced, BEFORE Sends go out and Commits
// are delivered. Otherwise Writes may wait for a later sync. A crash may lose a tail of the Readys,
// but never part of one.
type Ready struct {
	Writes  []store.Write
	Sync    bool
	Sends   []outbox.Send
	Commits []store.Commit
	// Wake is when to flush again if nothing arrives first.
	Wake time.Time
}

// Core is one validator in one epoch.
type Core struct {
	cfg Config
	out outbox.Outbox
	*view

	commits uint64
	time    int64
	// proposed are own urgent payloads in this view's DAG; dropped ones wait to be proposed again.
	proposed, dropped []*wire.Vertex
	proposedAt        time.Time

	patience []time.Duration
	born     []int64
	closings []store.Commit
	schedule *leaders.Schedule
	presence
	memory
	recovery
	syncer

	delivered []store.Commit
	closed    []*store.Checkpoint // of the views that ended since the last flush
	changed   bool                // the checkpoint needs writing
}

// New starts an epoch, or resumes it from what [store.Load] found.
func New(cfg Config, saved *store.Saved, now time.Time) *Core {
	n := cfg.Committee.Size()
	c := &Core{cfg: cfg, patience: make([]time.Duration, n), born: make([]int64, n), recovery: newRecovery(n), presence: newPresence(n)}
	c.syncer, c.memory = newSyncer(n, cfg.Signer.Self), newMemory(n, now)
	c.out.Now, c.out.Silent, c.forgotten = now, true, cfg.Forgotten
	for i := range c.patience {
		c.patience[i] = c.basePatience()
	}
	c.patience[cfg.Signer.Self] *= maxPatience // a distant validator's own PoST is the last it delivers
	if saved == nil {
		c.schedule = leaders.NewSchedule(cfg.Committee, nil)
		c.startView(store.Checkpoint{First: 1, Origin: cfg.Epoch}, nil)
	} else {
		c.restore(saved)
	}
	c.startRecall()
	// Whatever peers sent before this engine existed is lost.
	c.startSync()
	c.nextResend = now.Add(cfg.resendInterval())
	return c
}

// Step takes one message that is not a request. Its effects come out of the next flush.
func (c *Core) Step(now time.Time, from outbox.Peer, verified wire.Verified) {
	c.out.Now = now
	m := verified.Message()
	c.notePresence(from, m)
	c.noteProgressOf(m)
	if c.recall(from, m) {
		return
	}
	if end, ok := m.(*wire.More); ok {
		c.endPage(from, end)
		return
	}
	if m.InView() == c.number+1 {
		c.keepForNextView(from, m)
	}
	if m.InView() == c.number {
		c.dispatch(from, m)
	}
	// A page of sync goes straight on with the next view.
	for _, closing := m.(*wire.Decision); closing; {
		closing = c.settle() || c.close()
	}
}

// Flush applies every rule that can fire, signs what is due, and returns the resulting work.
func (c *Core) Flush(now time.Time, source Source) Ready {
	c.out.Now = now
	for c.advance(source) {
	}
	c.intake.Trip, c.intake.Syncing = c.trip(), c.lagging()
	c.intake.Fetch()
	c.catchUp()
	c.recover()
	return c.ready()
}

// settle takes in the certificates that votes have formed, and reports whether anything committed.
func (c *Core) settle() bool {
	for certs := c.rule.Certified(); len(certs) > 0; certs = c.rule.Certified() {
		for _, cert := range certs {
			c.intake.Certify(cert)
		}
	}
	c.noteQuorums()
	return c.commitLeaders()
}

// advance reports whether it did something that may let another rule fire.
func (c *Core) advance(source Source) bool {
	if c.settle() {
		return true
	}
	c.rule.Tick(c.turn())
	if c.out.Silent {
		return c.close() || c.speakIfRecalled()
	}
	c.watchForStall(source)
	c.fallback.Run(c.last, c.lastTime)
	return c.close() || c.propose(source)
}

func (c *Core) ready() Ready {
	rd := Ready{Sync: c.out.Sync || len(c.delivered) > 0, Sends: c.out.Sends, Commits: c.delivered, Wake: c.out.Wake}
	for _, m := range c.out.Kept {
		rd.Writes = store.AppendMessage(rd.Writes, c.cfg.Signer.Domain, m)
	}
	for i := range c.delivered {
		rd.Writes = append(rd.Writes, c.delivered[i].Write())
	}
	for _, closed := range c.closed {
		rd.Writes = append(rd.Writes, closed.Write())
	}
	if c.changed {
		rd.Writes = append(rd.Writes, c.checkpoint().Write())
	}
	c.out = outbox.Outbox{Now: c.out.Now, Silent: c.out.Silent}
	c.delivered, c.closed, c.changed = nil, nil, false
	return rd
}
