// Package queue makes the pure pool safe for concurrent use. Each file holds the few methods that one part calls,
// and each method is one step of the pool. No step waits for the app, the disk or the network.
package queue

import (
	"context"
	"sync"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"

	"github.com/lifefin/lifefin/internal/base/tally"
	"github.com/lifefin/lifefin/internal/base/watch"
	"github.com/lifefin/lifefin/mempool/internal/pool"
)

// App is one session with the app.
type App interface {
	CheckTx(txs [][]byte, kind abcitypes.CheckTxType) ([]*abcitypes.ResponseCheckTx, error)
}

// Config is what a queue needs.
type Config struct {
	App func() (App, error)
	// Changed is called, outside any step, when there may be more to prepare or propose.
	Changed func()
	// Recheck is mempool.recheck, and Forwards reports that the node has a network to forward over.
	Recheck, Forwards bool
}

// Queue may be used concurrently.
type Queue struct {
	config Config
	// Dirty wakes the journal's writer, Stale the admitter for a recheck, and Outgoing the forwarder.
	Dirty, Stale, Outgoing watch.Signal
	// stored is the pool's last version on disk, and left changes when a transaction has left the pool.
	stored  watch.Value[uint64]
	left    watch.Value[struct{}]
	stopped chan struct{}
	// checkState is taken before mu.
	checkState sync.Mutex

	mu     sync.Mutex
	pool   *pool.Pool
	counts tally.Pool
	// height is the last block whose transactions have left the pool. The writer has taken the changes up to
	// takenHeight and takenVersion.
	height, takenHeight int64
	takenVersion        uint64
	// stale reports a Commit since the last recheck. shownTo is the last session that has seen the pool.
	stale   bool
	shownTo App
	// begun reports that an epoch has, and term counts how often the node has started or stopped proposing.
	begun, proposes  bool
	term             uint64
	minBlockInterval time.Duration
}

// New takes over a pool that the blocks up to a height have left.
func New(restored *pool.Pool, height int64, config Config) *Queue {
	q := &Queue{
		config: config, pool: restored, counts: tally.NewPool(), height: height, takenHeight: height,
		Dirty: watch.NewSignal(), Stale: watch.NewSignal(), Outgoing: watch.NewSignal(), stopped: make(chan struct{}),
	}
	restored.CountIn(&q.counts)
	return q
}

// Stop ends all waits with [pool.ErrStopped].
func (q *Queue) Stop() {
	close(q.stopped)
	q.stored.Close(pool.ErrStopped)
	q.left.Close(pool.ErrStopped)
}

// Stopped is closed by [Queue.Stop].
func (q *Queue) Stopped() <-chan struct{} { return q.stopped }

// Lock is held around CheckTx, PrepareProposal and Commit, each with its step, so that the pool and the app's
// check state move together. It holds up no other step.
func (q *Queue) Lock() { q.checkState.Lock() }

// Unlock ends what [Queue.Lock] began.
func (q *Queue) Unlock() { q.checkState.Unlock() }

// read looks at the pool between steps.
func read[T any](q *Queue, look func() T) T {
	q.mu.Lock()
	defer q.mu.Unlock()
	return look()
}

// step changes the pool, and wakes the writer and the waiting clients if that concerns them.
func (q *Queue) step(change func()) {
	q.mu.Lock()
	defer q.mu.Unlock()
	departures := q.pool.Departures()
	change()
	if q.pool.Version() > q.takenVersion {
		q.Dirty.Notify()
	}
	if q.pool.Departures() != departures {
		q.left.Store(struct{}{})
	}
}

// update is step for all but the proposer, which it tells.
func (q *Queue) update(change func()) {
	q.step(change)
	q.config.Changed()
}

// Fate has a Stage of 0 for an unknown transaction. It waits for the disk, as no crash may take back what a client is told.
func (q *Queue) Fate(hash pool.Hash) (pool.Fate, error) {
	q.mu.Lock()
	fate, _ := q.pool.Fate(hash)
	unstored, version := q.pool.Unstored(hash), q.pool.Version()
	q.mu.Unlock()
	if unstored {
		if err := q.WaitStored(context.Background(), version); err != nil {
			return pool.Fate{}, err
		}
	}
	return fate, nil
}

// Wait returns once a transaction is not in the pool.
func (q *Queue) Wait(ctx context.Context, hash pool.Hash) error {
	return q.left.Wait(ctx, func(struct{}) bool {
		return !read(q, func() bool { return q.pool.Holds(hash) })
	})
}

// First returns the first n transactions.
func (q *Queue) First(n int) [][]byte {
	return read(q, func() [][]byte { return q.pool.First(n) })
}

// Size returns the number and the bytes of the transactions in the pool.
func (q *Queue) Size() (int, int64) {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.pool.Size()
}

// Counts returns the counts behind the node's metrics.
func (q *Queue) Counts() tally.Pool {
	return read(q, func() tally.Pool { return q.counts })
}
