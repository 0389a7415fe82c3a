package abci

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/stall"
)

const (
	// stallGrace is how long past two block intervals a node waits for a block before it is not ready.
	stallGrace = 5 * time.Second
	// roundGrace is how long past two heartbeats a DAG without a new round still counts as moving.
	roundGrace = 2 * time.Second
	// usualBacklog is how many rounds a DAG that commits may have uncommitted.
	usualBacklog = 4
	// maxNamed bounds the validators that a reason lists.
	maxNamed = 8
)

func (c *Chain) patience() time.Duration {
	return stallGrace + 2*blockInterval(c.inForce())
}

// Ready returns nil if the node takes transactions and the chain is moving, and otherwise the reason in
// words: the app is down or halted, the node is behind, or quorum is lost. It asks neither app nor disk.
func (c *Chain) Ready() error {
	c.mu.Lock()
	_, err := c.admitting()
	state, saved, certified, certifiedAt := c.state, c.saved, c.certified, c.certifiedAt
	// A block is with the app, or the next waits for it.
	busy := c.epoch != nil && (saved > state.Height || len(c.epoch.batches) > 0 && state.EpochStart == c.epoch.before.EpochStart)
	c.mu.Unlock()
	switch {
	case errors.Is(err, ErrNotStarted) && state != nil && state.Started():
		return stall.Syncing.Mark(fmt.Errorf("the node is replaying its blocks, up to height %d", state.Height))
	case errors.Is(err, ErrNotStarted) && c.config.StateSync.Enable:
		return stall.Syncing.Mark(fmt.Errorf("%w: the node is state-syncing", err))
	case errors.Is(err, ErrNotStarted) && time.Now().Before(c.config.Genesis.GenesisTime):
		return stall.Genesis.Mark(fmt.Errorf("%w: its genesis time is %s", err, c.config.Genesis.GenesisTime.Format(time.RFC3339)))
	case errors.Is(err, ErrNotStarted) && (state == nil || busy):
		return stall.AppStuck.Mark(fmt.Errorf("%w: waiting for the first block, and the app is at work", err))
	case errors.Is(err, ErrNotStarted):
		return c.blameOthers(fmt.Errorf("%w: waiting for the first block", err))
	case errors.Is(err, ErrStopped):
		return stall.Stopped.Mark(err)
	case err != nil && !errors.Is(err, ErrNotValidator):
		return stall.AppDown.Mark(err)
	case c.Status().CatchingUp:
		err := fmt.Errorf("the node is behind, and catching up from height %d", state.Height)
		switch {
		case len(c.config.Networks.Sync.Peers()) == 0:
			return c.blameOthers(err)
		case busy && !certifiedAt.IsZero() && time.Since(certifiedAt) > c.patience()-time.Second:
			return stall.AppStuck.Mark(fmt.Errorf("%w; the app has not finished block %d", err, state.Height+1))
		}
		return stall.Syncing.Mark(err)
	case certified < c.config.Genesis.InitialHeight:
		return c.blameOthers(errors.New("waiting for the first block's certificate"))
	}

	if certifiedAt.IsZero() {
		certifiedAt = state.Time // a restart is no progress
	}
	waited := time.Since(certifiedAt)
	if waited <= c.patience() {
		return nil
	}
	waited = waited.Round(time.Second)
	if busy {
		return stall.AppStuck.Mark(fmt.Errorf("the app is halted: it has not finished block %d, and no block has been certified for %v", state.Height+1, waited))
	}
	cause, detail := c.awaited()
	summary := "quorum is lost"
	if cause == stall.NoCommit {
		summary = "the DAG is not committing"
	}
	return cause.Mark(fmt.Errorf("%s: no block has been certified for %v, since height %d%s", summary, waited, certified, detail))
}

func (c *Chain) blameOthers(reason error) error {
	cause, detail := c.awaited()
	return cause.Mark(fmt.Errorf("%w%s", reason, detail))
}

// awaited says what the next block waits for, as the end of a sentence, which may be empty.
func (c *Chain) awaited() (stall.Cause, string) {
	status := c.ConsensusStatus()
	if len(c.config.Networks.Sync.Peers()) == 0 && (!status.Running || len(status.Committee) > 1) {
		return stall.NoPeers, "; this node has no peers"
	}
	c.mu.Lock()
	moving := status.Running && time.Since(c.roundAt) < roundGrace+2*c.config.Tuning.Heartbeat
	c.mu.Unlock()
	engine, unsigned := status.Engine, c.certifier.Unsigned()
	var silent, calm []types.Address
	for i, round := range engine.Rounds {
		if round <= engine.Round {
			silent = append(silent, status.Committee[i])
		}
		if !slices.Contains(engine.Complained, i) {
			calm = append(calm, status.Committee[i])
		}
	}
	backlog := fmt.Sprintf("; the backlog is %d of %d bytes and %d of %d rounds",
		engine.BacklogBytes, engine.BudgetBytes, engine.BacklogRounds, engine.BudgetRounds)
	switch {
	case moving && len(unsigned) > 0:
		return stall.NoCertificate, "; the DAG moves, but the next block lacks the precommits of validators " + names(unsigned)
	case engine.Mode == consensus.Optimistic && moving && engine.BacklogRounds > usualBacklog:
		return stall.NoCommit, backlog + ", and a fallback starts when either is spent"
	case engine.Mode == consensus.Paused || engine.Mode == consensus.Fallback:
		detail := backlog + ", and the node waits for a fallback to end"
		if len(calm) > 0 {
			detail += "; no complaint has come from validators " + names(calm)
		}
		return stall.NoCommit, detail
	case len(silent) > 0 && len(silent) < len(status.Committee):
		return stall.NoQuorum, "; not hearing from validators " + names(silent)
	}
	return stall.NoQuorum, ""
}

func names[T fmt.Stringer](validators []T) string {
	var list []string
	for _, v := range validators[:min(len(validators), maxNamed)] {
		list = append(list, v.String())
	}
	if more := len(validators) - maxNamed; more > 0 {
		list = append(list, fmt.Sprintf("and %d more", more))
	}
	return strings.Join(list, ", ")
}
