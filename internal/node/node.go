// Package node wires a node together: its home, its peers, its chain and app, and its API.
package node

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"path/filepath"
	"slices"
	"strings"

	"github.com/cometbft/cometbft/types"
	"golang.org/x/sync/errgroup"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/p2p"
	"github.com/lifefin/lifefin/internal/base/rules"
	"github.com/lifefin/lifefin/internal/base/version"
	"github.com/lifefin/lifefin/internal/node/config"
)

// Options are what a run needs beside its configuration.
type Options struct {
	// AppRestarted is the operator's word that the app has restarted since the node last ran.
	AppRestarted bool
	// PrecommitRound is what the operators have named after a split, if anything.
	PrecommitRound abci.PrecommitRound
	// WrapDAG, if set, stands between the engine and its peers. Only a local network's attack sets it.
	WrapDAG func(consensus.Network) consensus.Network
	Logger  *slog.Logger
}

// Node is an open node.
type Node struct {
	cfg                 *config.Config
	log                 *slog.Logger
	record              rules.Record // as it was when the node was opened
	host                *p2p.Host
	chain               *abci.Chain
	rest, grpc, jsonrpc net.Listener // nil if off
	// tasks run side by side until their context ends. An error of one stops the node.
	tasks []func(context.Context) error
	// opened is closed in reverse.
	opened []io.Closer
}

// Open locks the home, reads its keys and genesis, and opens its ports and stores. It does not need
// the app.
func Open(cfg *config.Config, opts Options) (*Node, error) {
	n := &Node{cfg: cfg, log: opts.Logger}
	if err := n.open(opts); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return n, nil
}

func (n *Node) open(opts Options) error {
	cfg := n.cfg
	genesis, err := cfg.LoadGenesis()
	if err != nil {
		return err
	}
	lock, err := lockHome(cfg.Home)
	if err != nil {
		return err
	}
	n.opened = append(n.opened, lock)
	n.spillAppState(genesis)
	if err := cfg.ProtectKeys(n.log); err != nil {
		return err
	}
	signer, err := cfg.LoadSigner()
	if err != nil {
		return err
	}
	coin, err := cfg.LoadCoin()
	if err != nil {
		return err
	}
	if n.rest, err = n.listen("rest.laddr", cfg.REST); err != nil {
		return err
	}
	if n.grpc, err = n.listen("grpc.laddr", cfg.GRPC); err != nil {
		return err
	}
	if n.jsonrpc, err = n.listen("rpc.laddr", cfg.RPC.Address); err != nil {
		return err
	}
	if n.record, err = abci.LoadRules(abci.Config{DataDir: cfg.DataDir(), Genesis: genesis, Settings: cfg.Blocks, Rules: cfg.Rules}); err != nil {
		return err
	}
	if err := n.openHost(genesis, coin); err != nil {
		return err
	}
	app, err := n.openApp()
	if err != nil {
		return err
	}
	channels := networks(n.host)
	if opts.WrapDAG != nil {
		channels.DAG = opts.WrapDAG(channels.DAG)
	}
	n.chain, err = abci.Open(abci.Config{
		DataDir:         cfg.DataDir(),
		Genesis:         genesis,
		Signer:          signer,
		SignerStateFile: cfg.SignerStateFile(),
		Coin:            coin,
		App:             app,
		AppRestarted:    opts.AppRestarted,
		PrecommitRound:  opts.PrecommitRound,
		Settings:        cfg.Blocks,
		Rules:           cfg.Rules,
		RulesVersion:    cfg.RulesVersion,
		OnRules:         n.followRules,
		Tuning:          cfg.Tuning,
		Mempool:         cfg.Mempool,
		StateSync:       cfg.StateSync,
		Networks:        channels,
		Logger:          n.log,
	})
	if err != nil {
		return err
	}
	n.opened = append(n.opened, n.chain)
	n.tasks = append(n.tasks, n.chain.Run, n.awaitApp)
	n.addAPI(genesis)
	if err := n.addJSONRPC(genesis, signer); err != nil {
		return err
	}
	n.addMonitoring()
	n.announce(genesis, signer != nil)
	return nil
}

func (n *Node) announce(genesis *types.GenesisDoc, signs bool) {
	n.log.Info("starting", "version", version.String(), "chain_id", genesis.ChainID, "protocol", n.record.Latest.Consensus.Protocol, "app", n.cfg.ProxyApp,
		"p2p", n.P2P().String(), "rest", n.REST(), "grpc", n.GRPC(), "jsonrpc", n.JSONRPC())
	n.log.Info("CometBFT's [consensus] settings, such as timeout_commit, do not apply; docs/configuration.md lists what applies")
	if len(n.cfg.Ignored) > 0 {
		n.log.Warn("these settings differ from CometBFT's defaults, but have no effect here", "keys", strings.Join(n.cfg.Ignored, ","))
	}
	if !signs {
		n.log.Warn("the home has no validator key, so this node only follows the chain")
	}
}

// Run runs the node until ctx ends, when it returns nil, or until a part of it fails. Call it once.
func (n *Node) Run(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	for _, task := range n.tasks {
		group.Go(func() error { return task(ctx) })
	}
	return group.Wait()
}

// Close releases the ports, the stores and the home. Call it after Run has returned.
func (n *Node) Close() error {
	var errs []error
	// No packet may reach a chain that is closed.
	if n.host != nil {
		errs = append(errs, n.host.Close())
	}
	for _, c := range slices.Backward(n.opened) {
		if err := c.Close(); !errors.Is(err, net.ErrClosed) {
			errs = append(errs, err)
		}
	}
	if err := errors.Join(errs...); err != nil {
		return fmt.Errorf("close the node: %w", err)
	}
	return nil
}

// Chain returns the node's chain.
func (n *Node) Chain() *abci.Chain { return n.chain }

// P2P returns the address at which peers reach the node.
func (n *Node) P2P() p2p.Address { return n.host.Address() }

// REST returns the host:port of the REST server, or "" if it is off.
func (n *Node) REST() string { return address(n.rest) }

// GRPC returns the host:port of the gRPC server, or "" if it is off.
func (n *Node) GRPC() string { return address(n.grpc) }

// JSONRPC returns the host:port or the socket of the JSON-RPC server, or "" if it is off.
func (n *Node) JSONRPC() string { return address(n.jsonrpc) }

// WithEngineAlone connects a home to its peers as [Open] does, and calls run with the configuration of
// an engine that has no source yet. It is for measuring consensus without an app.
func WithEngineAlone(cfg *config.Config, log *slog.Logger, run func(consensus.Config) error) error {
	genesis, err := cfg.LoadGenesis()
	if err != nil {
		return err
	}
	signer, err := cfg.LoadSigner()
	if err != nil {
		return err
	}
	if signer == nil {
		return errors.New("the home has no validator key")
	}
	coin, err := cfg.LoadCoin()
	if err != nil {
		return err
	}
	n := &Node{cfg: cfg, log: log}
	latest := cfg.Rules
	latest.GCWindow = consensus.LatestRules().GCWindow
	if err := n.openHost(genesis, coin); err != nil {
		return err
	}
	engine := consensus.Config{
		// The chain id is not the home's, so that nothing signed here can count on its chain.
		ChainID: "ordering/" + genesis.ChainID, Key: signer.Key.PrivKey.Bytes(), Coin: coin, Rules: latest, Tuning: cfg.Tuning,
		Dir: filepath.Join(cfg.DataDir(), "lifefin-ordering"), Network: networks(n.host).DAG, Logger: log,
		Committee: config.Committee(genesis),
	}
	return errors.Join(run(engine), n.Close())
}
