package abci

import (
	"slices"

	"github.com/lifefin/lifefin/abci/internal/exchange"
	"github.com/lifefin/lifefin/abci/internal/nudge"
)

// proposes reports whether this node puts its own transactions in the epoch's DAG. Call it under mu.
func (e *epoch) proposes() bool { return e != nil && e.source != nil && !e.forgotten }

// takeRole readies the pool for an epoch. Call it under mu, before the epoch is installed.
func (c *Chain) takeRole(e *epoch) {
	// Only the first epoch after a restart can hold payloads from before it.
	if c.epoch != nil || !e.proposes() {
		c.pool.Resume()
	}
	c.changeRole(c.epoch.proposes(), e.proposes())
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
		e.forgotten = true
		c.pool.Resume()
		c.changeRole(true, false)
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
