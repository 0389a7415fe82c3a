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

// blockEvent is the news of an executed block.
type blockEvent struct {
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
	// open counts the transactions that are accepted and not yet identified in a block.
	open, unsent int
}

// addsUp reports that all of total transactions are answered, and that the blocks could hold the accepted.
func (p Progress) addsUp(total int) bool {
	return p.Accepted+p.Refused+p.unsent == total && p.Committed >= p.Accepted
}

// recorder records what happens to each transaction. It is locked once for a batch or a block.
type recorder struct {
	mu             sync.Mutex
	entries        []entry
	counts         Progress
	events         []blockEvent
	refusals       tally
	failed, blocks int

	// index is made and read by identify alone.
	index map[shortHash]int32
}

func newRecorder(total int) *recorder {
	return &recorder{entries: make([]entry, total), refusals: tally{}}
}

func (r *recorder) sending(count int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.counts.Sent += count
}

func (r *recorder) giveUp(count int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.counts.unsent += count
}

// answered takes a reason for each transaction, empty if it was accepted, or none if all were.
func (r *recorder) answered(b batch, refusals []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for k := range b.count {
		if len(refusals) > 0 && refusals[k] != "" {
			r.counts.Refused++
			r.refusals.add(refusals[k])
		} else {
			r.accept(b.tx(k))
		}
	}
}

func (r *recorder) accept(i int) {
	e := &r.entries[i]
	if !e.accepted && !e.committed {
		r.counts.open++
	}
	if !e.accepted {
		e.accepted = true
		r.counts.Accepted++
	}
}

func (r *recorder) commit(i int, at time.Duration) {
	e := &r.entries[i]
	if e.committed {
		e.repeated = true
		return
	}
	if e.committed = true; e.committedAt == 0 {
		e.committedAt = at
	}
	if e.accepted {
		r.counts.open--
	}
}

// confirmed notes a node's answer that a transaction has committed. A block must still show it.
func (r *recorder) confirmed(i int, at time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.accept(i)
	r.entries[i].committedAt = at
}

// ordered notes a commit of transactions that their validator made itself.
func (r *recorder) ordered(height int64, at time.Duration, batches []batch) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, b := range batches {
		for k := range b.count {
			r.accept(b.tx(k))
			r.commit(b.tx(k), at)
		}
		r.counts.Sent += b.count
		r.counts.Committed += b.count
	}
	if height > r.counts.Height {
		r.counts.Height = height
		r.blocks++
	}
}

func (r *recorder) arrived(a blockEvent) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if a.count > 2*maxTxs-r.counts.Committed {
		return errors.New("its blocks hold more transactions than a run can follow")
	}
	if a.count > 0 {
		r.events = append(r.events, a)
	}
	r.blocks++
	r.counts.Height = a.height
	r.counts.Committed += a.count
	return nil
}

func (r *recorder) unidentified() []blockEvent {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.events
}

// identify takes the first of the unidentified events, with its contents.
func (r *recorder) identify(a blockEvent, txs *generator) {
	if r.index == nil {
		r.index = make(map[shortHash]int32, len(r.entries))
		var tx []byte
		for i := range r.entries {
			tx = txs.appendTx(tx[:0], i)
			r.index[sum(tx)] = int32(i)
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.events = r.events[1:]
	for k, hash := range a.hashes {
		if i, ours := r.index[hash]; ours {
			r.commit(int(i), a.at)
			if a.failed[k] {
				r.failed++
			}
		}
	}
}

func (r *recorder) progress(elapsed time.Duration) Progress {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := r.counts
	now.Elapsed = elapsed
	return now
}

// tally counts by reason.
type tally map[string]int

func (t tally) add(reason string) {
	if _, known := t[reason]; reason == "" || !known && len(t) >= maxReasons {
		reason = otherReason
	}
	t[reason]++
}
