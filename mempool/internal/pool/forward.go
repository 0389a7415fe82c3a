package pool

import (
	"cmp"
	"math"
)

// forwarded stands for the payload of a transaction that a peer has taken over.
const forwarded = math.MaxUint64

// Recall starts every transaction's way again, in order. A node does so when it starts or stops
// proposing, and when it gives up the peer that it has forwarded to.
func (p *Pool) Recall() {
	mark := p.queued.head
	for _, e := range p.collect(&p.retry, &p.proposed, &p.prepared) {
		p.setSuspect(e, false)
		p.queued.insert(e, mark)
	}
	p.ordered, p.held = 0, false
}

// Unforwarded shows the transactions that no peer has taken over, in order, for as long as see is true.
func (p *Pool) Unforwarded(see func(Tx) bool) { p.queued.show(see) }

// Forwarded is like [Pool.Unforwarded], for those that one has.
func (p *Pool) Forwarded(see func(Tx) bool) { p.proposed.show(see) }

// Forward notes that a peer has taken a transaction over. It stays in the pool until it is executed.
func (p *Pool) Forward(hash Hash) {
	if e := p.entries[hash]; e != nil && e.list == &p.queued {
		e.seq = forwarded
		p.proposed.push(e)
	}
}

// Drop removes an accepted transaction for a reason. claimed is what a peer says that it was
// rewritten as, or zero. That cannot be checked, so it is no part of the [Fate], which clients follow.
func (p *Pool) Drop(hash Hash, reason string, claimed Hash) {
	if e := p.entries[hash]; e != nil && e.list != &p.checking {
		p.drop(e, drop{reason: reason, claimed: claimed})
	}
}

// Replacement returns what this node's app or a peer says that a transaction was rewritten as, or zero.
func (p *Pool) Replacement(hash Hash) Hash {
	d, _ := p.dropped.Peek(hash)
	return cmp.Or(d.replacedBy, d.claimed)
}

// Forget removes a transaction that has failed in a block and is not going to be tried again.
func (p *Pool) Forget(hash Hash) {
	if e := p.entries[hash]; e != nil && e.list != &p.checking {
		p.remove(e)
	}
}

func (l *list) show(see func(Tx) bool) {
	for e := l.head; e != nil && see(e.Tx); {
		e = e.next
	}
}
