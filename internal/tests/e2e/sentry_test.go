package e2e

import (
	"fmt"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

func TestValidatorsBehindSentriesAreOrdered(t *testing.T) {
	forEachProtocol(t, func(t *testing.T, protocol string) {
		c, dir := &cluster{t: t}, t.TempDir()
		run(t, cometbft, "testnet", "--v", "4", "--n", "2", "--o", dir)
		for i := range 6 {
			n := newNode(t, filepath.Join(dir, fmt.Sprint("node", i)), "--protocol", protocol, "--blocks.epoch_length", "25")
			n.id = strings.TrimSpace(run(t, cometbft, "show-node-id", "--home", n.home))
			c.nodes = append(c.nodes, n)
		}
		// Validators 2 and 3 each know only a sentry, so they are three hops apart.
		validators, sentries := c.nodes[:4], c.nodes[4:]
		public := []*node{validators[0], validators[1], sentries[0], sentries[1]}
		direct := func(peer *node) string { return peer.p2p }
		for i := range 2 {
			validators[i].setPeers(public, direct)
			sentries[i].setPeers(public, direct)
			validators[2+i].setPeers(sentries[i:i+1], direct)
		}
		for _, n := range c.nodes {
			n.start()
		}
		for _, n := range validators {
			n.awaitReady()
		}
		c.load(10, validators...)

		// A hidden validator has to fetch what it missed through its sentry, and is then needed.
		hidden := validators[3]
		hidden.sidecar.kill()
		c.load(3, validators[:3]...)
		hidden.start()
		hidden.awaitHeight(c.height)
		hidden.awaitReady()
		validators[0].sidecar.stop(syscall.SIGTERM)
		c.load(3, validators[1:]...)

		// The same again with nothing but fallbacks, whose countersignatures go point to point.
		for _, n := range validators[1:] {
			n.sidecar.stop(syscall.SIGTERM)
		}
		for _, n := range validators {
			n.start("--fallback.max_uncommitted_rounds", "1")
		}
		for _, n := range validators {
			n.awaitStatus("caught up", func(s *lifefinv1.NodeStatus) bool { return s.Height >= c.height && !s.CatchingUp })
		}
		c.load(2, validators...)
		c.requireAgreement()
	})
}
