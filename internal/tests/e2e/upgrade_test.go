package e2e

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/internal/base/rules"
	"github.com/lifefin/lifefin/internal/tests/fixture"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

var released = flag.String("released", "", "the lifefin of the first release, which `make test-upgrade` builds")

func (n *node) awaitRules(what string, check func(*lifefinv1.Rules) bool) *lifefinv1.Rules {
	n.t.Helper()
	return n.awaitStatus(what, func(s *lifefinv1.NodeStatus) bool { return s.Rules != nil && check(s.Rules) }).Rules
}

func (n *node) awaitNewestRules() *lifefinv1.Rules {
	n.t.Helper()
	return n.awaitRules("under the newest rules", func(r *lifefinv1.Rules) bool { return int(r.Version) == rules.Latest })
}

// The first release wrote these homes, and was killed in its second epoch. Each validator had accepted
// transactions that no block held: some in its vertices, and some only in its journal.
func TestHomesOfTheFirstReleaseMoveToTheNewestRules(t *testing.T) {
	const each = 3
	tx := func(kind string, node, i int) string { return fmt.Sprintf("%s%d-%d=x", kind, node, i) }
	forEachProtocol(t, func(t *testing.T, protocol string) {
		dir := fixture.Copy(t, "release1-"+protocol, func(t *testing.T, dir string) {
			run(t, *released, "testnet", "-o", dir, "--protocol", protocol, "--blocks.epoch_length", "12", "--dag.min_round_interval", "40ms")
			c := clusterAt(t, dir, 4)
			for _, n := range c.nodes {
				n.program = *released
			}
			startAll(c.nodes...)
			for i := range each {
				for j, n := range c.nodes {
					n.commit(tx("done", j, i))
				}
			}
			c.nodes[0].awaitHeight(14)
			// Two at a time are no quorum.
			c.nodes[2].sidecar.kill()
			c.nodes[3].sidecar.kill()
			for first := 0; first < 4; first += 2 {
				for j, n := range c.nodes[first : first+2] {
					if first > 0 {
						n.start()
					}
					for i := range each {
						await(t, func() error { _, err := n.submit(tx("open", first+j, i), false); return err })
					}
				}
				for _, n := range c.nodes[first : first+2] {
					n.awaitStatus("holding them", func(s *lifefinv1.NodeStatus) bool { return s.PoolTxs == each && s.Epoch == 1 })
					n.sidecar.kill()
				}
			}
		})
		c := clusterAt(t, dir, 4)
		for j := range c.nodes {
			for i := range each {
				c.sent = append(c.sent, tx("done", j, i), tx("open", j, i))
			}
		}
		startAll(c.nodes...)
		from := c.nodes[0].awaitNewestRules().SinceHeight
		require.Greater(t, from, int64(14))
		for _, n := range c.nodes {
			require.Equal(t, from, n.awaitNewestRules().SinceHeight)
		}
		c.drain()
		c.load(2, c.nodes...)
		c.requireAgreement()
	})
}

// A home whose chain has changed its rules twice opens and goes on.
func TestAHomeUnderRulesVersion2(t *testing.T) {
	t.Parallel()
	home := fixture.Copy(t, "rules2", func(t *testing.T, dir string) {
		run(t, lifefin, "init", "--home", dir)
		n := newNode(t, dir)
		startAll(n)
		n.awaitNewestRules()
		n.sidecar.stop(syscall.SIGTERM)
		n.start("--protocol", "sailfish")
		n.awaitRules("changed", func(r *lifefinv1.Rules) bool { return r.Settings["protocol"] == "sailfish" })
		n.awaitReady()
		n.commit("old=1")
		n.sidecar.kill()
	})
	n := newNode(t, home, "--protocol", "sailfish", "--rules.version", "2")
	startAll(n)
	require.Equal(t, "1", n.read("old", n.commit("new=1").Height))
	status := n.awaitReady()
	require.Equal(t, "sailfish", status.Protocol)
	require.EqualValues(t, 2, status.Epoch)
	require.Equal(t, status.EpochStartHeight, status.Rules.SinceHeight)
}

