package abci

import (
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"github.com/cometbft/cometbft/light"

	"github.com/lifefin/lifefin/abci/internal/app"
	"github.com/lifefin/lifefin/abci/internal/certify"
	"github.com/lifefin/lifefin/abci/internal/epoch"
	"github.com/lifefin/lifefin/abci/internal/execute"
	"github.com/lifefin/lifefin/abci/internal/health"
	"github.com/lifefin/lifefin/abci/internal/history"
	"github.com/lifefin/lifefin/abci/internal/merge"
	"github.com/lifefin/lifefin/abci/internal/misbehavior"
	"github.com/lifefin/lifefin/abci/internal/peersync"
	"github.com/lifefin/lifefin/abci/internal/prune"
	"github.com/lifefin/lifefin/abci/internal/session"
	"github.com/lifefin/lifefin/abci/internal/store"
	"github.com/lifefin/lifefin/internal/base/rules"
	"github.com/lifefin/lifefin/mempool"
)

// Open checks the configuration and opens the stores. It does not touch the app or the networks.
func Open(config Config) (*Chain, error) {
	err := config.complete()
	var endpoint app.Endpoint
	if err == nil && config.App.Local == nil {
		endpoint, err = app.ParseEndpoint(config.App.Address, config.App.Transport)
	}
	if err != nil {
		return nil, err
	}
	record, err := LoadRules(config)
	if err != nil {
		return nil, err
	}
	db, err := config.openStore(record)
	if err != nil {
		return nil, err
	}
	unrestored := func(err error) error { return fmt.Errorf("cannot restore the chain from %s: %w", config.dir(), err) }

	c := &Chain{config: config}
	c.history, err = history.Open(history.Config{
		Store: db, InitialHeight: config.Genesis.InitialHeight, Founding: record.Founding, CacheSize: config.Mempool.CacheSize,
	})
	if err != nil {
		return nil, errors.Join(unrestored(err), db.Close())
	}
	c.session = session.New(session.Config{
		Local: config.App.Local, Address: config.App.Address, Transport: config.App.Transport, Endpoint: endpoint,
		Restarted: config.AppRestarted, Genesis: config.Genesis, History: c.history, Changed: c.changed, Logger: config.Logger,
	})
	c.mempool, err = mempool.Open(filepath.Join(config.dir(), "mempool"), config.Mempool, mempool.Node{
		App: c.session.Mempool, Blocks: c.history, Network: config.Networks.Forward, Changed: c.changed, Logger: config.Logger,
	})
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	if err := c.connect(db, record); err != nil {
		return nil, errors.Join(unrestored(err), c.Close())
	}
	return c, nil
}

// The parts that are made first reach the epochs through these.
func (c *Chain) changed()             { c.epochs.Refresh() }
func (c *Chain) epoch() epoch.Current { return c.epochs.Current() }

// connect makes the parts that have no files of their own, and restores what they keep in memory.
func (c *Chain) connect(db *store.Store, record rules.Record) error {
	config, chainID, log := &c.config, c.config.Genesis.ChainID, c.config.Logger
	undone, err := db.Undone()
	if err != nil {
		return err
	}
	c.evidence = misbehavior.New(misbehavior.Config{
		ChainID: chainID, History: c.history, Network: config.Networks.Precommits, Changed: c.changed, Logger: log,
	})
	c.certifier = certify.New(certify.Config{
		ChainID: chainID, Signer: config.Signer, StateFile: config.SignerStateFile, Store: db, Network: config.Networks.Precommits,
		Round: certify.Round(config.PrecommitRound), Undone: undone, Conflict: c.evidence.Conflict, Evidence: c.evidence.Receive, Logger: log,
		MaySign: func(height int64) bool { return c.epochs.MaySign(height, c.peers.Exchange.Peers) },
		Certified: func(height int64) {
			c.history.Certified.Store(history.Certified{Height: height, At: time.Now()})
			c.changed()
			c.peers.Blocks.Moved()
		},
	}, c.history.Certified.Load().Height)

	peers := peersync.Config{
		ChainID: chainID, History: c.history, Session: c.session, Certifier: c.certifier, Epoch: c.epoch, Network: config.Networks.Sync,
		StateSync: config.StateSync.Enable, Discovery: config.StateSync.DiscoveryTime, Logger: log,
		Trust: light.TrustOptions{Height: config.StateSync.TrustHeight, Hash: config.StateSync.TrustHash, Period: config.StateSync.TrustPeriod},
	}
	var signedBefore int64
	if config.Signer != nil {
		peers.Key, signedBefore = config.Signer.Key.PrivKey, config.Signer.LastSignState.Height
	}
	c.peers = peersync.New(peers)
	c.executor = execute.New(execute.Config{
		History: c.history, Session: c.session, Certifier: c.certifier, Mempool: c.mempool.Queue(), Evidence: c.evidence, Peers: c.peers,
		Address: config.address(), SignedBefore: signedBefore, Record: record, OnRules: config.OnRules, Logger: log,
	})
	merged := &merge.Mode{Config: merge.Config{
		History: c.history, Mempool: c.mempool.Queue(), Evidence: c.evidence, Wish: config.wish, Changed: c.changed, Logger: log,
		Connected: func() bool { return c.session.Status().Client != nil },
	}}
	c.epochs, err = epoch.New(epoch.Config{
		Dir: filepath.Join(config.dir(), "dag"), History: c.history, Session: c.session, Executor: c.executor, Mempool: c.mempool.Queue(),
		NewMaker: merged.NewMaker, Signer: config.Signer, SignedBefore: signedBefore, Coin: config.Coin, Tuning: config.Tuning,
		Network: config.Networks.DAG, Forwards: config.Networks.Forward != nil, Logger: log,
	})
	if err != nil {
		return err
	}
	c.pruner = &prune.Pruner{History: c.history, Session: c.session, Epoch: c.epoch}
	c.health = &health.Monitor{
		History: c.history, Session: c.session, Mempool: c.mempool, Certifier: c.certifier, Syncer: c.peers.Blocks, Epoch: c.epoch,
		Peers: config.Networks.Sync.Peers, Wish: config.wish, Logger: log,
		GenesisTime: config.Genesis.GenesisTime, StateSync: config.StateSync.Enable, Heartbeat: config.Tuning.Heartbeat,
	}
	if err := c.evidence.Restore(); err != nil {
		return err
	}
	return c.executor.Restore()
}
