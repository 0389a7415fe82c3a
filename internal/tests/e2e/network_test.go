package e2e

import (
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

func TestStockHomesAndAppsAgreeAndNeverFallBack(t *testing.T) {
	forEachProtocol(t, func(t *testing.T, protocol string) {
		c := newCluster(t, "--protocol", protocol)
		c.start()
		c.load(25, c.nodes...)

		// The stock app rewrites this in PrepareProposal, and would panic on it in Commit.
		rewritten := c.nodes[1].commit("a:b")
		require.NotEmpty(t, rewritten.ReplacedBy)
		c.sent, c.height = append(c.sent, "a=b"), rewritten.Height
		c.requireAgreement()
		for _, n := range c.nodes {
			require.Equal(t, "b", n.read("a", c.height))
			require.Equal(t, "value99", n.read("key99", c.height))
			status := n.fallback()
			require.Equal(t, protocol, status.Protocol)
			require.Equal(t, "optimistic", status.Mode)
			require.Zero(t, status.Completed)
			require.Zero(t, status.View)
		}
		for _, n := range c.nodes {
			n.sidecar.stop(syscall.SIGTERM)
		}
	})
}

// rejoin waits until a restarted node is a validator again, and shows it by stopping another, so
// that there is no quorum without it.
func (c *cluster) rejoin(n *node) {
	c.t.Helper()
	n.awaitHeight(c.height)
	n.awaitReady()
	c.load(3, c.nodes...)
	other := c.nodes[0]
	other.sidecar.stop(syscall.SIGTERM)
	c.load(3, c.nodes[1:]...)
	other.start()
	c.requireAgreement()
}

func TestAKilledValidatorRejoins(t *testing.T) {
	forEachProtocol(t, func(t *testing.T, protocol string) {
		c := newCluster(t, "--protocol", protocol)
		c.start()
		c.load(5, c.nodes...)
		victim := c.nodes[3]
		victim.sidecar.kill()
		victim.app.kill()
		c.load(5, c.nodes[:3]...)

		victim.startStockApp() // it has lost everything, and gets the whole chain again
		victim.start()
		c.rejoin(victim)
	})
}

func TestAValidatorRejoinsAfterSeveralEpochs(t *testing.T) {
	forEachProtocol(t, func(t *testing.T, protocol string) {
		c := newCluster(t, "--protocol", protocol, "--blocks.epoch_length", "5", "--dag.leader_timeout", "100ms")
		c.start()
		c.load(5, c.nodes...)
		victim := c.nodes[3]
		left := victim.awaitReady().Epoch
		victim.sidecar.kill()
		victim.app.kill()
		// Each of a node's transactions is in a later block than the one before.
		c.load(22, c.nodes[:3]...)
		c.nodes[0].awaitStatus("four epochs on", func(s *lifefinv1.NodeStatus) bool { return s.Epoch >= left+4 })

		victim.startStockApp()
		victim.start()
		c.rejoin(victim)
	})
}

func TestFallbacksAloneCommitEverythingOnce(t *testing.T) {
	forEachProtocol(t, func(t *testing.T, protocol string) {
		c := newCluster(t, "--protocol", protocol, "--fallback.max_uncommitted_rounds", "1")
		// The slow validator's only connections are those that it dials, through the proxies.
		fast, slow := c.nodes[:3], c.nodes[3]
		for _, n := range fast {
			n.setPeers(fast, func(peer *node) string { return peer.p2p })
		}
		slow.setPeers(fast, func(peer *node) string { return delayProxy(t, peer.p2p, 100*time.Millisecond) })
		c.start()
		c.load(8, c.nodes...)
		c.requireAgreement()

		height, completed := fast[0].awaitReady().Height, int64(0)
		for _, n := range c.nodes {
			status := n.fallback()
			completed = max(completed, int64(status.Completed))
			require.Positive(t, status.Completed)
			require.EqualValues(t, 1, status.Budget.GetRounds())
			require.NotEmpty(t, status.Coin)
			require.NotEmpty(t, status.Recent)
			for _, r := range status.Recent {
				require.Contains(t, []string{"rounds", "peers"}, r.Cause)
				require.GreaterOrEqual(t, r.PostsDecided, uint32(3))
			}
		}
		// A block takes a commit. A fallback gives the closing one, and with Sailfish also that of the
		// view's one leader, if the decided set holds it. The last fallback may be about to be counted.
		commitsPerFallback := map[string]int64{"mysticeti": 1, "sailfish": 2}[protocol]
		require.LessOrEqual(t, height, (completed+1)*commitsPerFallback)
	})
}
