package queue

import (
	"time"

	"github.com/lifefin/lifefin/mempool/internal/pool"
)

// Outbox is the pool during one stretch in which the node does not propose. Once that is over, the outbox looks
// empty and changes nothing, and the next one compares unequal to it.
type Outbox struct {
	q    *Queue
	term uint64
}

// Outbox returns the present one, and whether the node forwards.
func (q *Queue) Outbox() (_ Outbox, forwards bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	return Outbox{q, q.term}, q.begun && !q.proposes
}

func (o Outbox) step(change func(*pool.Pool)) {
	o.q.step(func() {
		if o.term == o.q.term && o.q.begun && !o.q.proposes {
			change(o.q.pool)
		}
	})
}

// Unforwarded shows the transactions that no peer has taken over, in order, for as long as see is true.
func (o Outbox) Unforwarded(see func(pool.Tx) bool) {
	o.step(func(p *pool.Pool) { p.Unforwarded(see) })
}

// Forwarded is like [Outbox.Unforwarded], for those that one has.
func (o Outbox) Forwarded(see func(pool.Tx) bool) { o.step(func(p *pool.Pool) { p.Forwarded(see) }) }

// Forward notes that a peer has taken transactions over.
func (o Outbox) Forward(hashes []pool.Hash) {
	o.step(func(p *pool.Pool) {
		for _, hash := range hashes {
			p.Forward(hash)
		}
	})
}

// Recall has every transaction forwarded again.
func (o Outbox) Recall() { o.step((*pool.Pool).Recall) }

// Holds reports whether a transaction still waits.
func (o Outbox) Holds(hash pool.Hash) (holds bool) {
	o.step(func(p *pool.Pool) { holds = p.Holds(hash) })
	return holds
}

// Forget removes a transaction that has failed in a block for the last time.
func (o Outbox) Forget(hash pool.Hash) { o.step(func(p *pool.Pool) { p.Forget(hash) }) }

// Drop removes a transaction because a peer says so. claimed is what the peer says that it was rewritten as, or zero.
func (o Outbox) Drop(hash pool.Hash, reason string, claimed pool.Hash) {
	o.step(func(p *pool.Pool) { p.Drop(hash, reason, claimed) })
}

// MinBlockInterval returns the shortest time between the epoch's blocks.
func (q *Queue) MinBlockInterval() time.Duration {
	return read(q, func() time.Duration { return q.minBlockInterval })
}

// Trace returns a transaction's fate, what the app or a peer has rewritten it as, and that one's fate. An unknown
// one has a Stage of 0.
func (q *Queue) Trace(hash pool.Hash) (fate pool.Fate, replacedBy pool.Hash, replacement pool.Fate) {
	q.mu.Lock()
	defer q.mu.Unlock()
	fate, _ = q.pool.Fate(hash)
	replacedBy = q.pool.Replacement(hash)
	replacement, _ = q.pool.Fate(replacedBy)
	return fate, replacedBy, replacement
}
