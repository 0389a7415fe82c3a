// Package localnet runs a whole network in one process: real validators, on loopback and on disk,
// each with the bundled kvstore.
package localnet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/consensus/sim"
	"github.com/lifefin/lifefin/internal/base/p2p"
	"github.com/lifefin/lifefin/internal/node"
	"github.com/lifefin/lifefin/internal/node/config"
)

const (
	anyPort = "127.0.0.1:0"
	// startTimeout bounds the wait for the first block.
	startTimeout = time.Minute
)

// Options describe a network.
type Options struct {
	// Validators is the number of nodes, all with the same power.
	Validators int
	// ConfiguredPorts puts node 0 on the addresses of Settings and RPC. All other ports are free ones.
	ConfiguredPorts bool
	// Settings apply to every node. Nil means config.DefaultSettings.
	Settings *config.Settings
	// RPC applies to every node. Without an address, they serve no JSON-RPC and keep no event index.
	RPC config.JSONRPC
	// Attack prepares the network for [Network.Attack].
	Attack bool
	// Load is the number of small transactions that the network sends itself each second, up to MaxLoad.
	Load int
	// Logger may be nil.
	Logger *slog.Logger
}

// Network is a running network.
type Network struct {
	Nodes []*node.Node

	// temporary is the directory of their homes, which Close removes.
	temporary string
	tuning    consensus.Tuning
	attack    *sim.Inflation
	group     *errgroup.Group
	life      context.Context
	stop      context.CancelFunc
	closing   sync.Once
	err       error
}

// Start starts a network, and returns once every node has committed a block and takes transactions.
// The context bounds only the start; the network runs until Close.
func Start(ctx context.Context, opts Options) (*Network, error) {
	if opts.Load < 0 || opts.Load > MaxLoad {
		return nil, fmt.Errorf("the load must be from 0 to %d transactions a second, not %d", MaxLoad, opts.Load)
	}
	n := new(Network)
	life, stop := context.WithCancel(context.Background())
	n.group, n.life = errgroup.WithContext(life)
	n.stop = stop
	err := n.open(opts)
	if err == nil {
		for i, member := range n.Nodes {
			n.group.Go(func() error { return ofNode(i, member.Run(n.life)) })
		}
		err = n.awaitReady(ctx)
	}
	if err != nil || n.life.Err() != nil {
		return nil, errors.Join(err, n.Close())
	}
	if opts.Load > 0 {
		n.group.Go(func() error {
			load(n.life, n.Nodes, "load", opts.Load, 0)
			return nil
		})
	}
	return n, nil
}

func (n *Network) open(opts Options) (err error) {
	log := cmp.Or(opts.Logger, slog.New(slog.DiscardHandler))
	if n.temporary, err = os.MkdirTemp("", "lifefin-localnet-"); err != nil {
		return err
	}
	base := config.DefaultTestnet()
	if opts.Settings != nil {
		base.Settings = *opts.Settings
	}
	if n.tuning = base.Tuning; opts.Attack {
		if n.attack, err = sim.NewInflation(opts.Validators); err != nil {
			return err
		}
	}
	rest, grpc := base.REST, base.GRPC
	base.P2P, base.REST, base.GRPC, base.MaxInbound = anyPort, anyPort, anyPort, max(base.MaxInbound, opts.Validators)
	if base.RPC.Address = ""; opts.RPC.Address != "" {
		base.RPC = opts.RPC
		base.RPC.Address = anyPort
	}
	configs, err := base.WriteTestnet(n.temporary, opts.Validators, "")
	if err != nil {
		return err
	}
	if opts.ConfiguredPorts {
		configs[0].REST, configs[0].GRPC, configs[0].RPC.Address = rest, grpc, opts.RPC.Address
	}
	// Each node dials those before it, whose ports are known by then.
	var peers []p2p.Address
	for i, cfg := range configs {
		cfg.Peers = peers
		options := node.Options{Logger: log.With("node", i)}
		if n.attack != nil {
			options.WrapDAG = func(dag consensus.Network) consensus.Network { return n.attack.Wrap(i, dag) }
		}
		member, err := node.Open(cfg, options)
		if err != nil {
			return ofNode(i, err)
		}
		n.Nodes = append(n.Nodes, member)
		peers = append(peers, member.P2P())
	}
	return nil
}

func ofNode(i int, err error) error {
	if err != nil {
		return fmt.Errorf("node %d: %w", i, err)
	}
	return nil
}

// awaitReady returns nil also if a node has failed, whose error Close reports.
func (n *Network) awaitReady(ctx context.Context) error {
	ctx, cancel := context.WithTimeoutCause(ctx, startTimeout, fmt.Errorf("no block after %v", startTimeout))
	defer cancel()
	for i, member := range n.Nodes {
		for s := member.Chain().Status(); s.Height == 0 || !s.Validator || s.CatchingUp; s = member.Chain().Status() {
			select {
			case <-time.After(5 * time.Millisecond):
			case <-n.life.Done():
				return nil
			case <-ctx.Done():
				return fmt.Errorf("node %d is not ready: %w", i, context.Cause(ctx))
			}
		}
	}
	return nil
}

// Done is closed when a node has failed, which stops them all, or Close has been called.
func (n *Network) Done() <-chan struct{} { return n.life.Done() }

// Close stops every node, and returns the error of the first that failed.
func (n *Network) Close() error {
	n.closing.Do(func() {
		n.stop()
		errs := []error{n.group.Wait()}
		for i, member := range n.Nodes {
			errs = append(errs, ofNode(i, member.Close()))
		}
		n.err = errors.Join(append(errs, os.RemoveAll(n.temporary))...)
	})
	return n.err
}
