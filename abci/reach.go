package abci

import (
	"time"

	"github.com/lifefin/lifefin/internal/base/rules"
)

// reachTimeout is how long the chain may go on without a validator before that hands its transactions to a peer.
const reachTimeout = 5 * time.Second

// reach judges whether a validator's payloads can get into blocks. They cannot if its round trip to the others
// takes longer than an epoch or than dedup_window blocks, or while it is catching up. Both are counted in
// blocks, which may be milliseconds apart. It is local, and shapes no block.
type reach struct {
	// at and height are the time and the last batch when a vertex of its own was last ordered in good time.
	at     time.Time
	height int64
	lost   bool
}

// ordered takes a vertex of its own that was ordered after that batch, with the highest report so far.
func (r *reach) ordered(now time.Time, height, report int64, set *rules.Set) {
	if height-report <= max(set.DedupWindow, 2*maxBacklog(set)) {
		r.at, r.height = now, height
	}
}

// missed reports that the chain has come to that height without the validator. A stall misses nobody.
func (r *reach) missed(now time.Time, height int64, set *rules.Set) bool {
	if r.at.IsZero() {
		r.at, r.height = now, height
	}
	return now.Sub(r.at) > reachTimeout && height-r.height > maxBacklog(set)
}

// judgeReach has a validator forward its transactions for as long as it is out of reach. It still makes vertices.
func (c *Chain) judgeReach() {
	c.mu.Lock()
	e := c.epoch
	// Until the payloads from before a restart are counted, the pool cannot tell which are on their way.
	judged := e.orders() && e.source.ready
	lost := judged && c.reach.missed(time.Now(), c.state.Height, e.rules)
	turns := judged && lost != c.reach.lost
	c.mu.Unlock()
	if !turns {
		return
	}
	c.checking.Lock()
	defer c.checking.Unlock()
	c.update(func() {
		if c.epoch.orders() {
			c.changeRole(!c.reach.lost, !lost)
			c.reach.lost = lost
		}
	})
	if lost {
		c.log.Warn("this validator's vertices come too late for the chain's blocks, so it forwards its transactions to a peer")
	} else {
		c.log.Info("this validator's vertices come in time again, so it proposes its transactions itself")
	}
}
