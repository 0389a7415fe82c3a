// Package node wires a node together: its home, its peers, its chain and app, and its API.
package node

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"slices"
	"strings"

	"github.com/cometbft/cometbft/types"
	"golang.org/x/sync/errgroup"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/app-example/kvstore"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/p2p"
	"github.com/lifefin/lifefin/internal/base/rules"
	"github.com/lifefin/lifefin/internal/base/version"
	"github.com/lifefin/lifefin/internal/node/config"
	"github.com/lifefin/lifefin/rpc"
	"github.com/lifefin/lifefin/rpc/jsonrpc"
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
	cfg               *config.Config
	log               *slog.Logger
	record            rules.Record // as it was when the node was opened
	host              *p2p.Host
	chain             *abci.Chain
	rest, grpc        net.Listener // nil if off
	profiles, metrics net.Listener // likewise
	network           apiNetwork
	// jsonrpc has no listener if it is off.
	jsonrpc jsonrpc.Config
	// largeGenesis reports an app_state that is worth giving memory back for.
	largeGenesis bool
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
	if n.jsonrpc.Listener, err = n.listen("rpc.laddr", cfg.RPC.Address); err != nil {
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
	if n.jsonrpc.Listener != nil {
		if err := n.configureJSONRPC(genesis, signer); err != nil {
			return err
		}
	}
	n.listenForMonitoring()
	n.network = newAPINetwork(n.host, genesis)
	n.announce(genesis, signer != nil)
	return nil
}

func (n *Node) openApp() (abci.App, error) {
	if n.cfg.ProxyApp != config.BundledApp {
		return abci.App{Address: n.cfg.ProxyApp, Transport: n.cfg.Transport}, nil
	}
	app, err := kvstore.Open(bundledAppDir(n.cfg), n.cfg.KVStore)
	if err != nil {
		return abci.App{}, err
	}
	n.opened = append(n.opened, app)
	return abci.App{Local: app}, nil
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
	group.Go(func() error { return n.chain.Run(ctx) })
	group.Go(func() error { return n.awaitApp(ctx) })
	group.Go(func() error {
		n.serveProfiles(ctx)
		return nil
	})
	group.Go(func() error {
		n.serveMetrics(ctx)
		return nil
	})
	group.Go(func() error {
		n.releaseGenesis(ctx)
		return nil
	})
	group.Go(func() error {
		return rpc.Serve(ctx, rpc.Config{
			Chain: n.chain, Peers: n.network.peers, ValidatorNames: n.network.names, REST: n.rest, GRPC: n.grpc,
			NodeID: string(n.P2P().ID), Moniker: n.cfg.Moniker, Logger: n.log,
		})
	})
	if n.jsonrpc.Listener != nil {
		group.Go(func() error { return jsonrpc.Serve(ctx, n.jsonrpc) })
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
