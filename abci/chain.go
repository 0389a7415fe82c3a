package abci

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/lifefin/lifefin/abci/internal/certify"
	"github.com/lifefin/lifefin/abci/internal/epoch"
	"github.com/lifefin/lifefin/abci/internal/execute"
	"github.com/lifefin/lifefin/abci/internal/health"
	"github.com/lifefin/lifefin/abci/internal/history"
	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/misbehavior"
	"github.com/lifefin/lifefin/abci/internal/peersync"
	"github.com/lifefin/lifefin/abci/internal/prune"
	"github.com/lifefin/lifefin/abci/internal/session"
	"github.com/lifefin/lifefin/mempool"
)

// Chain is one node's chain. Its methods may be called concurrently, from Open until Close. It holds no state of
// its own: docs/architecture.md says which of its parts owns what.
type Chain struct {
	config Config
	ran    atomic.Bool

	history   *history.History
	session   *session.Session
	mempool   *mempool.Mempool
	evidence  *misbehavior.Reactor
	certifier *certify.Certifier
	peers     *peersync.Service
	executor  *execute.Executor
	epochs    *epoch.Manager
	pruner    *prune.Pruner
	health    *health.Monitor
}

// Run connects to the app, replays the blocks that it lacks, and runs the chain until ctx ends, when it
// returns nil. It waits for an app that is unreachable, at the start or later: it logs the address, and
// calls fail with an [*AppError] meanwhile. It returns an error if the disk fails, the app cannot be
// used with this chain, or the node has diverged ([*DivergenceError]). Call it once.
func (c *Chain) Run(ctx context.Context) error {
	if c.ran.Swap(true) {
		return errors.New("the chain has already run")
	}
	defer c.history.Stop()
	defer c.mempool.Stop()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	// Any part's failure stops all the others, and the first is reported.
	var failure error
	var first sync.Once
	fail := func(err error) {
		if err != nil {
			first.Do(func() { failure = err })
			cancel()
		}
	}
	var group sync.WaitGroup
	group.Go(func() { fail(c.mempool.Run(ctx)) })
	group.Go(func() { fail(c.epochs.Run(ctx, fail)) })
	group.Go(func() { fail(c.certifier.Run(ctx)) })
	group.Go(func() { fail(c.pruner.Run(ctx)) })
	group.Go(func() { c.evidence.Run(ctx) })
	group.Go(func() { c.peers.Run(ctx) })
	group.Go(func() { c.health.Run(ctx) })
	group.Wait()
	if failure == nil {
		return c.mempool.Flush()
	}
	if d, ok := errors.AsType[*ledger.Divergence](failure); ok {
		return (*DivergenceError)(d)
	}
	return failure
}

// Close closes the stores. Call it after Run has returned.
func (c *Chain) Close() error { return errors.Join(c.mempool.Close(), c.history.Store.Close()) }
