package abci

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
		nudge(c.forwarder.wake)
	case proposes:
		c.pool.Requeue()
	}
}
