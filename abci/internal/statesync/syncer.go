// Package statesync starts an empty node from a snapshot of the app, and serves peers that do so. The
// light client's rules lead from the operator's trusted header to the snapshot's height, hashes lead from
// there to the blocks before it, and a third of the validators vouch for what no header covers.
package statesync

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/light"
	"github.com/cometbft/cometbft/proxy"

	"github.com/lifefin/lifefin/abci/internal/exchange"
	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/pb"
	"github.com/lifefin/lifefin/abci/internal/store"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/rules"
	"github.com/lifefin/lifefin/internal/base/watch"
)

const (
	// The pause between rounds of looking for a snapshot doubles from the first bound to the second.
	minPause, maxPause = 100 * time.Millisecond, 5 * time.Second
	// reminderInterval is how often it is logged that the node is still waiting.
	reminderInterval = 30 * time.Second
	// A peer lists its newest maxSnapshots, in maxListBytes, within listTime.
	maxSnapshots = 10
	maxListBytes = 4 << 20
	listTime     = 5 * time.Second
	// maxChunks bounds the chunks of a snapshot, and maxChunkBytes each of them.
	maxChunks     = 1 << 20
	maxChunkBytes = 16 << 20
	// maxRefusals bounds what is remembered of the app's refusals. All are then forgotten.
	maxRefusals = 4096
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
	s := &syncer{Config: config, refused: refusals{}}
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
		if err := watch.Sleep(ctx, pause); err != nil {
			return nil, err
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
	info, err := s.App.Info(proxy.RequestInfo)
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

// offer is a snapshot with the peers that have it.
type offer struct {
	abcitypes.Snapshot
	sum   [sha256.Size]byte
	peers []consensus.Peer
}

// refusal names a snapshot by its sum, or else a whole format.
type refusal struct {
	sum    [sha256.Size]byte
	format uint32
}

type refusals map[refusal]bool

func (r refusals) add(what refusal) {
	if len(r) == maxRefusals {
		clear(r)
	}
	r[what] = true
}

func (r refusals) covers(o *offer) bool {
	return r[refusal{sum: o.sum}] || r[refusal{format: o.Format}]
}

func decodeOffers(data []byte) ([]*offer, error) {
	list, err := entries(data, maxSnapshots)
	offers := make([]*offer, len(list))
	for i := 0; i < len(list) && err == nil; i++ {
		offers[i] = &offer{sum: sha256.Sum256(list[i])}
		err = offers[i].Unmarshal(list[i])
	}
	return offers, err
}

// discover asks all peers for their snapshots. Those that several have come first, since an app may not
// survive a false one, and then the newest.
func (s *syncer) discover(ctx context.Context) []*offer {
	found := map[[sha256.Size]byte]*offer{}
	list := request[[]*offer]{pb.Item{Kind: pb.Item_SNAPSHOTS}, maxListBytes, anyPeer, decodeOffers}
	list.askAll(ctx, s.Exchange, listTime, func(p exchange.Peer, offers []*offer) (bool, error) {
		for _, o := range offers {
			// A snapshot's hash is in the next header, so the peer must have that.
			if o.Height < uint64(s.Chain.InitialHeight) || o.Height >= uint64(max(0, p.Tip)) || o.Chunks < 1 || o.Chunks > maxChunks {
				continue
			}
			if found[o.sum] == nil {
				found[o.sum] = o
			}
			if o = found[o.sum]; !slices.Contains(o.peers, p.ID) {
				o.peers = append(o.peers, p.ID)
			}
		}
		return false, nil
	})
	return slices.SortedFunc(maps.Values(found), func(a, b *offer) int {
		return cmp.Or(cmp.Compare(min(len(b.peers), 2), min(len(a.peers), 2)), cmp.Compare(b.Height, a.Height),
			cmp.Compare(len(b.peers), len(a.peers)), cmp.Compare(b.Format, a.Format))
	})
}
