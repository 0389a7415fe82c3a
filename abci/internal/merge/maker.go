// Package merge makes blocks in which every validator's transactions are merged. Its decisions are in pure
// packages: payload says what goes in a vertex, cut what goes in a batch, and build what goes in a block. This
// package gives them the clock, the app and the goroutines.
package merge

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/lifefin/lifefin/abci/internal/cut"
	"github.com/lifefin/lifefin/abci/internal/epoch"
	"github.com/lifefin/lifefin/abci/internal/history"
	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/merge/build"
	"github.com/lifefin/lifefin/abci/internal/merge/payload"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/rules"
	"github.com/lifefin/lifefin/mempool"
)

// Mempool supplies a validator's own transactions.
type Mempool interface {
	payload.Pool
	// Lock keeps CheckTx out from an Offer until it is Prepared.
	Lock()
	Unlock()
	Offering() bool
	Offer() []mempool.Tx
	Prepared(offer []mempool.Tx, answer [][]byte)
	Drop(hash mempool.Hash, reason string)
}

// Config is what the makers need.
type Config struct {
	History  *history.History
	Mempool  Mempool
	Evidence payload.Evidence
	// Connected reports that the app is, and Wish returns the rules that the validator votes for.
	Connected func() bool
	Wish      func() rules.Wish
	// Changed is called when the pace may have changed, or Step may have work.
	Changed func()
	Logger  *slog.Logger
}

// Mode starts each epoch's maker with what the last has learnt of the app and the network.
type Mode struct {
	Config
	last *Maker
}

// NewMaker returns the maker of the validator with that index. The last one's goroutines must have ended.
func (mode *Mode) NewMaker(e *ledger.Epoch, self int) epoch.Maker {
	m := &Maker{
		config: mode.Config, epoch: e, self: self, builder: build.New(e),
		batches: make(chan *build.Batch, e.Rules.MaxBacklog()),
		source:  payload.New(e.Rules, e.Limits, mode.Wish().Vote(e.Rules), mode.Mempool, mode.Evidence),
	}
	m.cutter = cut.New(m.builder.CutConfig())
	if mode.last != nil {
		m.source.Pipeline, m.failure = mode.last.source.Pipeline, mode.last.failure
	}
	mode.last = m
	return m
}

// Maker is an [epoch.Maker].
type Maker struct {
	config  Config
	epoch   *ledger.Epoch
	self    int
	batches chan *build.Batch

	// These belong to Deliver. recovered counts the commits from before a restart.
	cutter    *cut.Cutter
	recovered uint64

	// These belong to Step. next is kept while the app is away.
	builder *build.Builder
	next    *build.Batch
	failure prepareFailure

	// mu is held only for a step of the pure source.
	mu      sync.Mutex
	source  *payload.Source
	support []rules.Support
}

func (m *Maker) view() payload.View {
	h := m.config.History
	return payload.View{Now: time.Now(), Executed: h.Height(), Certified: h.Certified.Load().Height, Connected: m.config.Connected()}
}

// Pace says how soon the engine is to make its next vertex.
func (m *Maker) Pace() consensus.Pace {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.source.Pace(m.view())
}

// Next returns that vertex's payload.
func (m *Maker) Next(maxBytes int) consensus.Payload {
	m.mu.Lock()
	next, lazy := m.source.Next(m.view(), maxBytes)
	m.mu.Unlock()
	if next == nil {
		return consensus.Payload{Lazy: true}
	}
	data := next.Encode() // the one copy of the transactions, made outside the lock
	if len(next.Txs) > 0 {
		m.mu.Lock()
		m.source.Charge(next, len(data))
		m.mu.Unlock()
	}
	return consensus.Payload{Data: data, Lazy: lazy}
}

// Recover counts the payloads that the engine has yet to deliver.
func (m *Maker) Recover(log consensus.Recovered) {
	m.recovered = log.Commits
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, data := range log.Undelivered {
		m.source.Recover(data)
	}
	m.source.Advance(m.cutter.Progress(m.self), log.Commits == 0)
}

