// Package peersync joins block sync and state sync to the chain: it tells them where the node stands, and lends them
// the app's snapshots.
package peersync

import (
	"context"
	"crypto/ed25519"
	"log/slog"
	"sync"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/light"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci/internal/blocksync"
	"github.com/lifefin/lifefin/abci/internal/certify"
	"github.com/lifefin/lifefin/abci/internal/epoch"
	"github.com/lifefin/lifefin/abci/internal/exchange"
	"github.com/lifefin/lifefin/abci/internal/history"
	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/pb"
	"github.com/lifefin/lifefin/abci/internal/session"
	"github.com/lifefin/lifefin/abci/internal/statesync"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/watch"
)

// Config is what the service needs.
type Config struct {
	ChainID   string
	History   *history.History
	Session   *session.Session
	Certifier *certify.Certifier
	Epoch     func() epoch.Current
	Network   consensus.Network
	// Key is the validator's, or nil.
	Key crypto.PrivKey
	// With StateSync, a node that has no blocks starts from a snapshot.
	StateSync bool
	Trust     light.TrustOptions
	Discovery time.Duration
	Logger    *slog.Logger
}

// Service may be used concurrently.
type Service struct {
	Exchange  *exchange.Exchange
	Blocks    *blocksync.Syncer
	config    Config
	chain     statesync.Chain
	snapshots *statesync.Server
}

// New returns a service that answers nobody before Run.
func New(config Config) *Service {
	h, node := config.History, node{config}
	s := &Service{config: config, chain: statesync.Chain{ID: config.ChainID, InitialHeight: h.InitialHeight, Founding: h.Founding}}
	s.Exchange = exchange.New(config.Network, config.Logger, func() pb.Tip {
		at := node.Position()
		return pb.Tip{Height: at.Certified, Base: h.Store.Base(), Following: !at.Ordering}
	})
	s.Blocks = blocksync.New(blocksync.Config{ChainID: config.ChainID, Chain: node, Store: h.Store, Exchange: s.Exchange, Logger: config.Logger})
	s.snapshots = statesync.NewServer(statesync.ServerConfig{Chain: s.chain, Node: node, Key: config.Key, Store: h.Store, Exchange: s.Exchange})
	return s
}

// Run serves and fetches until ctx ends.
func (s *Service) Run(ctx context.Context) {
	var group sync.WaitGroup
	group.Go(func() { s.Exchange.Run(ctx) })
	group.Go(func() { s.Blocks.Run(ctx) })
	group.Go(func() { s.snapshots.Run(ctx) })
	s.nameValidators(ctx)
	group.Wait()
}

// Fetched yields the certified blocks that peers send.
func (s *Service) Fetched() <-chan blocksync.Certified { return s.Blocks.Blocks() }

// nameValidators tells the network whose nodes to trust, at most once a second.
func (s *Service) nameValidators(ctx context.Context) {
	var named [3]*ledger.Set
	for ctx.Err() == nil {
		err := s.config.History.State.Wait(ctx, func(state *ledger.State) bool {
			last := named
			if state != nil {
				named = [3]*ledger.Set{state.Committee, state.Validators, state.Next}
			}
			return named != last
		})
		if err != nil {
			return
		}
		var keys []ed25519.PublicKey
		for _, set := range named {
			for _, v := range set.Validators {
				keys = append(keys, v.PubKey.Bytes())
			}
		}
		exchange.GuardOf(s.config.Network).SetValidators(keys)
		_ = watch.Sleep(ctx, time.Second)
	}
}

// node is the node as block sync and state sync see it.
type node struct{ Config }

func (n node) Position() blocksync.Position {
	set := n.History.Rules()
	at := blocksync.Position{Certified: n.History.Certified.Load().Height, Slack: set.MaxBacklog(), BlockInterval: set.MaxBlockInterval()}
	at.Saved = n.History.Saved.Load()
	if e := n.Epoch(); e.Running && n.Session.Status().Client != nil {
		at.Ordering, at.Supplied = true, e.Maker.Status().Decided > at.Saved
	}
	return at
}

func (n node) Validators(height int64) *ledger.Set {
	set, _ := n.History.Validators(height) // on any error, the fetch is tried again later
	return set
}

func (n node) Offer(certificate *types.Commit, header *types.Header) bool {
	return n.Certifier.Offer(certificate, header)
}

func (n node) Settled() int64 { return n.History.Settled() }

func (n node) Snapshots() ([]*abcitypes.Snapshot, error) {
	client, err := n.Session.Usable()
	if err != nil {
		return nil, err
	}
	res, err := client.ListSnapshots()
	return res.GetSnapshots(), err
}

func (n node) Chunk(request *abcitypes.RequestLoadSnapshotChunk) ([]byte, error) {
	client, err := n.Session.Usable()
	if err != nil {
		return nil, err
	}
	res, err := client.LoadSnapshotChunk(request)
	return res.GetChunk(), err
}
