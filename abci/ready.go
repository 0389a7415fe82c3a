package abci

import (
	"errors"
	"fmt"
	"strings"
	"time"
)

const (
	// stallGrace is how long past two block intervals a node waits for a block before it is not ready.
	stallGrace = 5 * time.Second
	// maxNamed bounds the validators that a reason lists.
	maxNamed = 8
)

// Ready returns nil if the node takes transactions and the chain is moving, and otherwise the reason in
// words: the app is down or halted, the node is behind, or quorum is lost. It asks neither app nor disk.
func (c *Chain) Ready() error {
	c.mu.Lock()
	_, err := c.admitting()
	state, saved, certified, certifiedAt := c.state, c.saved, c.certified, c.certifiedAt
	// A block is with the app, or the next waits for it.
	busy := c.epoch != nil && (saved > state.Height || len(c.epoch.batches) > 0 && state.Epoch == c.epoch.number)
	c.mu.Unlock()
	switch {
	case errors.Is(err, ErrNotStarted) && state != nil && state.Started():
		return fmt.Errorf("the node is replaying its blocks, up to height %d", state.Height)
	case errors.Is(err, ErrNotStarted) && c.config.StateSync.Enable:
		return fmt.Errorf("%w: the node is state-syncing", err)
	case errors.Is(err, ErrNotStarted) && time.Now().Before(c.config.Genesis.GenesisTime):
		return fmt.Errorf("%w: its genesis time is %s", err, c.config.Genesis.GenesisTime.Format(time.RFC3339))
	case errors.Is(err, ErrNotStarted):
		return fmt.Errorf("%w: waiting for the first block%s", err, c.unheard())
	case err != nil && !errors.Is(err, ErrNotValidator):
		return err
	case c.Status().CatchingUp:
		return fmt.Errorf("the node is behind, and catching up from height %d", state.Height)
	case certified < c.config.Genesis.InitialHeight:
		return fmt.Errorf("waiting for the first block's certificate%s", c.unheard())
	}

	if certifiedAt.IsZero() {
		certifiedAt = state.Time // a restart is no progress
	}
	settings := c.config.Settings
	waited := time.Since(certifiedAt)
	if waited <= stallGrace+2*max(settings.EmptyBlockInterval, settings.MinBlockInterval) {
		return nil
	}
	waited = waited.Round(time.Second)
	if busy {
		return fmt.Errorf("the app is halted: it has not finished block %d, and no block has been certified for %v", state.Height+1, waited)
	}
	return fmt.Errorf("quorum is lost: no block has been certified for %v, since height %d%s", waited, certified, c.unheard())
}

// unheard names the validators that the next round waits for, as the end of a sentence, or is empty.
func (c *Chain) unheard() string {
	if len(c.config.Networks.Sync.Peers()) == 0 {
		return "; this node has no peers"
	}
	status := c.ConsensusStatus()
	var names []string
	for i, round := range status.Engine.Rounds {
		if round <= status.Engine.Round {
			names = append(names, status.Committee[i].String())
		}
	}
	if len(names) == 0 || len(names) == len(status.Committee) {
		return ""
	}
	if more := len(names) - maxNamed; more > 0 {
		names = append(names[:maxNamed], fmt.Sprintf("and %d more", more))
	}
	return "; not hearing from validators " + strings.Join(names, ", ")
}
