// Package pool is the mempool's state machine. It keeps the transactions that entered at this node, in
// arrival order, until each is committed or dropped with a reason. It is pure: its owner asks the app,
// tells it what happened, and journals its changes.
package pool

import (
	"fmt"
	"strings"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/lifefin/lifefin/internal/base/tally"
)

// maxReasonBytes bounds a drop's reason, which may quote the app.
const maxReasonBytes = 512

// Tx is a transaction with its hash and the gas that CheckTx reported.
type Tx struct {
	Data []byte
	Hash Hash
	Gas  int64
}

// Data returns the transactions' bytes.
func Data(txs []Tx) [][]byte {
	data := make([][]byte, len(txs))
	for i, tx := range txs {
		data[i] = tx.Data
	}
	return data
}

// Limits are what the chain can take in the current epoch.
type Limits struct {
	// TxBytes is the largest transaction that both a payload and a block can hold.
	TxBytes int
	// BlockBytes is the room for transactions in a block, and BlockGas its max_gas, or -1.
	BlockBytes, BlockGas int64
	// AheadBytes is how much may be prepared and not yet proposed.
	AheadBytes int64
}

// Pool is a pure state machine, and not safe for concurrent use. A transaction passes through
// [Pool.Reserve], [Pool.Admit], [Pool.Offer], [Pool.Prepared], [Pool.Propose] and [Pool.Executed].
// Its owner stores what [Pool.TakeChanges] returns.
type Pool struct {
	config    Config
	limits    Limits
	succeeded func(Hash) bool
	counts    *tally.Pool

	entries map[Hash]*entry
	bytes   int64
	// From retry to queued, these hold the pool in the order in which it is to execute.
	retry, proposed, prepared, queued, checking list

	// ordered is the last payload that the DAG has delivered without a gap.
	ordered  uint64
	suspects int
	// held stops offers until everything that is prepared has been executed.
	held    bool
	dropped *simplelru.LRU[Hash, drop]

	changes         []Change
	version, stored uint64
	departures      uint64
	// recovering reports that some of the queued transactions may be in payloads.
	recovering bool
}

type drop struct {
	reason     string
	replacedBy Hash
	// claimed is the replacement that a peer has named. It may be anybody's transaction.
	claimed Hash
	version uint64
}

// New returns an empty pool, which takes nothing before [Pool.SetLimits]. succeeded reports whether a
// transaction has succeeded lately.
func New(config Config, succeeded func(Hash) bool) (*Pool, error) {
	if err := config.Validate(); err != nil {
		return nil, err
	}
	dropped, err := simplelru.NewLRU[Hash, drop](max(config.CacheSize, config.Size), nil)
	if err != nil {
		return nil, err
	}
	return &Pool{config: config, succeeded: succeeded, counts: &tally.Pool{}, entries: map[Hash]*entry{}, dropped: dropped}, nil
}

// CountIn has the pool count for the node's metrics, by the clock in counts.
func (p *Pool) CountIn(counts *tally.Pool) { p.counts = counts }

// SetLimits drops the unproposed transactions that no block could hold any more.
func (p *Pool) SetLimits(limits Limits) {
	if limits == p.limits {
		return
	}
	p.limits = limits
	for _, e := range p.collect(&p.retry, &p.prepared, &p.queued) {
		if err := p.fits(e.Tx); err != nil {
			p.drop(e, drop{reason: "the block limits have changed: " + err.Error()})
		}
	}
}

// Size returns the number and the bytes of the transactions in the pool.
func (p *Pool) Size() (int, int64) { return len(p.entries), p.bytes }

// First returns the first n accepted transactions, in the order in which they are to execute.
func (p *Pool) First(n int) [][]byte {
	var txs [][]byte
	for _, l := range []*list{&p.retry, &p.proposed, &p.prepared, &p.queued} {
		for e := l.head; e != nil && len(txs) < n; e = e.next {
			txs = append(txs, e.Data)
		}
	}
	return txs
}

// Holds reports whether a transaction is accepted, and neither executed for good nor dropped.
func (p *Pool) Holds(hash Hash) bool {
	e := p.entries[hash]
	return e != nil && e.list != &p.checking
}

// Departures counts the accepted transactions that have left the pool.
func (p *Pool) Departures() uint64 { return p.departures }

// Fate reports on a transaction that is in the pool or was dropped lately.
func (p *Pool) Fate(hash Hash) (Fate, bool) {
	if e := p.entries[hash]; e != nil && e.list != &p.checking {
		if e.list == &p.proposed && e.seq <= p.ordered {
			return Fate{Stage: Ordered}, true
		}
		return Fate{Stage: Pending}, true
	}
	if d, ok := p.dropped.Peek(hash); ok {
		return Fate{Stage: Dropped, Reason: d.reason, ReplacedBy: d.replacedBy}, true
	}
	return Fate{}, false
}

// Screen returns the reason, if any, to refuse a transaction without asking the app. One that is only
// reserved is no duplicate yet: that answer would acknowledge it, and it may never be accepted.
func (p *Pool) Screen(tx Tx) error {
	if e := p.entries[tx.Hash]; e != nil && e.list == &p.checking {
		return nil
	}
	return p.screen(tx)
}

