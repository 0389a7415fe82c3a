// Package statesync starts an empty node from a snapshot of the app, and serves peers that do so. The
// light client's rules lead from the operator's trusted header to the snapshot's height, hashes lead from
// there to the blocks before it, and a third of the validators vouch for what no header covers.
package statesync

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/light"

	"github.com/lifefin/lifefin/abci/internal/exchange"
	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/store"
	"github.com/lifefin/lifefin/internal/base/rules"
)

const (
	// The pause between rounds of looking for a snapshot doubles from the first bound to the second.
	minPause, maxPause = 100 * time.Millisecond, 5 * time.Second
	// reminderInterval is how often it is logged that the node is still waiting.
	reminderInterval = 30 * time.Second
)

// App is the app that is being restored.
type App interface {
	Info(*abcitypes.RequestInfo) (*abcitypes.ResponseInfo, error)
	OfferSnapshot(*abcitypes.RequestOfferSnapshot) (*abcitypes.ResponseOfferSnapshot, error)
	ApplySnapshotChunk(*abcitypes.RequestApplySnapshotChunk) (*abcitypes.ResponseApplySnapshotChunk, error)
}

// Chain names a chain.
type Chain struct {
	ID            string
	InitialHeight int64
	// Founding is the rules that this node takes the chain to have started with.
	Founding *rules.Set
}

// Config is what state sync needs.
type Config struct {
	Chain Chain
	Trust light.TrustOptions
	// Discovery is how long a snapshot that only one peer has waits for a second.
	Discovery time.Duration
	App       App
	Store     *store.Store
	Exchange  *exchange.Exchange
	Logger    *slog.Logger
}

// retryable is a failure that another snapshot, another peer or more time may mend.
type retryable struct{ error }

func (s retryable) Unwrap() error { return s.error }

func retryablef(format string, args ...any) error { return retryable{fmt.Errorf(format, args...)} }

type syncer struct {
	Config
	// ready is the history that is staged, if it is complete.
	ready    *history
	refused  refusals
	remindAt time.Time
}

// Run restores a snapshot to an empty app, and fills the empty store to match. An app that is at a height
// already, as after a crash at the last step, is kept if its hash is the chain's. Run waits for as long as
// no peer has what it needs. It fails if the app or the disk does, or the trusted header cannot be used.
func Run(ctx context.Context, config Config, info *abcitypes.ResponseInfo) (*ledger.State, error) {
	s := &syncer{Config: config}
	start := time.Now()
	for pause := minPause; ; pause = min(2*pause, maxPause) {
		var err error
		if info.LastBlockHeight > 0 {
			err = s.prepare(ctx, info.LastBlockHeight)
		} else {
			err = s.round(ctx, time.Since(start) < s.Discovery)
		}
		if err == nil {
			return s.finish()
		}
		if _, again := errors.AsType[retryable](err); ctx.Err() != nil {
			return nil, ctx.Err()
		} else if !again {
			return nil, err
		}
		if time.Now().After(s.remindAt) {
			s.remindAt = time.Now().Add(min(reminderInterval, time.Since(start)+time.Second))
			s.Logger.Info("state sync is waiting", "cause", err)
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// round tries each snapshot that peers have, so that false ones cannot keep a true one from its turn.
func (s *syncer) round(ctx context.Context, needTwoPeers bool) error {
	err := retryablef("no peer has a snapshot that the app may take")
	for _, o := range s.discover(ctx) {
		if s.refused.covers(o) || (needTwoPeers && len(o.peers) < 2) {
			continue
		}
		if err = s.prepare(ctx, int64(o.Height)); err == nil {
			err = s.restore(ctx, o)
		}
		if _, again := errors.AsType[retryable](err); !again || ctx.Err() != nil {
			return err
		}
		s.Logger.Warn("cannot use a snapshot", "height", o.Height, "format", o.Format, "err", err)
	}
	return err
}

// finish checks the restored app against the chain.
func (s *syncer) finish() (*ledger.State, error) {
	info, err := s.App.Info(ledger.InfoRequest())
	if err != nil {
		return nil, err
	}
	h := s.ready
	if info.LastBlockHeight != h.state.Height || !bytes.Equal(info.LastBlockAppHash, h.state.AppHash) {
		return nil, fmt.Errorf("the app has the hash %X at height %d, but the chain has %X at height %d: empty the app's data, and start again",
			info.LastBlockAppHash, info.LastBlockHeight, h.state.AppHash, h.state.Height)
	}
	return h.state, h.stage.Adopt(h.base, h.anchor, h.state)
}

// usable lists the wanted peers that are not dropped.
func (s *syncer) usable(wanted func(exchange.Peer) bool) (peers []exchange.Peer) {
	for _, p := range s.Exchange.Peers() {
		if wanted(p) {
			peers = append(peers, p)
		}
	}
	return peers
}

func anyPeer(exchange.Peer) bool { return true }

func holding(height int64) func(exchange.Peer) bool {
	return func(p exchange.Peer) bool { return p.Has(height) }
}
