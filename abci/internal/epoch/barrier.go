package epoch

import (
	"context"

	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/mempool"
)

// Barrier returns once this node has executed every block that any node had executed when it was called. The
// chain must have started.
//
// A report above the height at the call is in a payload that was made after it. The commit that delivers
// that payload is thus later than all that any node had then, and so are the blocks decided from there on.
func (m *Manager) Barrier(ctx context.Context) error {
	h := m.config.History
	var (
		height = h.Height()
		epoch  *ledger.Epoch
		// Reports up to stale may be from before the call. target is the last height decided when a later one was seen.
		stale, target int64
		fresh         bool
	)
	for {
		state, executed := h.State.Watch()
		e, changed := m.current.Watch()
		if e.Epoch != nil && !e.Orders {
			return mempool.ErrNotValidator
		}
		// Until a quorum has vouched for the log, the DAG may hold any report from a run that was lost.
		if e.Epoch != nil && m.signed.Load() {
			made := e.Maker.Status()
			// Orders changes only at the executor's next turn, and these reports may be the lost run's already.
			if e.source.forgotten.Load() {
				return mempool.ErrNotValidator
			}
			if made.Recovered {
				if epoch != e.Epoch {
					// After a rollback, the log holds reports of heights that this run has yet to reach.
					epoch, stale, fresh = e.Epoch, max(height, made.Reported, m.config.SignedBefore), false
				}
				if !fresh && made.Reported > stale {
					target, fresh = made.Decided, true
				}
				// If the epoch ends by then, others may have been in a later one already, so it starts again there.
				if fresh && state.Height >= target && !e.Over(state) {
					return nil
				}
			}
		}
		if err := h.State.Err(); err != nil {
			return err
		}
		select {
		case <-executed:
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
