package health

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/stall"
	"github.com/lifefin/lifefin/mempool"
)

const (
	// stallGrace is how long past two block intervals a node waits for a block before it is not ready.
	stallGrace = 5 * time.Second
	// roundGrace is how long past two heartbeats a DAG without a new round still counts as moving.
	roundGrace = 2 * time.Second
	// usualBacklog is how many rounds a DAG that commits may have uncommitted.
	usualBacklog = 4
)

func (m *Monitor) patience() time.Duration {
	return stallGrace + 2*m.History.Rules().MaxBlockInterval()
}

// Ready returns nil if the node takes transactions and the chain is moving, and otherwise the reason in words.
func (m *Monitor) Ready() error {
	// In this order, a node that is just starting is never taken for one that is replaying.
	h, e := m.History, m.Epoch()
	started, err := h.Started(), m.Mempool.Ready()
	saved, state, certified := h.Saved.Load(), h.State.Load(), h.Certified.Load()
	// A block is with the app, or the next waits for it.
	busy := e.Epoch != nil && (saved > state.Height || e.Maker != nil && e.Maker.Status().Waiting && !e.Over(state))
	catchingUp, _ := m.Sync(m.Session.Status())
	switch {
	case errors.Is(err, mempool.ErrNotStarted) && started:
		return stall.Syncing.Mark(fmt.Errorf("the node is replaying its blocks, up to height %d", state.Height))
	case errors.Is(err, mempool.ErrNotStarted) && m.StateSync:
		return stall.Syncing.Mark(fmt.Errorf("%w: the node is state-syncing", err))
	case errors.Is(err, mempool.ErrNotStarted) && time.Now().Before(m.GenesisTime):
		return stall.Genesis.Mark(fmt.Errorf("%w: its genesis time is %s", err, m.GenesisTime.Format(time.RFC3339)))
	case errors.Is(err, mempool.ErrNotStarted) && (state == nil || busy):
		return stall.AppStuck.Mark(fmt.Errorf("%w: waiting for the first block, and the app is at work", err))
	case errors.Is(err, mempool.ErrNotStarted):
		return m.blameOthers(fmt.Errorf("%w: waiting for the first block", err))
	case errors.Is(err, mempool.ErrStopped):
		return stall.Stopped.Mark(err)
	case err != nil && !errors.Is(err, mempool.ErrNotValidator):
		return stall.AppDown.Mark(err)
	case catchingUp:
		err := fmt.Errorf("the node is behind, and catching up from height %d", state.Height)
		switch {
		case len(m.Peers()) == 0:
			return m.blameOthers(err)
		case busy && !certified.At.IsZero() && time.Since(certified.At) > m.patience()-time.Second:
			return stall.AppStuck.Mark(fmt.Errorf("%w; the app has not finished block %d", err, state.Height+1))
		}
		return stall.Syncing.Mark(err)
	case certified.Height < h.InitialHeight:
		return m.blameOthers(errors.New("waiting for the first block's certificate"))
	}

	if certified.At.IsZero() {
		certified.At = state.Time // a restart is no progress
	}
	waited := time.Since(certified.At)
	if waited <= m.patience() {
		return nil
	}
	waited = waited.Round(time.Second)
	if busy {
		return stall.AppStuck.Mark(fmt.Errorf("the app is halted: it has not finished block %d, and no block has been certified for %v", state.Height+1, waited))
	}
	cause, detail := m.awaited()
	summary := "quorum is lost"
	if cause == stall.NoCommit {
		summary = "the DAG is not committing"
	}
	return cause.Mark(fmt.Errorf("%s: no block has been certified for %v, since height %d%s", summary, waited, certified.Height, detail))
}

func (m *Monitor) blameOthers(reason error) error {
	cause, detail := m.awaited()
	return cause.Mark(fmt.Errorf("%w%s", reason, detail))
}

// awaited says what the next block waits for, as the end of a sentence, which may be empty.
func (m *Monitor) awaited() (stall.Cause, string) {
	e := m.Epoch()
	if len(m.Peers()) == 0 && (!e.Running || len(e.Committee) > 1) {
		return stall.NoPeers, "; this node has no peers"
	}
	if !e.Running {
		return stall.NoQuorum, ""
	}
	moving := time.Since(m.roundAt.Load()) < roundGrace+2*m.Heartbeat
	engine, unsigned := e.Engine.Status(), m.Certifier.Unsigned()
	var silent, calm []types.Address
	for i, round := range engine.Rounds {
		if round <= engine.Round {
			silent = append(silent, e.Committee[i])
		}
		if !slices.Contains(engine.Complained, i) {
			calm = append(calm, e.Committee[i])
		}
	}
	backlog := fmt.Sprintf("; the backlog is %d of %d bytes and %d of %d rounds",
		engine.BacklogBytes, engine.BudgetBytes, engine.BacklogRounds, engine.BudgetRounds)
	switch {
	case moving && len(unsigned) > 0:
		return stall.NoCertificate, "; the DAG moves, but the next block lacks the precommits of validators " + stall.Names(unsigned)
	case engine.Mode == consensus.Optimistic && moving && engine.BacklogRounds > usualBacklog:
		return stall.NoCommit, backlog + ", and a fallback starts when either is spent"
	case engine.Mode == consensus.Paused || engine.Mode == consensus.Fallback:
		detail := backlog + ", and the node waits for a fallback to end"
		if len(calm) > 0 {
			detail += "; no complaint has come from validators " + stall.Names(calm)
		}
		return stall.NoCommit, detail
	case len(silent) > 0 && len(silent) < len(e.Committee):
		return stall.NoQuorum, "; not hearing from validators " + stall.Names(silent)
	}
	return stall.NoQuorum, ""
}
