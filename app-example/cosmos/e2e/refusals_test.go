package e2e

import (
	"os"
	"os/exec"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/app-example/cosmos/internal/testnet"
)

// TestRefusals changes one thing at a time in a home that the SDK wrote.
func TestRefusals(t *testing.T) {
	n := newNetwork(t, testnet.Config{Validators: 1})
	node := n.nodes[0]
	for _, c := range []struct{ file, key, value, reason string }{
		{"genesis.json", "consensus.params.abci.vote_extensions_enable_height", `"100"`, "vote extensions"},
		{"genesis.json", "consensus.params.validator.pub_key_types", `["ed25519", "secp256k1"]`, "ed25519"},
		{"genesis.json", "genesis_time", `"0001-01-01T00:00:00Z"`, "missing"},
		{"config.toml", "priv_validator_laddr", `"tcp://` + node.ABCI + `"`, "remote signers"},
		{"config.toml", "mempool.type", `"app"`, "flood"},
		{"config.toml", "mempool.type", `"nop"`, "flood"},
		{"config.toml", "tx_index.indexer", `"psql"`, "not supported"},
		{"config.toml", "filter_peers", "true", "not supported"},
		{"config.toml", "p2p.seed_mode", "true", "seed nodes"},
		{"config.toml", "p2p.libp2p.enabled", "true", "not supported"},
	} {
		t.Run(c.key, func(t *testing.T) {
			path, edit := node.File(c.file), testnet.EditTOML
			if c.file == "genesis.json" {
				edit = testnet.EditJSON
			}
			original, err := os.ReadFile(path)
			require.NoError(t, err)
			defer func() { require.NoError(t, os.WriteFile(path, original, 0o600)) }()
			require.NoError(t, edit(path, testnet.Edits{c.key: c.value}))
			require.NoError(t, node.StartSidecar())
			defer node.Sidecar.Kill()
			requireRefusal(t, node.Sidecar, c.file, c.key, c.reason)
		})
	}

	t.Run("a validator key that is not ed25519", func(t *testing.T) {
		path := node.File("priv_validator_key.json")
		original, err := os.ReadFile(path)
		require.NoError(t, err)
		defer func() { require.NoError(t, os.WriteFile(path, original, 0o600)) }()
		other := t.TempDir()
		out, err := exec.CommandContext(t.Context(), program("cosmosd"), "init", "other", "--consensus-key-algo", "secp256k1", "--home", other).CombinedOutput()
		require.NoError(t, err, "%s", out)
		require.NoError(t, testnet.CopyFile(path, other+"/config/priv_validator_key.json"))
		require.NoError(t, node.StartSidecar())
		defer node.Sidecar.Kill()
		requireRefusal(t, node.Sidecar, "priv_validator_key.json", "Secp256k1", "ed25519")
	})

	t.Run("the home runs once it is put right", func(t *testing.T) {
		n.start(t)
		node.pay(t, alice, bob, 1)
	})
}
