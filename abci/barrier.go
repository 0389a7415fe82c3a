package abci

import "context"

// Barrier returns once this node has executed every block that any node had executed when it was
// called, so a query after it is linearizable. It takes about two blocks, writes nothing and trusts no
// clock or peer. It fails with [ErrNotValidator] on a node that does not propose, and otherwise as
// [Chain.Query] does.
//
// A report above the height at the call is in a payload that was made after it. The commit that delivers
// that payload is thus later than all that any node had then, and so are the batches cut from there on.
func (c *Chain) Barrier(ctx context.Context) error {
	c.mu.Lock()
	_, err := c.usable()
	state := c.state
	c.mu.Unlock()
	if err != nil {
		return err
	}
	var (
		e *epoch
		// Reports up to stale may be from before the call. target is the last batch when a later one was seen.
		stale, target int64
		fresh         bool
	)
	waitErr := c.await(ctx, &c.onFate, func() bool {
		if c.epoch != nil && !c.epoch.orders() {
			err = ErrNotValidator
			return true
		}
		// Until a quorum has vouched for the log, the DAG may hold any report from a run that was lost.
		if c.epoch == nil || !c.epoch.source.ready || !c.vouched {
			return false
		}
		progress := c.epoch.source.progress
		if e != c.epoch {
			// After a rollback, the log holds reports of heights that this run has yet to reach.
			e, stale, fresh = c.epoch, max(state.Height, progress.Reported, c.signedBefore), false
		}
		if !fresh && progress.Reported > stale {
			target, fresh = progress.Height, true
		}
		// If the epoch ends by then, others may have been in a later one already, so it starts again there.
		return fresh && c.state.Height >= target && c.state.EpochStart == e.before.EpochStart
	})
	if waitErr != nil {
		return waitErr
	}
	return err
}
