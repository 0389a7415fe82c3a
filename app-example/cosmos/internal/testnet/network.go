// Package testnet runs the example chain on loopback. It does what operators do: it writes homes with the
// chain's own commands, and starts an app and a sidecar on each.
package testnet

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
)

const (
	// ChainID names every such network.
	ChainID = "cosmos-local"
	// Denom is the coin that is staked and pays fees.
	Denom = "stake"
	// Funds is what each account has at genesis.
	Funds = 1_000_000_000_000
	// Bond is what a validator stakes of its funds.
	Bond = 100_000_000_000
)

// Config describes a network.
type Config struct {
	// App and Sidecar are the paths of cosmosd and lifefin.
	App, Sidecar string
	// Dir gets a home for each node.
	Dir        string
	Validators int
	PortShift  int
	// Accounts are funded at genesis, as the validators' operators are.
	Accounts []Account
	// Genesis changes the file that `init` wrote.
	Genesis Edits
	// SnapshotInterval is in blocks, or 0 for no snapshots.
	SnapshotInterval int
	// AppFlags and SidecarFlags are added to every start.
	AppFlags, SidecarFlags []string
}

// Network is a chain's nodes, which may or may not be running.
type Network struct {
	Nodes  []*Node
	config Config
}

// Create writes the validators' homes, with a genesis that holds a gentx from each. It starts nothing.
func Create(ctx context.Context, config Config) (*Network, error) {
	n := &Network{config: config}
	for range config.Validators {
		n.Nodes = append(n.Nodes, n.nextNode())
	}
	if err := n.Each(func(node *Node) error { return node.writeHome(ctx) }); err != nil {
		return nil, err
	}
	if err := n.writeGenesis(ctx); err != nil {
		return nil, err
	}
	return n, n.Each(n.introduce)
}

// AddNode writes the home of a node that is no validator and dials all the others. Its operator has no
// funds. It starts nothing.
func (n *Network) AddNode(ctx context.Context) (*Node, error) {
	node := n.nextNode()
	if err := node.writeHome(ctx); err != nil {
		return nil, err
	}
	n.Nodes = append(n.Nodes, node)
	return node, n.introduce(node)
}

// Each calls a function for all nodes at once.
func (n *Network) Each(do func(*Node) error) error {
	errs := make([]error, len(n.Nodes))
	var wg sync.WaitGroup
	for i, node := range n.Nodes {
		wg.Go(func() { errs[i] = do(node) })
	}
	wg.Wait()
	return errors.Join(errs...)
}

// Failure reports the processes that were started and are no longer running.
func (n *Network) Failure() error {
	return n.Each(func(node *Node) error {
		for _, p := range []*Process{node.App, node.Sidecar} {
			if p != nil && !p.Running() {
				return p.ended()
			}
		}
		return nil
	})
}

// AwaitBlocks returns once every node's app has committed a block, and so can answer queries.
func (n *Network) AwaitBlocks(ctx context.Context) error {
	return n.Each(func(node *Node) error {
		client, err := rpchttp.New("tcp://"+node.RPC, "/websocket")
		if err != nil {
			return err
		}
		for {
			info, err := client.ABCIInfo(ctx)
			if err == nil && info.Response.LastBlockHeight > 0 {
				return nil
			}
			if err := n.Failure(); err != nil {
				return err
			}
			select {
			case <-time.After(100 * time.Millisecond):
			case <-ctx.Done():
				return fmt.Errorf("%s has no block: %w", node.Operator.Name, errors.Join(ctx.Err(), err))
			}
		}
	})
}

func (n *Network) nextNode() *Node {
	name := fmt.Sprint("node", len(n.Nodes))
	return &Node{
		Addresses: AddressesOf(len(n.Nodes), n.config.PortShift),
		Home:      filepath.Join(n.config.Dir, name),
		Operator:  NewAccount(name),
		config:    &n.config,
	}
}

// writeGenesis leaves the finished genesis in the first node's home.
func (n *Network) writeGenesis(ctx context.Context) error {
	first, accounts := n.Nodes[0], slices.Clone(n.config.Accounts)
	for _, node := range n.Nodes {
		accounts = append(accounts, node.Operator)
	}
	for _, account := range accounts {
		if _, err := first.CLI(ctx, "", "genesis", "add-genesis-account", account.Address.String(), fmt.Sprint(Funds, Denom)); err != nil {
			return err
		}
	}
	if err := EditJSON(first.File("genesis.json"), n.config.Genesis); err != nil {
		return err
	}
	gentxs := first.File("gentx")
	if err := os.MkdirAll(gentxs, 0o700); err != nil {
		return err
	}
	err := n.Each(func(node *Node) error {
		host, port, err := net.SplitHostPort(node.P2P)
		if err != nil {
			return err
		}
		if err := n.shareGenesis(node); err != nil {
			return err
		}
		name := node.Operator.Name
		_, err = node.CLI(ctx, "", "genesis", "gentx", name, fmt.Sprint(Bond, Denom), "--chain-id", ChainID,
			"--ip", host, "--p2p-port", port, "--output-document", filepath.Join(gentxs, name+".json"))
		return err
	})
	if err != nil {
		return err
	}
	_, err = first.CLI(ctx, "", "genesis", "collect-gentxs")
	return err
}

func (n *Network) shareGenesis(node *Node) error {
	if node == n.Nodes[0] {
		return nil
	}
	return CopyFile(node.File("genesis.json"), n.Nodes[0].File("genesis.json"))
}

// introduce gives a node the genesis and its peers.
func (n *Network) introduce(node *Node) error {
	var peers []string
	for _, other := range n.Nodes {
		if other != node {
			peers = append(peers, other.Peer())
		}
	}
	return errors.Join(n.shareGenesis(node), node.SetPeers(peers...))
}
