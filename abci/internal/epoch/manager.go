// Package epoch takes the chain through its epochs. For each it runs an engine and a block maker, if the node is in
// the committee, and gives the executor the blocks that come from there or from peers.
package epoch

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cometbft/cometbft/privval"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci/internal/execute"
	"github.com/lifefin/lifefin/abci/internal/history"
	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/session"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/watch"
	"github.com/lifefin/lifefin/mempool"
)

// Mempool hears whether the node proposes.
type Mempool interface {
	BeginEpoch(limits mempool.Limits, minBlockInterval time.Duration, proposes bool)
	SetRole(proposes bool)
}

// Config is what a manager needs.
type Config struct {
	// Dir holds a directory for each epoch's DAG log.
	Dir      string
	History  *history.History
	Session  *session.Session
	Executor *execute.Executor
	Mempool  Mempool
	// NewMaker is called at the start of each epoch in whose committee the node has an index.
	NewMaker func(e *ledger.Epoch, self int) Maker
	// Signer may be nil. SignedBefore is the height that it had reached when the chain was opened.
	Signer       *privval.FilePV
	SignedBefore int64
	Coin         consensus.CoinKey
	Tuning       consensus.Tuning
	Network      consensus.Network
	// Forwards reports that the mempool can hand its transactions to a peer.
	Forwards bool
	Logger   *slog.Logger
}

// Current is an epoch as this node takes part in it. Epoch is nil until the first has opened, and stays until
// the next has.
type Current struct {
	*ledger.Epoch
	// Engine and Maker are nil outside the committee.
	Engine *consensus.Engine
	Maker  Maker
	// Running reports that the engine is. Orders reports that it makes vertices, which it does not if its log is
	// missing or older.
	Running, Orders bool

	self   int
	source *source
}

// Manager runs on one goroutine, which is also the executor's. Its other exported methods are for any.
type Manager struct {
	config    Config
	current   watch.Value[Current]
	fallbacks *fallbackLog
	// due wakes Run when the maker may have work.
	due watch.Signal
	// signed reports that an engine has signed since the start, which it does only once a quorum has vouched for its log.
	signed atomic.Bool
	reach  reach
}

// New returns a manager that has opened no epoch yet.
func New(config Config) (*Manager, error) {
	m := &Manager{config: config, due: watch.NewSignal()}
	var err error
	if m.fallbacks, err = loadFallbacks(config.History.Store); err != nil {
		return nil, err
	}
	return m, m.discardOutdatedLogs()
}

// Current returns the present epoch.
func (m *Manager) Current() Current { return m.current.Load() }

// Refresh wakes the engine and the executor if they have anything new to do. The parts that feed the maker call it
// after each change, holding no lock that the maker needs.
func (m *Manager) Refresh() {
	if e := m.Current(); e.Running {
		if e.source.paceChanged() {
			e.Engine.Wake()
		}
		if e.Maker.Due() {
			m.due.Notify()
		}
	}
}

// Run runs the chain until ctx ends. fail takes the errors of an epoch's goroutines, and must end ctx for one.
func (m *Manager) Run(ctx context.Context, fail func(error)) error {
	defer m.config.Session.Close()
	err := m.config.Executor.Connect(ctx)
	for err == nil && ctx.Err() == nil {
		err = m.run(ctx, fail)
	}
	if ctx.Err() != nil && (session.Lost(err) || errors.Is(err, ctx.Err())) {
		return nil
	}
	return err
}

// run takes the chain through the epoch of its first uncertified height.
func (m *Manager) run(ctx context.Context, fail func(error)) error {
	next, err := m.next()
	if err != nil {
		return err
	}
	if err := errors.Join(m.config.Executor.MeetRules(next.Rules), next.Rules.Usable()); err != nil {
		return err
	}
	if state := m.config.Executor.State(); !state.Started() && time.Now().Before(state.Time) {
		m.config.Logger.Info("waiting for the genesis time", "genesis_time", state.Time)
		if err := watch.Sleep(ctx, time.Until(state.Time)); err != nil {
			return err
		}
	}
	m.config.Session.WarnOfBlockSize(next.Before.Params.Block.MaxBytes)
	e, err := m.open(next)
	if err != nil {
		return err
	}
	m.begin(e)

	engineCtx, stop := context.WithCancel(ctx)
	defer stop()
	var group sync.WaitGroup
	if e.Engine != nil {
		e.Maker.Recover(e.Engine.Recovered()) // before the maker's first turn, which may be the epoch's only one
		group.Go(func() { fail(e.Engine.Run(engineCtx)) })
		group.Go(func() { fail(m.deliver(engineCtx, e)) })
	}
	group.Go(func() {
		// A rollback may yet lead back to the last epoch, where a validator without its log cannot take part.
		if m.awaitFirstCertificate(engineCtx, e) {
			fail(m.discardLogs(m.logDir(e.Epoch)))
		}
	})
	err = m.drive(ctx, e)
	stop()
	group.Wait()
	if e = m.Current(); e.Engine != nil {
		e.Running = false
		m.current.Store(e)
		fail(errors.Join(m.fallbacks.observe(e.Epoch, e.Engine.Status()), e.Engine.Close()))
	}
	return err
}

