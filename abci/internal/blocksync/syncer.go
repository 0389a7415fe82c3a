// Package blocksync serves certified blocks to peers, and fetches the blocks and certificates that this
// node lacks, from several peers at once. It trusts nothing that a certificate does not cover.
package blocksync

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci/internal/exchange"
	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/store"
	"github.com/lifefin/lifefin/internal/base/watch"
)

// Position is how far this node has come.
type Position struct {
	Saved, Certified int64
	// Ordering reports that its own engine runs, and Supplied that the engine has cut a block that is
	// still to be executed.
	Ordering, Supplied bool
	// Slack is how many blocks it may trail by without catching up, and BlockInterval the longest time between blocks.
	Slack         int64
	BlockInterval time.Duration
}

// Chain is this node's chain.
type Chain interface {
	Position() Position
	// Validators returns the set that certifies a height, or nil if that is not known yet.
	Validators(height int64) *ledger.Set
	// Offer takes a verified certificate, and returns false if the block is needed too.
	Offer(*types.Commit, *types.Header) bool
}

// Certified is a fetched block with its verified certificate.
type Certified struct {
	Block       *ledger.Block
	Certificate *types.Commit
}

// Config is what a syncer needs.
type Config struct {
	ChainID  string
	Chain    Chain
	Store    *store.Store
	Exchange *exchange.Exchange
	Logger   *slog.Logger
}

// Syncer is both server and client.
type Syncer struct {
	Config
	blocks chan Certified
	moved  watch.Signal
	// proven is the highest height that is shown to be certified. trailing reports that old blocks are
	// arriving from a peer that claims many more.
	proven   atomic.Int64
	trailing atomic.Bool
}

// New returns a syncer, which serves through the exchange.
func New(config Config) *Syncer {
	s := &Syncer{Config: config, blocks: make(chan Certified), moved: watch.NewSignal()}
	s.Exchange.Handle(exchange.Blocks, s.serve)
	return s
}

// Blocks yields the block after the last certified one. One that is taken and not saved comes again.
func (s *Syncer) Blocks() <-chan Certified { return s.blocks }

// Moved says that another height is certified. It does not wait.
func (s *Syncer) Moved() {
	s.Exchange.Grown()
	s.moved.Notify()
}

// Run fetches until ctx ends.
func (s *Syncer) Run(ctx context.Context) {
	var group sync.WaitGroup
	defer group.Wait()
	group.Go(func() { s.probe(ctx) })
	(&follower{Syncer: s, group: &group, outcomes: make(chan outcome), span: maxSpan}).follow(ctx)
}
