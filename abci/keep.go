package abci

import (
	"context"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"time"

	"github.com/lifefin/lifefin/abci/internal/journal"
	"github.com/lifefin/lifefin/abci/internal/nudge"
	"github.com/lifefin/lifefin/internal/txpool"
	"github.com/lifefin/lifefin/mempool"
)

const (
	// keepInterval is how long the changes that nobody waits for stay in memory.
	keepInterval = time.Second
	// busySyncInterval spaces the syncs while transactions arrive during them, to leave the disk to the
	// DAG and the blocks. It is well below the time that a commit takes.
	busySyncInterval = 2 * time.Millisecond
)

// keeper is the one goroutine that writes the pool's changes to its journal. Those that gather during a
// sync share the next, which overlaps with their way into a block.
type keeper struct {
	journal *journal.Journal
	wake    chan struct{}
	spare   []txpool.Change

	// The rest is under Chain.mu. height is the last block whose transactions have left the pool, and
	// noted the last that the journal knows of.
	height, noted int64
	// The pool's versions up to stored are on disk. Those up to storing will be when current is closed,
	// and all others when next is.
	stored, storing uint64
	current, next   chan struct{}
}

func (c *Chain) openJournal() (err error) {
	k := &c.keeper
	k.wake, k.next = make(chan struct{}, 1), make(chan struct{})
	k.journal, c.pool, k.height, err = journal.Open(filepath.Join(c.dir, "mempool"), func() (*txpool.Pool, error) {
		return txpool.New(c.config.Mempool, func(hash mempool.Hash) bool {
			_, ok := c.recent.Find(hash)
			return ok
		})
	})
	if err != nil {
		return fmt.Errorf("cannot read the mempool's journal (deleting its directory gives up the transactions that wait): %w", err)
	}
	k.noted = k.height
	return nil
}

// kept returns a channel that is closed once all that the pool has accepted or dropped is on disk, or nil
// if it is. Call it under mu.
func (c *Chain) kept() <-chan struct{} {
	switch k, version := &c.keeper, c.pool.Version(); {
	case version <= k.stored:
		return nil
	case version <= k.storing:
		return k.current
	default:
		nudge.Send(k.wake)
		return k.next
	}
}

// awaitKept waits on the result of kept.
func (c *Chain) awaitKept(ctx context.Context, kept <-chan struct{}) error {
	if kept == nil {
		return nil
	}
	select {
	case <-kept:
		return nil
	case <-c.stopped:
		return ErrStopped
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (c *Chain) runKeeper(ctx context.Context) error {
	ticker := time.NewTicker(keepInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-c.keeper.wake:
		case <-ticker.C:
		}
		start := time.Now()
		if err := c.keep(); err != nil {
			return err
		}
		if len(c.keeper.wake) > 0 {
			time.Sleep(busySyncInterval - time.Since(start))
		}
	}
}

// keep writes what has changed.
func (c *Chain) keep() error {
	k, write := &c.keeper, c.keeper.journal.Append
	c.mu.Lock()
	k.spare = c.pool.TakeChanges(k.spare)
	changes, height, size := k.spare, k.height, c.pool.SnapshotBytes()
	if waiting, _ := c.pool.Size(); len(changes) == 0 && (waiting == 0 || height == k.noted) {
		c.mu.Unlock()
		return nil
	}
	if k.journal.Outgrown(size) {
		changes, write = c.pool.Snapshot(), k.journal.Rewrite
	}
	select {
	case <-k.wake: // this write answers it
	default:
	}
	k.storing, k.current, k.next = c.pool.Version(), k.next, make(chan struct{})
	c.mu.Unlock()

	if err := write(changes, height); err != nil {
		return fmt.Errorf("cannot write the mempool's journal: %w", err)
	}
	c.update(func() {
		k.stored, k.noted = k.storing, height
		c.pool.Stored(k.stored)
		close(k.current)
	})
	return nil
}

// catchUpPool takes out of a restored pool what the blocks up to a height have executed since its journal
// was written.
func (c *Chain) catchUpPool(last int64) error {
	c.mu.Lock()
	first, waiting := c.keeper.height+1, c.pool.Recovering()
	c.mu.Unlock()
	base := c.store.Base()
	for height := max(first, base); waiting && height <= last; height++ {
		hashes, results, err := c.outcomes(height)
		if err != nil {
			return err
		}
		c.update(func() { c.pool.Executed(hashes, results) })
	}
	c.update(func() {
		if c.keeper.height = last; waiting && first < base {
			c.pool.DropAll(fmt.Sprintf("this node lacks blocks %d to %d, which may have executed it: look it up elsewhere", first, base-1))
		}
	})
	return nil
}

// reclaim tells a restored pool which of its transactions are on their way already, in the payloads from
// before the restart. Call it under mu, once all of those are counted.
func (s *source) reclaim() {
	pool := s.chain.pool
	for _, seq := range slices.Sorted(maps.Keys(s.open)) {
		for _, tx := range s.open[seq].recovered {
			pool.Reclaim(seq, mempool.Sum(tx.Data))
		}
	}
	pool.Resume()
	nudge.Send(s.chain.offered)
}
