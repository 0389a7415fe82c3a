package queue

import "github.com/lifefin/lifefin/mempool/internal/pool"

// The proposer calls this file's methods, so they do not call [Config.Changed].

// Peek returns the transaction that [Queue.Propose] would take first.
func (q *Queue) Peek() (pool.Tx, bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.pool.Peek()
}

// Propose hands prepared transactions to payload seq, in order, for as long as take accepts them.
func (q *Queue) Propose(seq uint64, take func(pool.Tx) bool) {
	q.step(func() { q.pool.Propose(seq, take) })
}

// Ordered notes that the DAG has delivered every payload up to seq.
func (q *Queue) Ordered(seq uint64) { q.step(func() { q.pool.Ordered(seq) }) }

// Release notes that the blocks have finished with the payloads up to seq. Those from late on, unless that
// is 0, were left out for being late.
func (q *Queue) Release(seq, late uint64) {
	q.step(func() {
		if late == 0 {
			q.pool.Release(seq)
		} else {
			q.pool.Release(late - 1)
			q.pool.Expire(seq)
		}
		if q.pool.Retrying() {
			q.Stale.Notify()
		}
	})
}

// Recovering reports that transactions from before a restart wait for [Queue.Resume].
func (q *Queue) Recovering() bool { return read(q, q.pool.Recovering) }

// Reclaim notes that payload seq, from before the restart, carries a transaction. Call it in their order.
func (q *Queue) Reclaim(seq uint64, hash pool.Hash) { q.step(func() { q.pool.Reclaim(seq, hash) }) }

// Resume ends the recovery: whatever was not reclaimed is in no payload.
func (q *Queue) Resume() { q.step(q.pool.Resume) }