func (p *Pool) screen(tx Tx) error {
	if limit := min(p.config.MaxTxBytes, p.limits.TxBytes); len(tx.Data) > limit {
		return &TooLargeError{Max: limit, Actual: len(tx.Data)}
	}
	if len(tx.Data) == 0 {
		return ErrEmpty
	}
	if p.known(tx.Hash) {
		p.counts.Duplicates++
		return ErrDuplicate
	}
	if d, ok := p.dropped.Peek(tx.Hash); ok && d.replacedBy != (Hash{}) && p.known(d.replacedBy) {
		p.counts.Duplicates++
		return ErrDuplicate
	}
	if len(p.entries) >= p.config.Size || int64(len(tx.Data)) > p.config.MaxTxsBytes-p.bytes {
		p.counts.Full++
		return &FullError{Txs: len(p.entries), MaxTxs: p.config.Size, Bytes: p.bytes, MaxBytes: p.config.MaxTxsBytes}
	}
	return nil
}

// Reserve screens a transaction and holds its place while the app checks it, because CheckTx changes
// the app's state. Call [Pool.Admit] or [Pool.Cancel] before the next block or offer.
func (p *Pool) Reserve(tx Tx) error {
	if err := p.screen(tx); err != nil {
		return err
	}
	p.add(tx, &p.checking)
	return nil
}

// Admit accepts a reserved transaction, unless it wants gas that no block has.
func (p *Pool) Admit(hash Hash, gas int64) error {
	e := p.entries[hash]
	if e == nil || e.list != &p.checking {
		return fmt.Errorf("transaction %v lost its place in the pool while the app checked it", hash)
	}
	e.Gas = gas
	if err := p.fits(e.Tx); err != nil {
		p.unlist(e)
		p.counts.Failed++
		return err
	}
	p.dropped.Remove(hash)
	p.queued.push(e)
	p.record(Change{Kind: ChangeAdd, Tx: e.Tx})
	e.version, e.admitted = p.version, p.counts.Now
	p.counts.Sizes.Observe(float64(len(e.Data)))
	return nil
}

// Cancel gives up a reserved transaction's place.
func (p *Pool) Cancel(hash Hash) {
	if e := p.entries[hash]; e != nil && e.list == &p.checking {
		p.unlist(e)
	}
}

// DropAll empties the pool.
func (p *Pool) DropAll(reason string) {
	for _, e := range p.collect(&p.retry, &p.proposed, &p.prepared, &p.queued) {
		p.drop(e, drop{reason: reason})
	}
}

func (p *Pool) known(hash Hash) bool { return p.entries[hash] != nil || p.succeeded(hash) }

func (p *Pool) fits(tx Tx) error {
	switch {
	case len(tx.Data) == 0:
		return ErrEmpty
	case len(tx.Data) > p.limits.TxBytes:
		return &TooLargeError{Max: p.limits.TxBytes, Actual: len(tx.Data)}
	case tx.Gas < 0, p.limits.BlockGas >= 0 && tx.Gas > p.limits.BlockGas:
		return &GasError{Max: p.limits.BlockGas, Wanted: tx.Gas}
	}
	return nil
}

func (p *Pool) add(tx Tx, l *list) *entry {
	e := &entry{Tx: tx}
	p.entries[tx.Hash] = e
	p.bytes += int64(len(tx.Data))
	l.push(e)
	return e
}

// remove forgets a transaction that a block has executed.
func (p *Pool) remove(e *entry) {
	p.markExecuted(e)
	p.unlist(e)
}

func (p *Pool) markExecuted(e *entry) {
	if !e.executed {
		e.executed = true
		p.record(Change{Kind: ChangeRemove, Tx: Tx{Hash: e.Hash}})
	}
}

func (p *Pool) unlist(e *entry) {
	if e.list != &p.checking {
		p.departures++
	}
	p.setSuspect(e, false)
	e.unlink()
	delete(p.entries, e.Hash)
	p.bytes -= int64(len(e.Data))
}

func (p *Pool) drop(e *entry, d drop) {
	if d.replacedBy == (Hash{}) && d.claimed == (Hash{}) {
		p.counts.Dropped++
	}
	p.unlist(e)
	p.remember(e.Hash, d)
}

func (p *Pool) remember(hash Hash, d drop) {
	d.reason = shorten(d.reason)
	p.record(d.change(hash))
	d.version = p.version
	p.dropped.Add(hash, d)
}

func (p *Pool) collect(lists ...*list) []*entry {
	var all []*entry
	for _, l := range lists {
		for e := l.head; e != nil; e = e.next {
			all = append(all, e)
		}
	}
	return all
}

// shorten bounds a reason, and keeps it valid UTF-8 as the API's encodings require.
func shorten(reason string) string {
	if len(reason) > maxReasonBytes {
		reason = strings.Clone(reason[:maxReasonBytes])
	}
	return strings.ToValidUTF8(reason, "")
}
