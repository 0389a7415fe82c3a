package e2e

import (
	"flag"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

var distances = flag.Bool("distances", false, "also try the distances that take minutes, as `make test-distance` does")

// busyRate is enough for a block every min_block_interval.
const busyRate = 600

// newFarCluster starts four validators, and perhaps a full node, of which the last node is that far from the
// others each way. Its only connections are those that it dials, through proxies.
func newFarCluster(t *testing.T, nodes int, delay time.Duration, flags ...string) (c *cluster, near []*node, far *node) {
	t.Helper()
	dir := t.TempDir()
	run(t, cometbft, "testnet", "--v", "4", "--n", fmt.Sprint(nodes-4), "--o", dir)
	c = clusterAt(t, dir, nodes, flags...)
	near, far = c.nodes[:nodes-1], c.nodes[nodes-1]
	for _, n := range near {
		n.setPeers(near, func(peer *node) string { return peer.p2p })
	}
	far.setPeers(near[:3], func(peer *node) string { return delayProxy(t, peer.p2p, delay) })
	far.start()
	startAll(near...)
	return c, near, far
}

func (n *node) height() int64 {
	n.t.Helper()
	return n.awaitStatus("up", func(*lifefinv1.NodeStatus) bool { return true }).Height
}

// awaitCaughtUp waits until a node has had, within a second or two round trips, all that another had.
func (n *node) awaitCaughtUp(other *node, delay time.Duration) {
	n.t.Helper()
	await(n.t, func() error {
		start := time.Now()
		n.awaitHeight(other.height())
		if lag := time.Since(start); lag > time.Second+4*delay {
			return fmt.Errorf("%s trails by %v", n.home, lag)
		}
		return nil
	})
}

// commitFromAfar commits transactions at a node one after another, and requires that the chain stays busy.
func (c *cluster) commitFromAfar(far *node, count int) {
	c.t.Helper()
	began, first := time.Now(), c.nodes[0].height()
	var took []time.Duration
	for range count {
		tx, start := fmt.Sprintf("far%d=x", len(c.sent)), time.Now()
		c.sent, c.height = append(c.sent, tx), far.commit(tx).Height
		took = append(took, time.Since(start).Round(time.Millisecond))
	}
	blocks := c.nodes[0].height() - first
	require.GreaterOrEqual(c.t, blocks, int64(count))
	c.t.Logf("commits took %v, at %.0f blocks a second", took, float64(blocks)/time.Since(began).Seconds())
}

func TestADistantValidatorCatchesUpUnderLoad(t *testing.T) {
	const delay, outage = 100 * time.Millisecond, 3 * time.Second
	forEachProtocol(t, func(t *testing.T, protocol string) {
		c, near, far := newFarCluster(t, 4, delay, "--protocol", protocol)
		far.awaitNewestRules()
		traffic := c.startTraffic(busyRate, near...)
		c.commitFromAfar(far, 1)
		far.sidecar.kill()
		left := time.Now()
		near[0].awaitStatus("past the outage", func(s *lifefinv1.NodeStatus) bool { return s.BlockTime.AsTime().After(left.Add(outage)) })

		back := time.Now()
		far.start()
		// Block sync alone would not bring its DAG up to the others'.
		await(t, func() error {
			round, start := near[0].fallback().Round, time.Now()
			far.awaitReady()
			for far.fallback().Round < round {
				if time.Since(start) > time.Second {
					return fmt.Errorf("it is in round %d, and the others have passed %d", far.fallback().Round, round)
				}
				time.Sleep(20 * time.Millisecond)
			}
			return nil
		})
		far.awaitCaughtUp(near[0], delay)
		t.Logf("caught up in %v", time.Since(back).Round(time.Millisecond))
		c.commitFromAfar(far, 3)
		traffic.finish()
	})
}

func TestADistantNodesTransactionsCommitUnderLoad(t *testing.T) {
	const ms = time.Millisecond
	for _, test := range []struct {
		name  string
		nodes int
		delay time.Duration
		flags []string
		// own requires that the validator never falls back on forwarding, and epochs that some end meanwhile.
		own, epochs bool
	}{
		{name: "700ms", nodes: 4, delay: 700 * ms, own: true},
		{name: "700ms,long-epochs", nodes: 4, delay: 700 * ms, flags: []string{"--blocks.epoch_length", "300"}, epochs: true},
		{name: "700ms,short-epochs", nodes: 4, delay: 700 * ms, flags: []string{"--blocks.epoch_length", "30"}, epochs: true},
		{name: "700ms,short-window", nodes: 4, delay: 700 * ms, flags: []string{"--blocks.dedup_window", "16"}},
		{name: "1500ms", nodes: 4, delay: 1500 * ms},
		{name: "1500ms,long-epochs", nodes: 4, delay: 1500 * ms, flags: []string{"--blocks.epoch_length", "300"}, epochs: true},
		{name: "2500ms", nodes: 4, delay: 2500 * ms},
		{name: "1500ms,full-node", nodes: 5, delay: 1500 * ms},
	} {
		for _, protocol := range protocols {
			t.Run(test.name+","+protocol, func(t *testing.T) {
				if !*distances {
					t.Skip("`make test-distance` runs it")
				}
				c, near, far := newFarCluster(t, test.nodes, test.delay, append([]string{"--protocol", protocol}, test.flags...)...)
				far.awaitNewestRules()
				epoch := near[0].awaitReady().Epoch
				traffic := c.startTraffic(busyRate, near[:3]...)
				near[0].awaitHeight(near[0].height() + 200)
				c.commitFromAfar(far, 4)
				far.awaitCaughtUp(near[0], test.delay)
				far.awaitStatus("ready", func(s *lifefinv1.NodeStatus) bool { return s.Ready })
				require.Equal(t, test.epochs, near[0].awaitReady().Epoch > epoch)
				if test.own {
					require.NotContains(t, far.sidecar.output(), "forwards its transactions")
				}
				traffic.finish()
			})
		}
	}
}
