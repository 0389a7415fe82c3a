package queue

import (
	"fmt"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"

	"github.com/lifefin/lifefin/mempool/internal/pool"
)

// One goroutine calls this file's methods: the one that executes blocks.

// CatchUp takes out of a restored pool what the blocks up to last have executed since its journal was written.
// The node holds them from base on.
func (q *Queue) CatchUp(base, last int64, read func(height int64) ([]pool.Hash, []*abcitypes.ExecTxResult, error)) error {
	first, waiting := q.height+1, q.Recovering()
	for height := max(first, base); waiting && height <= last; height++ {
		hashes, results, err := read(height)
		if err != nil {
			return err
		}
		q.step(func() { q.pool.Executed(hashes, results) })
	}
	q.update(func() {
		if q.height = last; waiting && first < base {
			q.pool.DropAll(fmt.Sprintf("this node lacks blocks %d to %d, which may have executed it: look it up elsewhere", first, base-1))
		}
	})
	return nil
}

// BeginEpoch readies the pool for an epoch: whatever is in no block starts its way again.
func (q *Queue) BeginEpoch(limits pool.Limits, minBlockInterval time.Duration, proposes bool) {
	q.update(func() {
		// Only the first epoch after a restart can hold payloads from before it.
		if q.begun {
			q.pool.Resume()
		}
		if proposes && q.proposes {
			q.pool.Requeue()
		}
		q.setRole(proposes)
		q.begun, q.minBlockInterval = true, minBlockInterval
		q.pool.SetLimits(limits)
		q.remind()
	})
}

// SetRole has the node propose its transactions itself from now on, or forward them.
func (q *Queue) SetRole(proposes bool) { q.update(func() { q.setRole(proposes) }) }

func (q *Queue) setRole(proposes bool) {
	if !proposes {
		q.pool.Resume()
	}
	switch {
	case !proposes && !q.config.Forwards:
		q.pool.DropAll("this node has stopped proposing as a validator")
	case proposes != q.proposes:
		q.pool.Recall()
		q.term++
		q.Outgoing.Notify()
	}
	q.proposes = proposes
}

// Connected says that the app has a new session, whose check state may be new too.
func (q *Queue) Connected() { q.step(q.remind) }

// remind asks for a recheck of whatever waits, even if nothing more arrives: clients also reach the check
// state behind the node's back, as the Cosmos SDK's gas estimates do.
func (q *Queue) remind() {
	if waiting, _ := q.pool.Size(); waiting > 0 {
		q.Stale.Notify()
	}
}

// Update takes a block that the app has committed. Hold [Queue.Lock] from before the Commit. publish runs
// in the same step, so that whoever misses a transaction in the pool finds it in the blocks.
func (q *Queue) Update(height int64, hashes []pool.Hash, results []*abcitypes.ExecTxResult, publish func()) {
	q.update(func() {
		publish()
		q.counts.Tick()
		q.pool.Executed(hashes, results)
		q.height, q.stale = height, true
		q.remind()
	})
}

// Offering reports whether [Queue.Offer] would return anything. Any goroutine may ask.
func (q *Queue) Offering() bool { return read(q, q.offering) }

func (q *Queue) offering() bool {
	if !q.proposes || !q.pool.Offering() {
		return false
	}
	app, err := q.config.App()
	return err == nil && app == q.shownTo
}

// Offer returns the next transactions for PrepareProposal. Hold [Queue.Lock] until [Queue.Prepared].
func (q *Queue) Offer() []pool.Tx {
	q.mu.Lock()
	defer q.mu.Unlock()
	if !q.offering() {
		return nil
	}
	return q.pool.Offer()
}

// Prepared takes the app's answer to an offer.
func (q *Queue) Prepared(offer []pool.Tx, answer [][]byte) {
	q.update(func() { q.pool.Prepared(offer, answer) })
}

// Drop gives up a transaction.
func (q *Queue) Drop(hash pool.Hash, reason string) {
	q.update(func() { q.pool.Drop(hash, reason, pool.Hash{}) })
}
