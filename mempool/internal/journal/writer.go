package journal

import (
	"context"
	"fmt"
	"time"

	"github.com/lifefin/lifefin/mempool/internal/pool"
	"github.com/lifefin/lifefin/mempool/internal/queue"
)

const (
	// flushInterval is how long the changes that nobody waits for stay in memory.
	flushInterval = time.Second
	// busySyncInterval spaces the syncs while transactions arrive during them, to leave the disk to the
	// DAG and the blocks. It is well below the time that a commit takes.
	busySyncInterval = 2 * time.Millisecond
)

// Writer is the one goroutine that writes the pool's changes to its journal. Those that gather during a
// sync share the next, which overlaps with their way into a block.
type Writer struct {
	*Journal
	queue *queue.Queue
	spare []pool.Change
}

// NewWriter takes over a journal.
func NewWriter(journal *Journal, q *queue.Queue) *Writer { return &Writer{Journal: journal, queue: q} }

// Run writes until ctx ends or the disk fails.
func (w *Writer) Run(ctx context.Context) error {
	ticker := time.NewTicker(flushInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-w.queue.Dirty:
		case <-ticker.C:
		}
		start := time.Now()
		if err := w.Flush(); err != nil {
			return err
		}
		if len(w.queue.Dirty) > 0 {
			time.Sleep(busySyncInterval - time.Since(start))
		}
	}
}

// Flush writes what has changed.
func (w *Writer) Flush() error {
	next, due := w.queue.TakeWrite(&w.spare, w.Outgrown)
	if !due {
		return nil
	}
	write := w.Append
	if next.Snapshot {
		write = w.Rewrite
	}
	if err := write(next.Changes, next.Height); err != nil {
		return fmt.Errorf("cannot write the mempool's journal: %w", err)
	}
	w.queue.Stored(next.Version)
	return nil
}
