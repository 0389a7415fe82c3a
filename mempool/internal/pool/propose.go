package pool

import (
	"fmt"

	abcitypes "github.com/cometbft/cometbft/abci/types"
)

// maxRetries bounds how often a transaction that failed out of turn, or was rejected, is proposed again.
const maxRetries = 3

// Peek returns the transaction that [Pool.Propose] would take first.
func (p *Pool) Peek() (Tx, bool) {
	// Successors of one that failed out of turn would fail too, so they wait for its retry.
	// A replacement waits for the disk, or a restart would find its original and propose that too.
	if e := p.prepared.head; e == nil || p.suspects > 0 || e.adopted && e.version > p.stored {
		return Tx{}, false
	}
	return p.prepared.head.Tx, true
}

// Propose hands prepared transactions to payload seq, in order, for as long as take accepts them.
func (p *Pool) Propose(seq uint64, take func(Tx) bool) {
	for tx, ok := p.Peek(); ok && take(tx); tx, ok = p.Peek() {
		e := p.prepared.head
		e.seq = seq
		p.proposed.push(e)
	}
}

// Ordered notes that the DAG has delivered every payload up to seq.
func (p *Pool) Ordered(seq uint64) { p.ordered = seq }

// Executed removes a block's transactions, whoever proposed them. One that failed while an earlier one
// was still waiting stays: a liar may have copied it ahead of a transaction that it depends on.
func (p *Pool) Executed(hashes []Hash, results []*abcitypes.ExecTxResult) {
	for i, hash := range hashes {
		if p.dropped.Remove(hash) {
			p.record(Change{Kind: ChangeRemove, Tx: Tx{Hash: hash}})
		}
		e := p.entries[hash]
		if e != nil && e.admitted != 0 {
			p.counts.Latency.Observe((p.counts.Now - e.admitted).Seconds())
			e.admitted = 0
		}
		switch {
		case e == nil:
		case results[i].IsOK() || e == p.oldest() || e.retries >= maxRetries:
			p.remove(e)
		case e.restored && e.list == &p.queued:
			p.remove(e) // the order in which it was proposed is not known
		default:
			p.markExecuted(e)
			p.setSuspect(e, e.suspect || e.list == &p.proposed)
		}
	}
	p.held = p.held && p.prepared.len+p.proposed.len > 0
}

// Release notes that the blocks have taken all they will take from the payloads up to seq. The app rejects
// an author's part of a block as a whole, and one transaction that went stale on its way is enough for
// that, so the others get another try.
func (p *Pool) Release(seq uint64) {
	for e := p.proposed.head; e != nil && e.seq <= seq; e = p.proposed.head {
		if !e.suspect && e.retries >= maxRetries {
			p.drop(e, drop{reason: "the app's ProcessProposal rejected this validator's part of the block"})
			continue
		}
		e.rejected = !e.suspect
		p.setSuspect(e, true)
		e.retries++
		p.retry.push(e)
	}
}

// Expire is [Pool.Release] for payloads that were ordered too late for any block, which costs no try.
func (p *Pool) Expire(seq uint64) {
	for e := p.proposed.head; e != nil && e.seq <= seq; e = p.proposed.head {
		p.setSuspect(e, true)
		e.rejected = !e.executed
		p.retry.push(e)
	}
}

// Requeue ends an epoch: whatever is not in a block will be proposed again, in order.
func (p *Pool) Requeue() {
	for e := p.proposed.tail; e != nil; e = p.proposed.tail {
		p.setSuspect(e, false)
		p.prepared.insert(e, p.prepared.head)
	}
	p.ordered = 0
}

// Retrying reports that nothing more can be proposed before a recheck.
func (p *Pool) Retrying() bool { return p.retry.len > 0 && p.proposed.len == 0 }

// Recheck returns the whole pool, in the order in which it is to execute.
func (p *Pool) Recheck() []Tx {
	txs := make([]Tx, 0, len(p.entries))
	for _, l := range []*list{&p.retry, &p.proposed, &p.prepared, &p.queued} {
		for e := l.head; e != nil; e = e.next {
			txs = append(txs, e.Tx)
		}
	}
	return txs
}

// Rechecked takes the app's answers to [Pool.Recheck]. It never drops a transaction that is proposed,
// nor one that is prepared unless the app has rejected a block.
func (p *Pool) Rechecked(txs []Tx, answers []*abcitypes.ResponseCheckTx) {
	p.counts.Rechecked += uint64(len(txs))
	p.weed(&p.retry, txs, answers)
	if p.Retrying() {
		p.resume()
	}
	if !p.recovering {
		p.weed(&p.queued, txs, answers)
	}
}

// weed removes those of a list that failed their recheck.
func (p *Pool) weed(l *list, txs []Tx, answers []*abcitypes.ResponseCheckTx) {
	explained := false
	for i, answer := range answers {
		if answer.IsOK() {
			continue
		}
		switch e := p.entries[txs[i].Hash]; {
		case e == nil || e.list != l:
		case e.suspect && !e.rejected:
			p.remove(e) // its failure in the block stands
		default:
			p.counts.Evicted++
			explained = explained || e.rejected
			p.drop(e, drop{reason: fmt.Sprintf("it failed a recheck with code %d: %s", answer.Code, answer.Log)})
		}
	}
	// A rejection with a culprit counts against no other, or a stream of double spends could use up their tries.
	for e := l.head; explained && e != nil; e = e.next {
		if e.rejected {
			e.retries = 0
		}
	}
}

// resume puts those that are to be tried again first.
func (p *Pool) resume() {
	for e := p.retry.head; e != nil; e = e.next {
		if e.rejected {
			p.Recall() // what PrepareProposal passed before may no longer hold
			return
		}
	}
	for e := p.retry.tail; e != nil; e = p.retry.tail {
		p.setSuspect(e, false)
		p.prepared.insert(e, p.prepared.head)
	}
}

func (p *Pool) oldest() *entry {
	for _, l := range []*list{&p.retry, &p.proposed, &p.prepared, &p.queued} {
		if l.head != nil {
			return l.head
		}
	}
	return nil
}

func (p *Pool) setSuspect(e *entry, suspect bool) {
	switch {
	case suspect && !e.suspect:
		p.suspects++
	case !suspect && e.suspect:
		p.suspects--
	}
	e.suspect, e.rejected = suspect, suspect && e.rejected
}