// The fourth validator and the full node are not told, and their packets are too small for the new payloads.
func TestOperatorsChangeSettingsByRestarting(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	run(t, cometbft, "testnet", "--v", "4", "--n", "2", "--o", dir)
	c := clusterAt(t, dir, 6, "--dag.max_payload_bytes", "8KiB", "--blocks.empty_block_interval", "200ms",
		"--mempool.max_tx_bytes", "3MiB")
	first, full, late := c.nodes[0], c.nodes[4], c.nodes[5]
	full.start()
	startAll(c.nodes[:4]...)
	first.awaitNewestRules()
	change := []string{"--dag.max_payload_bytes", "3MiB", "--protocol", "sailfish"}
	for i, n := range c.nodes[:3] {
		n.sidecar.stop(syscall.SIGTERM)
		n.start(change...)
		n.awaitReady()
		if i > 0 {
			continue
		}
		const vote = "this node wants protocol = sailfish, and mysticeti is in force; 1 of 4 of the power agrees"
		n.awaitRules("voting", func(r *lifefinv1.Rules) bool { return len(r.Proposals) == 2 && r.Proposals[0].Power == 1 })
		require.Contains(t, run(t, lifefin, "status", "--node", n.rest), vote)
		doctor := launch(t, lifefin, "doctor", "--home", n.home, "--rest.laddr", "tcp://"+n.rest)
		doctor.wait()
		require.Contains(t, doctor.output(), vote)
		n.sidecar.awaitOutput("protocol: sailfish for mysticeti")
	}
	first.sidecar.awaitOutput("protocol: mysticeti to sailfish")
	late.start(change...)
	for _, n := range []*node{c.nodes[3], full} {
		n.sidecar.awaitOutput("the chain has raised dag.max_payload_bytes to 3145728")
		n.awaitStatus("back", func(s *lifefinv1.NodeStatus) bool { return s.Ready && s.Protocol == "sailfish" })
	}
	big := "big=" + strings.Repeat("v", 2500<<10)
	c.sent, c.height = append(c.sent, big), full.commit(big).Height
	late.awaitHeight(c.height)
	c.rejoin(c.nodes[3])
}

// Four validators and a full node run the first release, and are upgraded one after another under load. The
// last validator has a tenth of the power, so the chain moves without it and without the full node.
func TestARollingUpgradeFromTheFirstRelease(t *testing.T) {
	if *released == "" {
		t.Skip("`make test-upgrade` runs it")
	}
	forEachProtocol(t, func(t *testing.T, protocol string) {
		dir := t.TempDir()
		run(t, cometbft, "testnet", "--v", "4", "--n", "2", "--o", dir)
		c := clusterAt(t, dir, 6, "--protocol", protocol, "--blocks.epoch_length", "200", "--kvstore.snapshot_interval", "100")
		for _, n := range c.nodes {
			path := filepath.Join(n.home, "config", "genesis.json")
			genesis, err := os.ReadFile(path)
			require.NoError(t, err)
			require.NoError(t, os.WriteFile(path, []byte(strings.Replace(string(genesis), `"power": "1"`, `"power": "3"`, 3)), 0o600))
			n.program = *released
		}
		first, laggards, joiner := c.nodes[0], c.nodes[3:5], c.nodes[5]
		c.nodes[4].start()
		startAll(c.nodes[:4]...)
		traffic := c.startTraffic(200, c.nodes[:5]...)
		upgrade := func(n *node) {
			n.sidecar.kill()
			n.program = ""
			n.start()
		}
		for i, n := range c.nodes[:2] {
			upgrade(n)
			// Both releases go through an end of an epoch together, and each is needed for a quorum.
			epoch := n.awaitReady().Epoch
			n.awaitStatus("an epoch on", func(s *lifefinv1.NodeStatus) bool { return s.Epoch > epoch })
			require.EqualValues(t, rules.First, n.awaitRules("voting", func(r *lifefinv1.Rules) bool { return r.Proposals[0].Power == int64(3*i+3) }).Version)
		}
		// A new node of this release state-syncs into the chain as it is.
		trusted := first.awaitReady().CertifiedHeight
		joiner.program = ""
		joiner.start("--statesync.enable", "--statesync.trust_height", fmt.Sprint(trusted), "--statesync.trust_hash", first.block(trusted).Hash).
			awaitOutput("state sync is complete")

		upgrade(c.nodes[2])
		from := first.awaitNewestRules().SinceHeight
		require.Equal(t, from, joiner.awaitNewestRules().SinceHeight)
		first.awaitHeight(from + 20)
		for _, n := range laggards {
			n.sidecar.awaitOutput("rules version 2, to which the chain has moved")
			require.Less(t, n.awaitStatus("up", func(*lifefinv1.NodeStatus) bool { return true }).Height, from-1)
			upgrade(n)
			n.awaitNewestRules()
		}
		c.nodes = c.nodes[:5] // the joiner lacks the first blocks
		c.nodes[3].awaitReady()
		traffic.finish()

		first.sidecar.stop(syscall.SIGTERM)
		first.program = *released
		first.start().requireFailure("was written with latest block format = 2")
	})
}
