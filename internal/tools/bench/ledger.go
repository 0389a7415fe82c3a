package bench

import (
	"crypto/sha256"
	"errors"
	"sync"
	"time"
)

const (
	// maxReasons bounds the distinct reasons that are counted by name.
	maxReasons  = 16
	otherReason = "other"
)

// shortHash is enough of a hash to tell maxTxs transactions apart, in half the memory.
type shortHash [12]byte

func sum(tx []byte) shortHash {
	hash := sha256.Sum256(tx)
	return shortHash(hash[:])
}

// entry is one transaction's history. Its commit can be seen before its answer.
type entry struct {
	// committedAt is when its sender was told of the commit, or else when its block arrived.
	committedAt                   time.Duration
	accepted, committed, repeated bool
}

// contents are a block's transactions, and the places of those that are known to have failed.
type contents struct {
	hashes []shortHash
	failed map[int]bool
}

// arrival is the news of an executed block.
type arrival struct {
	height int64
	at     time.Duration
	count  int
	contents
}

// Progress is a run's state so far. Committed counts all that the blocks hold, whoever sent it.
type Progress struct {
	Elapsed                            time.Duration
	Height                             int64
	Sent, Accepted, Refused, Committed int
}

// ledger records what happens to each transaction. It is locked once for a batch or a block.
type ledger struct {
	mu       sync.Mutex
	entries  []entry
	counts   Progress
	arrivals []arrival
	refusals tally
	// open counts the transactions that are accepted and not yet identified in a block.
	open                   int
	unsent, failed, blocks int

	// index is made and read by identify alone.
	index map[shortHash]int32
}

func newLedger(total int) *ledger {
	return &ledger{entries: make([]entry, total), refusals: tally{}}
}

func (l *ledger) sending(count int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.counts.Sent += count
}

func (l *ledger) giveUp(count int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.unsent += count
}

// answered takes a reason for each transaction, empty if it was accepted, or none if all were.
func (l *ledger) answered(b batch, refusals []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for k := range b.count {
		if len(refusals) > 0 && refusals[k] != "" {
			l.counts.Refused++
			l.refusals.add(refusals[k])
		} else {
			l.accept(b.tx(k))
		}
	}
}

func (l *ledger) accept(i int) {
	e := &l.entries[i]
	if !e.accepted && !e.committed {
		l.open++
	}
	if !e.accepted {
		e.accepted = true
		l.counts.Accepted++
	}
}

func (l *ledger) commit(i int, at time.Duration) {
	e := &l.entries[i]
	if e.committed {
		e.repeated = true
		return
	}
	if e.committed = true; e.committedAt == 0 {
		e.committedAt = at
	}
	if e.accepted {
		l.open--
	}
}

// confirmed notes a node's word that a transaction has committed. A block must still show it.
func (l *ledger) confirmed(i int, at time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.accept(i)
	l.entries[i].committedAt = at
}

// ordered notes a commit of transactions that their validator made itself.
func (l *ledger) ordered(height int64, at time.Duration, batches []batch) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, b := range batches {
		for k := range b.count {
			l.accept(b.tx(k))
			l.commit(b.tx(k), at)
		}
		l.counts.Sent += b.count
		l.counts.Committed += b.count
	}
	if height > l.counts.Height {
		l.counts.Height = height
		l.blocks++
	}
}

func (l *ledger) arrived(a arrival) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if a.count > 2*maxTxs-l.counts.Committed {
		return errors.New("its blocks hold more transactions than a run can follow")
	}
	if a.count > 0 {
		l.arrivals = append(l.arrivals, a)
	}
	l.blocks++
	l.counts.Height = a.height
	l.counts.Committed += a.count
	return nil
}

func (l *ledger) unidentified() []arrival {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.arrivals
}

// identify takes the first of the unidentified arrivals, with its contents.
func (l *ledger) identify(a arrival, txs *generator) {
	if l.index == nil {
		l.index = make(map[shortHash]int32, len(l.entries))
		var tx []byte
		for i := range l.entries {
			tx = txs.appendTx(tx[:0], i)
			l.index[sum(tx)] = int32(i)
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.arrivals = l.arrivals[1:]
	for k, hash := range a.hashes {
		if i, ours := l.index[hash]; ours {
			l.commit(int(i), a.at)
			if a.failed[k] {
				l.failed++
			}
		}
	}
}

func (l *ledger) progress(elapsed time.Duration) Progress {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := l.counts
	now.Elapsed = elapsed
	return now
}

// countsAddUp reports that every transaction is answered, and that the blocks could hold the accepted.
func (l *ledger) countsAddUp() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.counts.Accepted+l.counts.Refused+l.unsent == len(l.entries) && l.counts.Committed >= l.counts.Accepted
}

func (l *ledger) allCommitted() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.open == 0
}

// tally counts by reason.
type tally map[string]int

func (t tally) add(reason string) {
	if _, known := t[reason]; reason == "" || !known && len(t) >= maxReasons {
		reason = otherReason
	}
	t[reason]++
}