func (m *Manager) next() (*ledger.Epoch, error) {
	h := m.config.History
	state, certified := h.State.Load(), h.Certified.Load().Height
	// The certificates must outlast a crash before the DAG that could make them again is deleted.
	err := h.Store.SyncAll()
	// After a restart the last epoch may be executed and not certified, and others may need its engine.
	if err == nil && certified < state.Height {
		state, err = h.Store.State(certified)
	}
	if err == nil && state.Height != state.EpochStart-1 {
		state, err = h.Store.State(state.EpochStart - 1)
	}
	if err != nil {
		return nil, err
	}
	var attendance []types.CommitSig
	if state.Started() {
		previous, err := h.Store.Block(state.Height)
		if err != nil {
			return nil, err
		}
		attendance = previous.LastCommit.Signatures
	}
	return ledger.NewEpoch(state, h.Founding, attendance), nil
}

func (m *Manager) begin(e Current) {
	last := m.Current()
	m.logStart(last.Epoch, e)
	if !last.Orders {
		m.reach.reset()
	}
	m.config.Mempool.BeginEpoch(mempool.Limits{
		TxBytes:    e.Limits.MaxTxBytes(e.Rules.Consensus.MaxPayloadBytes),
		BlockBytes: e.Limits.BlockBytes,
		BlockGas:   e.Limits.BlockGas,
		AheadBytes: e.Limits.CreditBytes,
	}, e.Rules.MinBlockInterval, e.Orders && !m.reach.lost)
	m.current.Store(e)
}

// drive executes an epoch's blocks, and returns nil once the last of them is certified.
func (m *Manager) drive(ctx context.Context, e Current) error {
	x := m.config.Executor
	var roleDue <-chan time.Time
	if e.Orders && m.config.Forwards {
		roleDue = time.Tick(roleInterval)
	}
	// The maker has a turn before every wait, so that a stream of fetched blocks cannot starve it.
	for turn := true; ; {
		err := x.Connect(ctx)
		switch {
		case err != nil:
			return err
		case ctx.Err() != nil:
			return ctx.Err()
		case e.Over(x.State()):
			if err = x.AwaitCertificates(ctx); err == nil {
				return nil
			}
		case turn && e.Maker != nil:
			m.judgeRole(&e)
			turn, err = false, e.Maker.Step(x)
		default:
			turn, err = true, m.wait(ctx, roleDue)
		}
		if session.Lost(err) {
			turn, err = true, m.config.Session.Lose(err)
		}
		if err != nil {
			return err
		}
	}
}

// wait returns after any event, and executes a block that a peer sends.
func (m *Manager) wait(ctx context.Context, roleDue <-chan time.Time) error {
	select {
	case fetched := <-m.config.Executor.Fetched():
		return m.config.Executor.Follow(fetched)
	case <-m.config.Session.Client().Done():
		return m.config.Session.Client().Err()
	case <-m.due:
	case <-roleDue:
	case <-ctx.Done():
	}
	return nil
}

// deliver feeds an epoch's commits to its maker, from the first.
func (m *Manager) deliver(ctx context.Context, e Current) error {
	recovered := e.Engine.Recovered()
	for {
		m.Refresh()
		commit, err := e.Engine.NextCommit(ctx)
		if ctx.Err() != nil {
			return nil
		}
		if err != nil {
			return err
		}
		status := e.Engine.Status()
		if status.Forgotten && !e.source.forgotten.Swap(true) {
			m.due.Notify()
		}
		// A fallback shows in the engine's status by the time that its closing commit can be read.
		if commit.Closing {
			if err := m.fallbacks.observe(e.Epoch, status); err != nil {
				return err
			}
		}
		e.Maker.Deliver(ctx, commit)
		if commit.Index >= recovered.Commits && slices.ContainsFunc(commit.Vertices, func(v consensus.Vertex) bool { return v.Author == e.self }) {
			made := e.Maker.Status()
			m.reach.ordered(time.Now(), made.Decided, made.Reported, e.Rules)
		}
	}
}

// awaitFirstCertificate reports whether the epoch's first block was certified before ctx ended. Until then
// only this node's app says that the last epoch is over, since no header covers a change of limits yet.
func (m *Manager) awaitFirstCertificate(ctx context.Context, e Current) bool {
	s := e.Before
	if e.Engine != nil && s.Started() && s.ParamsAt == s.Height {
		// Validators in different epochs do not hear each other, so such a split shows only as a stall.
		warning := time.AfterFunc(time.Second+e.Rules.MinBlockInterval+10*e.Rules.EmptyBlockInterval, func() {
			m.config.Logger.Warn("the epoch's first block is overdue: if the chain has stalled, compare the block limits with other validators'",
				"height", s.EpochStart, "max_bytes", s.Params.Block.MaxBytes, "max_gas", s.Params.Block.MaxGas,
				"evidence_max_bytes", s.Params.Evidence.MaxBytes)
		})
		defer warning.Stop()
	}
	_ = m.config.History.WaitCertified(ctx, s.EpochStart) // an epoch of one block ends ctx with that certificate
	return m.config.History.Certified.Load().Height >= s.EpochStart
}
