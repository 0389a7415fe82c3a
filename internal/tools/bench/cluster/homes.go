package cluster

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	cmtconfig "github.com/cometbft/cometbft/config"

	"github.com/lifefin/lifefin/internal/base/p2p"
	"github.com/lifefin/lifefin/internal/node/config"
)

// Both engines get these limits when they are driven through the JSON-RPC.
const (
	// PoolSize is in transactions.
	PoolSize       = 100_000
	maxBatch       = 1000
	maxConnections = 4096
)

const anyPort = "127.0.0.1:0"

func (c *Cluster) writeHomes() error {
	base := *c.spec.Config
	base.P2P, base.REST, base.GRPC, base.RPC.Address = anyPort, "", "", ""
	homes, err := base.WriteTestnet(c.dir, c.spec.Validators, "")
	if err != nil {
		return err
	}
	if c.spec.Sentries != NoSentries {
		if homes, err = addSentryHomes(homes); err != nil {
			return err
		}
	}
	// The ports are held until all are chosen, so that they differ.
	var held []net.Listener
	defer func() {
		for _, l := range held {
			_ = l.Close() // if the port stays taken, its process says so
		}
	}()
	for _, home := range homes {
		n := &Node{home: home.Home}
		for _, address := range []*string{&n.p2p, &n.abci, &n.GRPC, &n.JSONRPC, &n.Pprof} {
			l, err := net.Listen("tcp", anyPort)
			if err != nil {
				return err
			}
			held, *address = append(held, l), l.Addr().String()
		}
		if err := c.nameNode(n, home); err != nil {
			return err
		}
		if c.spec.App == SDK {
			if err := c.adoptSDK(n, len(c.Nodes)); err != nil {
				return fmt.Errorf("--sdk %s does not hold a chain of %d validators: %w", c.spec.SDKDir, c.spec.Validators, err)
			}
		}
		c.Nodes = append(c.Nodes, n)
	}
	c.Nodes, c.sentries = c.Nodes[:c.spec.Validators], c.Nodes[c.spec.Validators:]
	return nil
}

// nameNode gives the node the address that its peers dial: a proxy's, if there is a delay.
func (c *Cluster) nameNode(n *Node, home *config.Config) error {
	key, err := home.LoadNodeKey()
	if err != nil {
		return err
	}
	address := n.p2p
	if c.spec.Delay > 0 {
		p, err := newProxy(n.p2p, c.spec.Delay)
		if err != nil {
			return err
		}
		c.closers, address = append(c.closers, p), p.listener.Addr().String()
	}
	n.peer = fmt.Sprintf("%s@%s", p2p.NodeID(key.Public().(ed25519.PublicKey)), address)
	return nil
}

// adoptSDK takes the genesis and a validator's key from the prepared chain, and copies its app's home.
func (c *Cluster) adoptSDK(n *Node, i int) error {
	from, to := filepath.Join(c.spec.SDKDir, "node"+strconv.Itoa(i)), filepath.Join(n.home, "config")
	return errors.Join(
		os.CopyFS(n.appHome(), os.DirFS(from)),
		copyFile(filepath.Join(n.appHome(), "config", "node_key.json"), filepath.Join(to, "node_key.json")),
		copyFile(filepath.Join(n.appHome(), "config", "genesis.json"), filepath.Join(c.spec.SDKDir, "genesis.json")),
		copyFile(filepath.Join(to, "genesis.json"), filepath.Join(c.spec.SDKDir, "genesis.json")),
		copyFile(filepath.Join(to, "priv_validator_key.json"), filepath.Join(from, "config", "priv_validator_key.json")),
		// The coin was dealt for other keys.
		os.Remove(filepath.Join(to, "coin.json")), os.Remove(filepath.Join(to, "coin_secret.json")),
	)
}

func copyFile(to, from string) error {
	text, err := os.ReadFile(from)
	if err != nil {
		return err
	}
	return os.WriteFile(to, text, 0o600)
}