// Deliver steps the cutter. Hashing here overlaps with the execution of earlier blocks.
func (m *Maker) Deliver(ctx context.Context, commit consensus.Commit) {
	next := m.cutter.Step(commit)
	progress := m.cutter.Progress(m.self)
	m.mu.Lock()
	for _, v := range commit.Vertices {
		switch {
		case v.Author != m.self:
		case commit.Index < m.recovered:
			m.source.Recover(v.Payload)
		default:
			m.source.Pipeline.Ordered(time.Since(v.Time))
		}
	}
	if next != nil {
		m.source.Pipeline.Full, m.support = progress.Wanted, m.cutter.Support()
	}
	m.source.Advance(progress, commit.Index+1 >= m.recovered)
	m.mu.Unlock()
	if next == nil {
		return
	}
	m.config.Changed()
	b := &build.Batch{Batch: next, Commits: commit.Index + 1}
	if b.Height > m.config.History.Height() {
		b.Hashes = m.hash(next)
	}
	select {
	case m.batches <- b:
	case <-ctx.Done():
	}
}

// hash returns a batch's transaction hashes. This node's own were hashed when they were admitted.
func (m *Maker) hash(b *cut.Batch) []mempool.Hash {
	count := 0
	for _, span := range b.Spans {
		count += len(span.Txs)
	}
	hashes := make([]mempool.Hash, 0, count)
	for _, span := range b.Spans {
		var own []mempool.Tx
		if span.Author == m.self {
			m.mu.Lock()
			own = m.source.Proposed(span.Seq)
			m.mu.Unlock()
		}
		for i, tx := range span.Txs {
			// Comparing is far cheaper than hashing, and holds even if another node runs with this key.
			if at := span.Offset + i; at < len(own) && bytes.Equal(own[at].Data, tx.Data) {
				hashes = append(hashes, own[at].Hash)
			} else {
				hashes = append(hashes, mempool.Sum(tx.Data))
			}
		}
	}
	return hashes
}

// Status returns a snapshot.
func (m *Maker) Status() epoch.MakerStatus {
	m.mu.Lock()
	defer m.mu.Unlock()
	progress, recovered := m.source.Progress()
	return epoch.MakerStatus{Recovered: recovered, Decided: progress.Height, Waiting: len(m.batches) > 0, Reported: progress.Reported, Support: m.support}
}

// Due reports that a batch waits, or transactions for PrepareProposal.
func (m *Maker) Due() bool { return len(m.batches) > 0 || m.config.Mempool.Offering() }

// Step prepares before it takes a batch, so that back-to-back blocks cannot starve that.
func (m *Maker) Step(x epoch.Executor) error {
	if m.next == nil {
		if err := m.prepare(x); err != nil || len(m.batches) == 0 {
			return err
		}
		m.next = <-m.batches
	}
	b, start := m.next, time.Now()
	fresh := b.Height > x.State().Height
	if fresh {
		if err := m.execute(x, b); err != nil {
			return err
		}
	} else if err := x.Confirm(b.Height, b.Time, m.epoch.Committee[b.Leader]); err != nil {
		return err
	}
	m.next = nil
	m.mu.Lock()
	if fresh {
		m.source.Pipeline.Executed(time.Since(start))
	}
	m.source.Release(b.Height, b.Done[m.self], b.Late[m.self])
	m.mu.Unlock()
	m.config.Changed()
	return nil
}

func (m *Maker) execute(x epoch.Executor, b *build.Batch) error {
	h := m.config.History
	// A node that joined with a shorter dedup_window than the chain's may have pruned by that.
	if first := max(m.epoch.Rules.Remembered(b.Height), h.InitialHeight); first < h.Store.Base() {
		return fmt.Errorf("cannot build block %d without the blocks from %d, which this node has pruned: "+
			"give it the chain's dedup_window, empty it and sync again", b.Height, first)
	}
	block, rejected, err := m.builder.Block(x.State(), h.Recent(), b, x.Process)
	if err != nil {
		return err
	}
	if rejected != nil {
		m.config.Logger.Warn("the app rejected a block, so some validators' transactions are left out",
			"height", b.Height, "txs", len(rejected.Txs), "kept", len(block.Txs))
	}
	return x.Execute(block)
}
