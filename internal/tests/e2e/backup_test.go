package e2e

import (
	"encoding/base64"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/cometbft/cometbft/privval"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

// bundledPowerTx sets a validator's power in the bundled kvstore.
func (n *node) bundledPowerTx(power int) string {
	key := privval.LoadFilePVEmptyState(filepath.Join(n.home, "config", "priv_validator_key.json"), "").Key.PubKey
	return fmt.Sprintf("val=ed25519!%s!%d", base64.StdEncoding.EncodeToString(key.Bytes()), power)
}

// Here the signing state goes back too, so only the peers can tell the validator what it has signed.
func TestOldOrWipedDataNeverSignsTwice(t *testing.T) {
	forEachProtocol(t, func(t *testing.T, protocol string) {
		c := newCluster(t, "--protocol", protocol, "--blocks.empty_block_interval", "200ms", "--dag.min_round_interval", "25ms",
			"--dag.leader_timeout", "150ms")
		for _, n := range c.nodes {
			n.appAddress = ""
			n.start()
		}
		for _, n := range c.nodes {
			n.awaitNewestRules()
			n.awaitReady()
		}
		n, backup, signed := c.nodes[3], t.TempDir(), &signatures{t, map[int64]string{}}
		data := filepath.Join(n.home, "data")
		stop := func() {
			n.sidecar.kill()
			signed.note(n)
		}
		// follows requires that it forwards instead of proposing, and that the chain goes on.
		follows := func() {
			n.start()
			n.awaitStatus("following", func(s *lifefinv1.NodeStatus) bool { return s.Height > c.height && !s.Validator && !s.CatchingUp })
			c.load(2, c.nodes...)
		}
		// nextEpoch changes a power, and requires that it validates again.
		nextEpoch := func(power int) {
			c.height = c.nodes[0].commit(c.nodes[0].bundledPowerTx(power)).Height
			n.awaitReady()
			c.load(2, c.nodes...)
		}
		restore := func() {
			stop()
			require.NoError(t, os.RemoveAll(data))
			require.NoError(t, os.CopyFS(data, os.DirFS(backup)))
		}

		c.load(2, c.nodes...)
		stop()
		require.NoError(t, os.CopyFS(backup, os.DirFS(data)))
		n.start()
		n.awaitReady()
		c.load(2, c.nodes...)

		restore()
		follows()
		nextEpoch(2)
		restore() // now from an earlier epoch
		follows()
		nextEpoch(1)

		stop()
		require.NoError(t, os.RemoveAll(data))
		n.start().requireBadUsage("priv_validator_state.json is missing")
		require.NoError(t, os.MkdirAll(data, 0o700))
		require.NoError(t, os.WriteFile(n.signingState(), []byte(`{"height": "0", "round": 0, "step": 0}`), 0o600))
		follows()
		signed.requireOneChain(c)
	})
}
