package queue

import (
	"context"

	"github.com/lifefin/lifefin/mempool/internal/pool"
)

// Write is what the journal must store next, all or none.
type Write struct {
	Changes []pool.Change
	// Snapshot reports that the changes replace all before them.
	Snapshot bool
	Height   int64
	Version  uint64
}

// TakeWrite returns false if there is nothing to store. It reuses the memory of spare. outgrown says whether a
// snapshot of that many bytes is due.
func (q *Queue) TakeWrite(spare *[]pool.Change, outgrown func(snapshotBytes int64) bool) (Write, bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	*spare = q.pool.TakeChanges(*spare)
	w := Write{Changes: *spare, Height: q.height, Version: q.pool.Version()}
	if waiting, _ := q.pool.Size(); len(w.Changes) == 0 && (waiting == 0 || q.height == q.takenHeight) {
		return w, false
	}
	if w.Snapshot = outgrown(q.pool.SnapshotBytes()); w.Snapshot {
		w.Changes = q.pool.Snapshot()
	}
	select {
	case <-q.Dirty: // this write answers it
	default:
	}
	q.takenHeight, q.takenVersion = w.Height, w.Version
	return w, true
}

// Stored notes that a write is on disk.
func (q *Queue) Stored(version uint64) {
	q.update(func() { q.pool.Stored(version) })
	q.stored.Store(version)
}

// WaitStored returns once all that the pool had accepted or dropped at a version is on disk.
func (q *Queue) WaitStored(ctx context.Context, version uint64) error {
	return q.stored.Wait(ctx, func(stored uint64) bool { return stored >= version })
}
