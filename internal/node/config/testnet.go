package config

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/lifefin/lifefin/internal/base/p2p"
)

const (
	// MaxTestnetNodes is the most validators that a testnet may have.
	MaxTestnetNodes = 200
	// portStep separates the ports of a testnet's nodes.
	portStep = 100
)

// DefaultTestnet returns the configuration of a testnet's first node.
func DefaultTestnet() *Config {
	c := Default("")
	c.ProxyApp, c.P2P = BundledApp, "127.0.0.1:26656"
	return c
}

// WriteTestnet writes the homes dir/node0, dir/node1 and so on, for n validators of equal power on
// one machine. The receiver is node 0; every port of the next node is 100 higher, but port 0 stays 0,
// and then the nodes are not listed as each other's peers. An empty chain id picks a random one.
func (c *Config) WriteTestnet(dir string, n int, chainID string) ([]*Config, error) {
	if n < 1 || n > MaxTestnetNodes {
		return nil, fmt.Errorf("the number of validators must be from 1 to %d, not %d", MaxTestnetNodes, n)
	}
	genesis, err := newGenesis(chainID)
	if err != nil {
		return nil, err
	}
	nodes := make([]*Config, n)
	for i := range nodes {
		if nodes[i], err = c.testnetNode(dir, i); err != nil {
			return nil, err
		}
	}
	var peers []p2p.Address
	for _, node := range nodes {
		id, validator, err := (&writer{Config: node}).writeKeys()
		if err != nil {
			return nil, err
		}
		genesis.Validators = append(genesis.Validators, validator)
		if host, port, _ := net.SplitHostPort(node.P2P); port != "0" {
			if host == "" {
				host = "127.0.0.1"
			}
			peers = append(peers, p2p.Address{ID: id, HostPort: net.JoinHostPort(host, port)})
		}
	}
	for _, node := range nodes {
		node.Peers = slices.Concat(peers, c.Peers)
		if err := (&writer{Config: node}).writeRest(genesis); err != nil {
			return nil, err
		}
	}
	return nodes, dealCoin(nodes, genesis)
}

func (c *Config) testnetNode(dir string, i int) (*Config, error) {
	node := *c
	node.Moniker = "node" + strconv.Itoa(i)
	node.Home = filepath.Join(dir, node.Moniker)
	if _, err := os.Lstat(node.Home); err == nil {
		return nil, fmt.Errorf("%s exists already, and keys are never overwritten: choose another directory, or remove it", node.Home)
	} else if !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	for _, path := range []string{c.dataDir, c.genesisFile, c.nodeKeyFile, c.signerKeyFile, c.signerStateFile} {
		if !filepath.IsLocal(path) {
			return nil, fmt.Errorf("%s is outside the home, so a testnet's nodes would share it", path)
		}
	}
	if strings.HasPrefix(node.ProxyApp, "unix://") {
		return nil, errors.New("a testnet's proxy_app must be kvstore or tcp://host:port, so that each node gets its own")
	}
	if strings.HasPrefix(node.RPC.Address, "unix://") {
		return nil, errors.New("a testnet's rpc.laddr must be tcp://host:port, so that each node gets its own")
	}
	for _, address := range []*string{&node.P2P, &node.REST, &node.GRPC, &node.RPC.Address, &node.ProxyApp, &node.Instrumentation.Address} {
		colon := strings.LastIndex(*address, ":")
		port, err := strconv.Atoi((*address)[colon+1:])
		if err != nil || port == 0 {
			continue // it is off, bundled, or any free port
		}
		if port += i * portStep; port > 65535 {
			return nil, fmt.Errorf("%s leaves no port for node %d, as each node's is %d higher", *address, i, portStep)
		}
		*address = (*address)[:colon+1] + strconv.Itoa(port)
	}
	return &node, nil
}
