// Package mempool holds the transactions that entered at this node. It checks them with the app, keeps them
// on disk, and hands them to the node's proposer or forwards them to a peer, until each is committed or
// dropped with a reason. docs/mempool.md describes a transaction's life.
package mempool

import (
	"context"
	"fmt"
	"log/slog"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/mempool/internal/admit"
	"github.com/lifefin/lifefin/mempool/internal/forward"
	"github.com/lifefin/lifefin/mempool/internal/journal"
	"github.com/lifefin/lifefin/mempool/internal/pool"
	"github.com/lifefin/lifefin/mempool/internal/queue"
)

// PacketSpareBytes is what a forwarding packet may hold beyond its largest transaction.
const PacketSpareBytes = forward.SpareBytes

type (
	// App is one session with the app, for CheckTx. Another session must not compare equal to it.
	App = queue.App
	// Blocks are the executed blocks.
	Blocks = forward.Blocks
)

// Node is what a mempool sees of the rest of its node.
type Node struct {
	// App returns the app, or why it cannot be used now.
	App    func() (App, error)
	Blocks Blocks
	// Network carries transactions towards the validators. With nil, a node that does not propose refuses them.
	Network consensus.Network
	// Changed is called whenever there may be more to prepare or propose. It must not block.
	Changed func()
	Logger  *slog.Logger
}

// Mempool may be used concurrently, from [Open] until [Mempool.Close].
type Mempool struct {
	queue     *queue.Queue
	admitter  *admit.Admitter
	writer    *journal.Writer
	forwarder *forward.Forwarder
	admitting sync.WaitGroup
}

// Open opens or creates the journal in dir, and restores the pool from it.
func Open(dir string, config Config, node Node) (*Mempool, error) {
	if err := config.Validate(); err != nil {
		return nil, err
	}
	file, restored, height, err := journal.Open(dir, func() (*pool.Pool, error) {
		return pool.New(config, func(hash Hash) bool { return node.Blocks.Succeeded(hash) > 0 })
	})
	if err != nil {
		return nil, fmt.Errorf("cannot read the mempool's journal (deleting its directory gives up the transactions that wait): %w", err)
	}
	q := queue.New(restored, height, queue.Config{App: node.App, Changed: node.Changed, Recheck: config.Recheck, Forwards: node.Network != nil})
	m := &Mempool{queue: q, admitter: admit.New(q), writer: journal.NewWriter(file, q)}
	if node.Network != nil {
		m.forwarder = forward.New(forward.Config{Queue: q, Admitter: m.admitter, Blocks: node.Blocks, Network: node.Network, Logger: node.Logger})
	}
	return m, nil
}

// Run admits, journals and forwards until ctx ends or the disk fails. Call it once.
func (m *Mempool) Run(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	// Stop waits for this one, since a stuck app must not hide that the disk has failed.
	m.admitting.Go(func() { m.admitter.Run(ctx) })
	group.Go(func() error { return m.writer.Run(ctx) })
	if m.forwarder != nil {
		group.Go(func() error { return m.forwarder.Run(ctx) })
	}
	return group.Wait()
}

// Flush writes the changes that nobody has waited for. Call it only after Run has returned nil.
func (m *Mempool) Flush() error { return m.writer.Flush() }

// Stop ends all calls with [ErrStopped]. Call it once Run has returned, and the app has no call left to answer.
func (m *Mempool) Stop() {
	m.queue.Stop()
	m.admitting.Wait()
}

// Close closes the journal, which must not be running.
func (m *Mempool) Close() error { return m.writer.Close() }

// Submit checks transactions with the app, in order and pipelined, and adds those that pass to the pool, which
// keeps the slices. They are on disk when it returns. It answers for each, or fails as a whole with [ErrBusy],
// ctx's error or that of [Mempool.Ready]. After ctx's error or [ErrStopped], some may have been accepted all the same.
func (m *Mempool) Submit(ctx context.Context, txs ...[]byte) ([]Admission, error) {
	return m.admitter.Submit(ctx, txs, false)
}

// Ready returns nil if transactions are taken, and otherwise [ErrNotStarted], [ErrStopped], [ErrNotValidator] or
// the error of [Node.App].
func (m *Mempool) Ready() error {
	_, err := m.queue.Admitting()
	return err
}

// Fate reports on a transaction that is in the pool or was dropped lately, once no crash can take the answer
// back. For any other its Stage is 0, and the blocks may know it.
func (m *Mempool) Fate(hash Hash) (Fate, error) { return m.queue.Fate(hash) }

// Wait returns once a transaction is not in the pool, or with [ErrStopped] or ctx's error.
func (m *Mempool) Wait(ctx context.Context, hash Hash) error { return m.queue.Wait(ctx, hash) }

// Pending returns the pool's first n transactions, which must not be changed.
func (m *Mempool) Pending(n int) [][]byte { return m.queue.First(n) }

// Queue serves Lifefin's own chain: its type is internal, and it may change. The chain takes transactions from
// it, and tells it of epochs and blocks.
func (m *Mempool) Queue() *queue.Queue { return m.queue }
