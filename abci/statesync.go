package abci

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/light"

	"github.com/lifefin/lifefin/abci/internal/app"
	"github.com/lifefin/lifefin/abci/internal/statesync"
)

// StateSync starts a node that has no blocks from a peer's snapshot of the app. A node that has any
// ignores it.
type StateSync struct {
	Enable bool
	// TrustHeight and TrustHash name a block that the operator knows to be the chain's. It must be younger
	// than TrustPeriod, which must be shorter than the time for which validators stay accountable.
	TrustHeight int64
	TrustHash   []byte
	TrustPeriod time.Duration
	// DiscoveryTime is how long a snapshot that only one peer has waits for a second peer.
	DiscoveryTime time.Duration
}

func (s StateSync) validate() error {
	switch {
	case !s.Enable:
	case s.TrustHeight < 1:
		return errors.New("statesync.enable needs statesync.trust_height, the height of a recent block")
	case len(s.TrustHash) != sha256.Size:
		return fmt.Errorf("statesync.trust_hash must be the %d bytes of that block's hash, not %d", sha256.Size, len(s.TrustHash))
	case s.TrustPeriod <= 0:
		return errors.New("statesync.trust_period must be above 0")
	}
	return nil
}

// stateSync restores the app, and takes the chain from no blocks to the app's height.
func (x *executor) stateSync(ctx context.Context, client *app.Client, info *abcitypes.ResponseInfo) error {
	options := x.config.StateSync
	x.log.Info("starting state sync", "trust_height", options.TrustHeight, "app_height", info.LastBlockHeight)
	x.setProgress(Progress{Kind: SnapshotSync})
	// Waiting for peers must not hide that the app has gone.
	session, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		select {
		case <-client.Done():
			cancel()
		case <-session.Done():
		}
	}()
	state, err := statesync.Run(session, statesync.Config{
		Chain:     x.syncChain(),
		Trust:     light.TrustOptions{Height: options.TrustHeight, Hash: options.TrustHash, Period: options.TrustPeriod},
		Discovery: options.DiscoveryTime,
		App:       restoringApp{client, x.Chain},
		Store:     x.store,
		Exchange:  x.exchange,
		Logger:    x.log,
	}, info)
	if errors.Is(err, context.Canceled) && ctx.Err() == nil {
		return client.Err()
	}
	if err != nil {
		return fmt.Errorf("state sync: %w", err)
	}

	if err := x.meet(rulesAfter(state, x.founding)); err != nil {
		return err
	}
	recent, err := x.restoreRecent(state)
	if err == nil {
		err = x.catchUpPool(state.Height)
	}
	if err != nil {
		return err
	}
	x.certifier.Expect(state.Last, state.Validators, state.Next)
	x.certifier.Jump(state.Height)
	x.update(func() {
		x.state, x.recent, x.saved, x.certified = state, recent, state.Height, state.Height
		x.onFate.fire()
	})
	x.log.Info("state sync is complete", "height", state.Height, "app_hash", fmt.Sprintf("%X", state.AppHash))
	return nil
}

// checkReplayable fails if the node lacks the blocks that an app at that height needs.
func (x *executor) checkReplayable(height int64) error {
	if earliest := x.store.Earliest(); max(height+1, x.config.Genesis.InitialHeight) < earliest {
		return fmt.Errorf("the app is at height %d, but this node can only replay blocks from height %d: "+
			"restore the app's data, or empty the node's too and use state sync", height, earliest)
	}
	return nil
}
