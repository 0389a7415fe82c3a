package store

import "github.com/lifefin/lifefin/internal/base/seglog"

// summary is what holds for the whole store. It is written anew with each change but Top's rise.
type summary struct {
	// Top is the highest height with an item.
	Top int64
	// Floor is the first height with a header and validators, and Base the first with its whole block.
	Floor, Base int64
	// Synced is the height that state sync restored, or 0. Results up to it are only what headers cover.
	Synced int64
	// Pruning has given up the blocks below NoBlocks, and the other items below NoItems. They stay 0 until
	// Base and Floor have moved, since state sync leaves the epoch's anchor below both.
	NoBlocks, NoItems int64
	// Undone is the highest height that may have been signed before a rollback removed its block.
	Undone int64
	// Staging marks all heights as state sync's unfinished work, which the next Open deletes.
	Staging bool
}

func (s *Store) emptySummary() summary {
	return summary{Top: s.id.InitialHeight - 1, Floor: s.id.InitialHeight, Base: s.id.InitialHeight}
}

// checkpoint is the mark of the index of items: it covers the logs up to these positions.
type checkpoint struct {
	Stamp     stamp
	Log, Kept seglog.Pos
	Summary   summary
}

// txMark is the mark of the transaction index.
type txMark struct {
	Stamp  stamp
	Height int64
}

// amend writes a changed summary, in one record with w's items.
func (s *Store) amend(w *writer, change func(*summary)) (Ticket, error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	next := *s.summary.Load()
	change(&next)
	w.putBytes(key(0, kindSummary), seglog.Encode(next))
	return s.append(s.log, w)
}

// Floor returns the first height of which the store has the header and the validators, for evidence.
func (s *Store) Floor() int64 { return s.summary.Load().Floor }

// Base returns the first height of which the store has the block.
func (s *Store) Base() int64 { return s.summary.Load().Base }

// Earliest returns the first height of which the store has the block and all that the app said of it.
func (s *Store) Earliest() int64 {
	b := s.summary.Load()
	return max(b.Base, b.Synced+1)
}