func (c *Cluster) lifefin(n *Node, words ...string) *exec.Cmd {
	flags := []string{"--home", n.home, "--p2p.laddr", "tcp://" + n.p2p, "--grpc.laddr", "tcp://" + n.GRPC, "--p2p.persistent_peers", peerList(c.peersOf(n))}
	if n.App != nil {
		flags = append(flags, "--proxy_app", "tcp://"+n.abci)
	}
	if c.spec.JSONRPC {
		flags = append(flags, "--rpc.laddr", "tcp://"+n.JSONRPC, "--mempool.size", strconv.Itoa(PoolSize),
			"--rpc.max_request_batch_size", strconv.Itoa(maxBatch), "--rpc.max_open_connections", strconv.Itoa(maxConnections))
	}
	if c.spec.Lean {
		flags = append(flags, "--tx_index.indexer", "null", "--mempool.recheck=false")
	}
	if c.spec.Pprof {
		flags = append(flags, "--rpc.pprof_laddr", n.Pprof)
	}
	return command(c.spec.Programs.Lifefin, append(words, flags...)...)
}

// writeCometConfig tunes CometBFT as docs/performance.md lists.
func (c *Cluster) writeCometConfig(n *Node, home string) {
	const unlimited = 1 << 40
	cfg := cmtconfig.DefaultConfig()
	cfg.ProxyApp, cfg.LogLevel = "tcp://"+n.abci, "error"

	rpc := cfg.RPC
	rpc.ListenAddress, rpc.MaxRequestBatchSize = "tcp://"+n.JSONRPC, maxBatch
	rpc.MaxOpenConnections, rpc.MaxSubscriptionClients = maxConnections, maxConnections // each broadcast_tx_commit subscribes
	if c.spec.Pprof {
		rpc.PprofListenAddress = n.Pprof
	}

	peers := cfg.P2P
	// Two nodes that dial each other at once can drop both connections.
	peers.ListenAddress, peers.PersistentPeers = "tcp://"+n.p2p, peerList(c.Nodes[:slices.Index(c.Nodes, n)])
	peers.PexReactor, peers.AllowDuplicateIP, peers.AddrBookStrict = false, true, false
	peers.MaxNumInboundPeers = max(peers.MaxNumInboundPeers, len(c.Nodes))
	peers.FlushThrottleTimeout, peers.MaxPacketMsgPayloadSize = 2*time.Millisecond, 64<<10
	peers.SendRate, peers.RecvRate = unlimited, unlimited

	consensus := cfg.Consensus
	consensus.TimeoutCommit, consensus.SkipTimeoutCommit, consensus.PeerGossipSleepDuration = 0, true, 5*time.Millisecond
	cfg.Mempool.Size, cfg.Mempool.Broadcast = PoolSize, c.spec.ForLatency
	if c.spec.ForLatency {
		consensus.TimeoutPropose = 500 * time.Millisecond
	}
	if c.spec.Lean {
		cfg.TxIndex.Indexer, cfg.Mempool.Recheck = "null", false
	}
	cmtconfig.WriteConfigFile(filepath.Join(home, "config", "config.toml"), cfg)
}

// addSentryHomes appends a full node's home for each validator's.
func addSentryHomes(validators []*config.Config) ([]*config.Config, error) {
	homes := slices.Clone(validators)
	for _, v := range validators {
		sentry := *v
		sentry.Home, sentry.Moniker = v.Home+"-sentry", v.Moniker+"-sentry"
		_, _, err := sentry.Init("")
		for _, name := range []string{"genesis.json", "coin.json"} {
			err = errors.Join(err, copyFile(filepath.Join(sentry.Home, "config", name), filepath.Join(v.Home, "config", name)))
		}
		if err != nil {
			return nil, err
		}
		homes = append(homes, &sentry)
	}
	return homes, nil
}

func (c *Cluster) peersOf(n *Node) []*Node {
	if c.spec.Sentries != BehindSentries {
		return slices.Concat(c.Nodes, c.sentries)
	}
	if i := slices.Index(c.Nodes, n); i >= 0 {
		return c.sentries[i : i+1]
	}
	return append(slices.Clone(c.sentries), c.Nodes[slices.Index(c.sentries, n)])
}

func peerList(nodes []*Node) string {
	var peers []string
	for _, n := range nodes {
		peers = append(peers, n.peer)
	}
	return strings.Join(peers, ",")
}
