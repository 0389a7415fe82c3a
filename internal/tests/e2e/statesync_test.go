package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

// A new node state-syncs from peers that have pruned, with CometBFT's own settings, and then validates.
func TestANewNodeStateSyncsAndValidates(t *testing.T) {
	forEachProtocol(t, func(t *testing.T, protocol string) {
		c, dir := &cluster{t: t}, t.TempDir()
		run(t, cometbft, "testnet", "--v", "2", "--n", "1", "--o", dir)
		for i := range 3 {
			n := newNode(t, filepath.Join(dir, fmt.Sprint("node", i)), "--protocol", protocol, "--blocks.epoch_length", "15",
				"--blocks.dedup_window", "8", "--kvstore.snapshot_interval", "10", "--kvstore.retain_blocks", "20")
			n.id = strings.TrimSpace(run(t, cometbft, "show-node-id", "--home", n.home))
			c.nodes = append(c.nodes, n)
		}
		founders, joiner := c.nodes[:2], c.nodes[2]
		for _, n := range c.nodes {
			n.setPeers(founders, func(peer *node) string { return peer.p2p })
		}
		for _, n := range founders {
			n.start()
		}
		for _, n := range founders {
			n.awaitReady()
		}
		c.load(42, founders[0])
		founders[0].awaitStatus("pruned", func(s *lifefinv1.NodeStatus) bool { return s.EarliestHeight > 1 })
		var refused *refusal
		require.ErrorAs(t, founders[0].call("/v1/blocks/1", nil, new(lifefinv1.Block)), &refused)
		require.Equal(t, http.StatusNotFound, refused.status)
		require.ErrorContains(t, refused, "height 1 is not available, lowest height is")

		path := filepath.Join(joiner.home, "config", "config.toml")
		text, err := os.ReadFile(path)
		require.NoError(t, err)
		before, section, _ := strings.Cut(string(text), "[statesync]")
		section = strings.Replace(section, "enable = false", "enable = true", 1)
		section = strings.Replace(section, "trust_height = 0", fmt.Sprint("trust_height = ", c.height), 1)
		section = strings.Replace(section, `trust_hash = ""`, fmt.Sprintf("trust_hash = %q", founders[0].block(c.height).Hash), 1)
		require.NoError(t, os.WriteFile(path, []byte(before+"[statesync]"+section), 0o600))
		joiner.start().awaitOutput("state sync is complete")
		require.Equal(t, "value0", joiner.read("key0", c.height))
		status := joiner.awaitStatus("caught up", func(s *lifefinv1.NodeStatus) bool { return !s.CatchingUp })
		require.Greater(t, status.EarliestHeight, int64(10))

		// With the most power, it signs every block from here on.
		var key struct {
			PubKey struct{ Value string } `json:"pub_key"`
		}
		text, err = os.ReadFile(filepath.Join(joiner.home, "config", "priv_validator_key.json"))
		require.NoError(t, err)
		require.NoError(t, json.Unmarshal(text, &key))
		founders[0].commit("val=ed25519!" + key.PubKey.Value + "!2")
		joiner.awaitReady()
		c.load(3, c.nodes...)
		joiner.sidecar.kill()
		joiner.start()
		joiner.awaitReady()
		c.load(3, c.nodes...)
		for _, n := range c.nodes {
			n.awaitStatus("certified", func(s *lifefinv1.NodeStatus) bool { return s.Height >= c.height && s.CertifiedHeight >= c.height })
			require.Equal(t, joiner.block(c.height).Hash, n.block(c.height).Hash)
		}
		joiner.sidecar.stop(syscall.SIGTERM)
	})
}
