package abci

import (
	"slices"

	"github.com/lifefin/lifefin/abci/internal/exchange"
	"github.com/lifefin/lifefin/abci/internal/nudge"
)

// orders reports whether this node makes vertices in the epoch. Call it under mu.
func (e *epoch) orders() bool { return e != nil && e.source != nil && !e.forgotten }

// proposes reports whether it puts its own transactions in them. Call it under mu.
func (c *Chain) proposes(e *epoch) bool { return e.orders() && !c.reach.lost }

// takeRole readies the pool for an epoch. Call it under mu, before the epoch is installed.
func (c *Chain) takeRole(e *epoch) {
	// Only the first epoch after a restart can hold payloads from before it.
	if c.epoch != nil || !e.orders() {
		c.pool.Resume()
	}
	proposed := c.proposes(c.epoch)
	if !c.epoch.orders() {
		c.reach = reach{}
	}
	c.changeRole(proposed, c.proposes(e))
}

func (c *Chain) changeRole(proposed, proposes bool) {
	switch {
	case !proposes && c.config.Networks.Forward == nil:
		c.pool.DropAll("this node has stopped proposing as a validator")
	case proposed != proposes:
		c.pool.Recall()
		c.roleChanges++
		nudge.Send(c.forwarder.wake)
	case proposes:
		c.pool.Requeue()
	}
}

// forget has a validator forward its transactions, once its engine has learnt that its log is old.
func (c *Chain) forget(e *epoch) {
	c.checking.Lock()
	defer c.checking.Unlock()
	c.update(func() {
		proposed := c.proposes(e)
		e.forgotten = true
		c.pool.Resume()
		c.changeRole(proposed, false)
		c.onFate.fire()
	})
}

// maySign keeps a validator whose data and signing state may both be old from signing the chain's past
// again: a faulty app may have made it sign another block there. Those heights need it no more.
func (c *Chain) maySign(height int64) bool {
	c.mu.Lock()
	vouched, certified := c.vouched, c.certified
	c.mu.Unlock()
	if vouched || height == c.signedBefore {
		return true
	}
	peers := c.exchange.Peers()
	return height > certified && len(peers) > 0 &&
		!slices.ContainsFunc(peers, func(p exchange.Peer) bool { return p.Tip >= height })
}
