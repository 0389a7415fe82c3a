package bench

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"sync"
	"time"

	"github.com/lifefin/lifefin/mempool"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

// maxReasons bounds the distinct reasons that are counted by name.
const maxReasons = 16

// shortHash is enough of a hash to tell maxTxs transactions apart, in half the memory.
type shortHash [12]byte

// entry is one transaction's history. Its commit can be seen before its answer.
type entry struct {
	committedAt                   time.Duration
	accepted, committed, repeated bool
}

// Progress is a run's state so far.
type Progress struct {
	Elapsed                            time.Duration
	Height                             int64
	Sent, Accepted, Refused, Committed int
}

// ledger records what happens to each transaction. It is locked once for a batch or a block.
type ledger struct {
	mu      sync.Mutex
	entries []entry
	index   map[shortHash]int32
	counts  Progress
	// open counts the transactions that are accepted and not committed.
	open     int
	refusals tally
	blocks   int
	last     *lifefinv1.Block
}

func newLedger(total int) *ledger {
	return &ledger{entries: make([]entry, total), index: make(map[shortHash]int32, total), refusals: tally{}}
}

// sending records transactions first, first+step..., before a block can hold them.
func (l *ledger) sending(first, step int, hashes []mempool.Hash) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for k := range hashes {
		l.index[shortHash(hashes[k][:])] = int32(first + k*step)
	}
	l.counts.Sent += len(hashes)
}

func (l *ledger) answered(first, step int, results []*lifefinv1.TxStatus) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for k, result := range results {
		if refusal := result.GetError(); refusal != nil {
			l.counts.Refused++
			l.refusals.add(refusal.GetReason())
			continue
		}
		e := &l.entries[first+k*step]
		e.accepted = true
		l.counts.Accepted++
		if !e.committed {
			l.open++
		}
	}
}

func (l *ledger) executed(block *lifefinv1.Block, at time.Duration) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, digits := range block.GetTxHashes() {
		var hash shortHash
		n, err := hex.Decode(hash[:], []byte(digits[:min(len(digits), 2*len(hash))]))
		if err != nil || n != len(hash) {
			return fmt.Errorf("block %d lists a malformed hash", block.GetHeight())
		}
		i, ours := l.index[hash]
		if !ours {
			continue
		}
		e := &l.entries[i]
		if e.committed {
			e.repeated = true
			continue
		}
		e.committed, e.committedAt = true, at
		l.counts.Committed++
		if e.accepted {
			l.open--
		}
	}
	l.blocks++
	l.last, l.counts.Height = block, block.GetHeight()
	return nil
}

func (l *ledger) progress(elapsed time.Duration) Progress {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := l.counts
	now.Elapsed = elapsed
	return now
}

// settled reports that every transaction is refused or committed.
func (l *ledger) settled() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.counts.Accepted+l.counts.Refused == len(l.entries) && l.open == 0
}

// tally counts by reason.
type tally map[string]int

func (t tally) add(reason string) {
	if _, known := t[reason]; !known && len(t) >= maxReasons {
		reason = ""
	}
	t[cmp.Or(reason, "other")]++
}
