package abci

import (
	"context"
	"crypto/ed25519"
	"sync"
	"sync/atomic"

	abcitypes "github.com/cometbft/cometbft/abci/types"

	"github.com/lifefin/lifefin/abci/internal/app"
	"github.com/lifefin/lifefin/abci/internal/blocksync"
	"github.com/lifefin/lifefin/abci/internal/exchange"
	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/pb"
	"github.com/lifefin/lifefin/abci/internal/statesync"
)

// upkeep is the part of a chain that shares its history with peers, and prunes it.
type upkeep struct {
	exchange  *exchange.Exchange
	syncer    *blocksync.Syncer
	snapshots *statesync.Server
	// retain is the retain_height of the app's last Commit.
	retain atomic.Int64
}

func (c *Chain) openUpkeep() {
	view := syncView{c}
	c.exchange = exchange.New(c.config.Networks.Sync, c.log, func() pb.Tip {
		at := view.Position()
		return pb.Tip{Height: at.Certified, Base: c.store.Base(), Following: !at.Ordering}
	})
	c.syncer = blocksync.New(blocksync.Config{
		ChainID:  c.config.Genesis.ChainID,
		Chain:    view,
		Store:    c.store,
		Exchange: c.exchange,
		Logger:   c.log,
	})
	config := statesync.ServerConfig{Chain: c.syncChain(), Node: view, Store: c.store, Exchange: c.exchange}
	if c.config.Signer != nil {
		config.Key = c.config.Signer.Key.PrivKey
	}
	c.snapshots = statesync.NewServer(config)
}

// runUpkeep runs until ctx ends. Only the disk can make it fail.
func (c *Chain) runUpkeep(ctx context.Context, fail func(error)) {
	var group sync.WaitGroup
	group.Go(func() { c.exchange.Run(ctx) })
	group.Go(func() { c.syncer.Run(ctx) })
	group.Go(func() { c.snapshots.Run(ctx) })
	group.Go(func() { c.everySecond(ctx) })
	group.Go(func() { fail(c.prune(ctx)) })
	group.Wait()
}

// nameValidators tells the network whose nodes to trust, if the sets differ from those last named.
func (c *Chain) nameValidators(named *[3]*ledger.Set) {
	sets := *named
	c.mu.Lock()
	if c.state != nil {
		sets = [3]*ledger.Set{c.state.Committee, c.state.Validators, c.state.Next}
	}
	c.mu.Unlock()
	if sets == *named {
		return
	}
	*named = sets
	var keys []ed25519.PublicKey
	for _, set := range sets {
		for _, v := range set.Validators {
			keys = append(keys, v.PubKey.Bytes())
		}
	}
	exchange.GuardOf(c.config.Networks.Sync).SetValidators(keys)
}

func (c *Chain) syncChain() statesync.Chain {
	return statesync.Chain{
		ID:            c.config.Genesis.ChainID,
		InitialHeight: c.config.Genesis.InitialHeight,
		Founding:      c.founding,
	}
}

func (v syncView) Settled() int64 {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.state == nil {
		return 0
	}
	return min(v.state.Height, v.certified)
}

func (v syncView) client() (*app.Client, error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.usable()
}

func (v syncView) Snapshots() ([]*abcitypes.Snapshot, error) {
	client, err := v.client()
	if err != nil {
		return nil, err
	}
	res, err := client.ListSnapshots()
	return res.GetSnapshots(), err
}

func (v syncView) Chunk(request *abcitypes.RequestLoadSnapshotChunk) ([]byte, error) {
	client, err := v.client()
	if err != nil {
		return nil, err
	}
	res, err := client.LoadSnapshotChunk(request)
	return res.GetChunk(), err
}
