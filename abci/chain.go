package abci

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci/internal/app"
	"github.com/lifefin/lifefin/abci/internal/certify"
	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/store"
	"github.com/lifefin/lifefin/internal/base/rules"
	"github.com/lifefin/lifefin/internal/base/tally"
	"github.com/lifefin/lifefin/internal/txpool"
)

// Chain is one node's chain. Its methods may be called concurrently, from Open until Close.
type Chain struct {
	config   Config
	log      *slog.Logger
	dir      string
	endpoint app.Endpoint
	// signedBefore is the height that the signer had reached when the chain was opened.
	signedBefore int64
	// founding is the rules that the chain started with. record belongs to the executor.
	founding *rules.Set
	record   rules.Record

	store     *store.Store
	certifier *certify.Certifier
	admitter  *admitter
	forwarder *forwarder
	fallbacks *fallbackLog
	accuser   accuser
	keeper    keeper
	upkeep

	ran     atomic.Bool
	stopped chan struct{}
	// offered wakes the executor when the pool may have something to prepare.
	offered chan struct{}
	// queries holds a token for each query that waits or runs, and queryTurn for the one that runs.
	queries, queryTurn chan struct{}

	// checking is held around CheckTx, PrepareProposal and Commit, each with its change to the pool, so
	// that the pool and the app's check state move together. Take it before mu.
	checking sync.Mutex

	// mu is never held during a call to the app, the disk, the engine or the certifier. Only the
	// executor changes state, recent, epoch and app, so it reads them without the lock.
	mu sync.Mutex
	// state is nil until the first InitChain.
	state            *ledger.State
	saved, certified int64
	// certifiedAt is when certified last rose, or zero.
	certifiedAt time.Time
	// roundAt is when the DAG was last seen in a new round, to the second.
	roundAt time.Time
	recent  *ledger.Recent
	depth   depth
	reach   reach
	pool    *txpool.Pool
	// stale reports a Commit since the last recheck, and unseen that the app may not know the pool at all.
	stale, unseen bool
	// epoch is nil until the first has opened, and stays until the next has.
	epoch *epoch
	// vouched reports that an engine has signed since the start, which takes a quorum's word on its log.
	vouched bool
	// roleChanges counts how often the node has started or stopped proposing.
	roleChanges uint64
	// app is nil until a handshake has succeeded. appErr is then nil only while one is under way.
	app    *app.Client
	appErr error
	// progress is that of a replay or a state sync.
	progress Progress
	counts   counts
	// onFate fires when a block is executed or a transaction dropped.
	onFate, onCertified signal
}

// signal wakes all who wait for a change under Chain.mu.
type signal struct{ waiters chan struct{} }

func (s *signal) wait() <-chan struct{} {
	if s.waiters == nil {
		s.waiters = make(chan struct{})
	}
	return s.waiters
}

func (s *signal) fire() {
	if s.waiters != nil {
		close(s.waiters)
		s.waiters = nil
	}
}

// Open checks the configuration and opens the stores. It does not touch the app or the networks.
func Open(config Config) (*Chain, error) {
	if err := config.complete(); err != nil {
		return nil, err
	}
	c := &Chain{
		config:    config,
		log:       config.Logger,
		dir:       filepath.Join(config.DataDir, "lifefin"),
		stopped:   make(chan struct{}),
		offered:   make(chan struct{}, 1),
		queries:   make(chan struct{}, maxQueries),
		queryTurn: make(chan struct{}, 1),
	}
	c.counts.Chain = tally.New()
	c.admitter, c.forwarder = newAdmitter(c), newForwarder(c)
	c.accuser.conflicts = make(chan [2]*types.Vote, maxConflicts)
	var err error
	if config.App.Local == nil {
		if c.endpoint, err = app.ParseEndpoint(config.App.Address, config.App.Transport); err != nil {
			return nil, err
		}
	}
	if c.record, err = LoadRules(config); err != nil {
		return nil, err
	}
	c.founding, c.recent = c.record.Founding, c.newRecent(c.record.Founding)
	c.store, err = store.OpenLogged(c.dir, config.identity(c.record), c.log)
	if err != nil {
		return nil, err
	}
	if err := c.openJournal(); err != nil {
		return nil, errors.Join(err, c.store.Close())
	}
	if err := c.restore(); err != nil {
		return nil, errors.Join(fmt.Errorf("cannot restore the chain from %s: %w", c.dir, err), c.Close())
	}
	c.fallbacks.counts = &c.counts
	c.pool.CountIn(&c.counts.Pool)
	return c, nil
}

// Run connects to the app, replays the blocks that it lacks, and runs the chain until ctx ends, when it
// returns nil. It waits for an app that is unreachable, at the start or later: it logs the address, and
// calls fail with an [*AppError] meanwhile. It returns an error if the disk fails, the app cannot be
// used with this chain, or the node has diverged ([*DivergenceError]). Call it once.
func (c *Chain) Run(ctx context.Context) error {
	if c.ran.Swap(true) {
		return errors.New("the chain has already run")
	}
	defer close(c.stopped)
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	// Any part's failure stops all the others, and the first is reported.
	failed := make(chan error, 1)
	fail := func(err error) {
		if err != nil {
			select {
			case failed <- err:
			default:
			}
			cancel()
		}
	}
	var group sync.WaitGroup
	group.Go(func() { fail(c.certifier.Run(ctx)) })
	group.Go(func() { c.runUpkeep(ctx, fail) })
	group.Go(func() { fail(c.runKeeper(ctx)) })
	group.Go(func() { c.admitter.run(ctx) })
	group.Go(func() { c.spreadEvidence(ctx) })
	group.Go(func() { fail(c.forwarder.run(ctx)) })
	group.Go(func() { fail((&executor{Chain: c, fail: fail}).run(ctx)) })
	group.Wait()
	if len(failed) == 0 {
		fail(c.keep())
	}

	select {
	case err := <-failed:
		if d, ok := errors.AsType[*ledger.Divergence](err); ok {
			return (*DivergenceError)(d)
		}
		return err
	default:
		return nil
	}
}

// Close closes the stores. Call it after Run has returned.
func (c *Chain) Close() error { return errors.Join(c.keeper.journal.Close(), c.store.Close()) }

// update changes what mu guards, and wakes the engine if that changes its pace.
func (c *Chain) update(change func()) {
	c.mu.Lock()
	change()
	c.kept() // starts a write, if one is due
	epoch := c.epoch
	wake := epoch != nil && epoch.source != nil && epoch.source.paceChanged()
	c.mu.Unlock()
	if wake {
		epoch.engine.Wake()
	}
}

// await returns once done, which runs under mu, is true.
func (c *Chain) await(ctx context.Context, on *signal, done func() bool) error {
	for {
		c.mu.Lock()
		ok, changed := done(), on.wait()
		c.mu.Unlock()
		if ok {
			return nil
		}
		select {
		case <-changed:
		case <-c.stopped:
			return ErrStopped
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// usable returns the app if clients may use it. Call it under mu.
func (c *Chain) usable() (*app.Client, error) {
	select {
	case <-c.stopped:
		return nil, ErrStopped
	default:
	}
	switch {
	case c.appErr != nil:
		return nil, c.appErr
	case c.app == nil || !c.state.Started():
		return nil, ErrNotStarted
	}
	return c.app, nil
}

func (c *Chain) appError(err error) error {
	if c.config.App.Local != nil {
		return &AppError{Address: "in-process", Err: err}
	}
	return &AppError{Address: c.config.App.Address, Err: err}
}
