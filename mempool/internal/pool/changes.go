package pool

import (
	"slices"
)

// ChangeKind says what a [Change] does.
type ChangeKind uint8

// The kinds of change.
const (
	// ChangeAdd puts Tx before the transaction Other, or last.
	ChangeAdd ChangeKind = iota + 1
	// ChangeRemove forgets Tx.Hash, which a block has executed.
	ChangeRemove
	// ChangeDrop drops Tx.Hash for Reason. Other is its replacement, or zero.
	ChangeDrop
	// ChangePeerDrop is a drop whose replacement only a peer vouches for.
	ChangePeerDrop
)

// Change is a step in what a pool must not forget in a crash: its transactions in order, and its drops.
type Change struct {
	Kind ChangeKind
	Tx
	Other  Hash
	Reason string
}

// Version counts the acceptances and drops so far. Tell a client of neither before it is on disk.
func (p *Pool) Version() uint64 { return p.version }

// TakeChanges returns the changes since the last call, which must be stored all or none, and reuses the
// memory of spare. The pool holds its changes until they are taken.
func (p *Pool) TakeChanges(spare []Change) []Change {
	clear(spare)
	changes := p.changes
	p.changes = spare[:0]
	return changes
}

// Stored notes that the changes up to a version are on disk.
func (p *Pool) Stored(version uint64) { p.stored = version }

// Unstored reports that a crash could still undo a transaction's acceptance or drop.
func (p *Pool) Unstored(hash Hash) bool {
	if e := p.entries[hash]; e != nil && e.list != &p.checking {
		return e.version > p.stored
	}
	d, _ := p.dropped.Peek(hash)
	return d.version > p.stored
}

// Snapshot returns the changes that make an empty pool into this one.
func (p *Pool) Snapshot() []Change {
	changes := make([]Change, 0, p.dropped.Len()+len(p.entries))
	for _, hash := range p.dropped.Keys() {
		d, _ := p.dropped.Peek(hash)
		changes = append(changes, d.change(hash))
	}
	for _, e := range p.collect(&p.retry, &p.proposed, &p.prepared, &p.queued) {
		if !e.executed {
			changes = append(changes, Change{Kind: ChangeAdd, Tx: e.Tx})
		}
	}
	return changes
}

// SnapshotBytes is roughly what a snapshot takes on disk, and at least a third of it.
func (p *Pool) SnapshotBytes() int64 {
	return p.bytes + 16*int64(len(p.entries)) + maxReasonBytes/2*int64(p.dropped.Len())
}

// Restore applies a stored change to a new pool, whatever its size limits: they only refuse new
// transactions. The pool then neither offers any nor drops any for a recheck until [Pool.Resume].
func (p *Pool) Restore(c Change) {
	if e := p.entries[c.Hash]; e != nil {
		p.unlist(e)
	}
	p.dropped.Remove(c.Hash)
	switch c.Kind {
	case ChangeAdd:
		mark := p.entries[c.Other]
		e := p.add(c.Tx, &p.queued)
		e.restored, p.recovering = true, true
		p.queued.insert(e, mark)
	case ChangeDrop:
		p.dropped.Add(c.Hash, drop{reason: c.Reason, replacedBy: c.Other})
	case ChangePeerDrop:
		p.dropped.Add(c.Hash, drop{reason: c.Reason, claimed: c.Other})
	case ChangeRemove:
	}
}

// Recovering reports that restored transactions wait for [Pool.Resume].
func (p *Pool) Recovering() bool { return p.recovering && len(p.entries) > 0 }

// Reclaim notes that payload seq, from before the restart, carries a transaction. Call it in their order,
// before [Pool.Resume]. The last counts: a transaction is proposed again only once a payload has failed it.
func (p *Pool) Reclaim(seq uint64, hash Hash) {
	if e := p.entries[hash]; p.recovering && e != nil && (e.list == &p.queued || e.list == &p.proposed) {
		e.seq = seq
		p.proposed.push(e)
	}
}

// Resume ends the recovery: whatever was not reclaimed is in no payload.
func (p *Pool) Resume() { p.recovering = false }

func (p *Pool) record(c Change) {
	p.changes = append(p.changes, c)
	// A removal can wait, since the blocks tell it again.
	if c.Kind != ChangeRemove {
		p.version++
	}
}

// recordAdopted records prepared transactions that came from the app, each before the one that follows it.
func (p *Pool) recordAdopted(adopted []*entry) {
	for _, e := range slices.Backward(adopted) {
		c := Change{Kind: ChangeAdd, Tx: e.Tx}
		if e.next != nil {
			c.Other = e.next.Hash
		} else if p.queued.head != nil {
			c.Other = p.queued.head.Hash
		}
		p.record(c)
		e.adopted, e.version = true, p.version
	}
}

func (d drop) change(hash Hash) Change {
	if d.claimed != (Hash{}) {
		return Change{Kind: ChangePeerDrop, Tx: Tx{Hash: hash}, Other: d.claimed, Reason: d.reason}
	}
	return Change{Kind: ChangeDrop, Tx: Tx{Hash: hash}, Other: d.replacedBy, Reason: d.reason}
}
