package e2e

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

// cluster is four validators on homes that stock `cometbft testnet` wrote, each with a stock
// `abci-cli kvstore` behind the socket.
type cluster struct {
	t     *testing.T
	nodes []*node
	// sent holds every transaction that load has committed, and height the last one's block.
	sent   []string
	height int64
}

func newCluster(t *testing.T, flags ...string) *cluster {
	t.Helper()
	c, dir := &cluster{t: t}, t.TempDir()
	run(t, cometbft, "testnet", "--v", "4", "--o", dir)
	for i := range 4 {
		n := newNode(t, filepath.Join(dir, fmt.Sprint("node", i)), flags...)
		n.id = strings.TrimSpace(run(t, cometbft, "show-node-id", "--home", n.home))
		n.appAddress = freeAddress(t)
		c.nodes = append(c.nodes, n)
	}
	for _, n := range c.nodes {
		n.setPeers(c.nodes, func(peer *node) string { return peer.p2p })
	}
	return c
}

// setPeers replaces the host names that `cometbft testnet` wrote.
func (n *node) setPeers(peers []*node, address func(*node) string) {
	var list []string
	for _, peer := range peers {
		list = append(list, peer.id+"@"+address(peer))
	}
	n.flags = append(n.flags[:len(n.flags):len(n.flags)], "--p2p.persistent_peers", strings.Join(list, ","))
}

func (c *cluster) start() {
	c.t.Helper()
	for _, n := range c.nodes {
		n.startStockApp()
	}
	for _, n := range c.nodes {
		n.start()
	}
	for _, n := range c.nodes {
		require.Equal(c.t, n.id, n.awaitReady().NodeId)
	}
}

// load commits some new transactions at each of the nodes, one after another at each node and at
// all nodes at once.
func (c *cluster) load(each int, nodes ...*node) {
	c.t.Helper()
	var group errgroup.Group
	first := len(c.sent)
	results := make([]*lifefinv1.TxStatus, each*len(nodes))
	for i := range results {
		c.sent = append(c.sent, fmt.Sprintf("key%d=value%[1]d", first+i))
	}
	for lane, n := range nodes {
		group.Go(func() (err error) {
			for i := lane * each; i < (lane+1)*each; i++ {
				if results[i], err = n.submit(c.sent[first+i], true); err != nil {
					return fmt.Errorf("%s at %s: %w", c.sent[first+i], n.home, err)
				}
			}
			return nil
		})
	}
	require.NoError(c.t, group.Wait())
	for _, r := range results {
		require.Equal(c.t, "committed", r.Status, r)
		require.Zero(c.t, r.Result.GetCode(), r)
		c.height = max(c.height, r.Height)
	}
}

// requireAgreement requires the same certified blocks on all nodes, a little past the last
// transaction, with each transaction in them exactly once.
func (c *cluster) requireAgreement() {
	c.t.Helper()
	last := c.height + 2
	for _, n := range c.nodes {
		n.awaitStatus("certified", func(s *lifefinv1.NodeStatus) bool { return s.Height >= last && s.CertifiedHeight >= last })
	}
	times, previous := make(map[string]int), ""
	for height := int64(1); height <= last; height++ {
		want := c.nodes[0].block(height)
		require.NotEmpty(c.t, want.Hash)
		require.Equal(c.t, previous, want.PreviousHash)
		previous = want.Hash
		for _, n := range c.nodes {
			got := n.block(height)
			require.Equal(c.t, want.Hash, got.Hash, "block %d at %s", height, n.home)
			require.Equal(c.t, want.AppHash, got.AppHash, "block %d at %s", height, n.home)
			require.True(c.t, got.Certified, "block %d at %s", height, n.home)
		}
		for _, tx := range want.Txs {
			times[string(tx)]++
		}
	}
	for _, tx := range c.sent {
		require.Equal(c.t, 1, times[tx], tx)
	}
	for _, n := range c.nodes {
		for _, v := range n.fallback().Validators {
			require.False(c.t, v.Equivocated, v.Address)
		}
	}
}
