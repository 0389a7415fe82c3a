package e2e

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	genutiltypes "github.com/cosmos/cosmos-sdk/x/genutil/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/app-example/cosmos/testnet"
)

// TestMigration takes the steps of docs/cosmos.md, from four validators that run on CometBFT itself.
func TestMigration(t *testing.T) {
	n := newNetwork(t, testnet.Config{})
	require.NoError(t, n.Each(func(node *testnet.Node) error {
		onOneMachine := testnet.Edits{"p2p.allow_duplicate_ip": "true", "p2p.pex": "false", "consensus.timeout_commit": `"250ms"`}
		return errors.Join(testnet.EditTOML(node.File("config.toml"), onOneMachine), node.StartApp("--with-comet=true"))
	}))
	n.awaitBlocks(t)
	first, friend := n.nodes[0], testnet.NewAccount("migrant")
	n.requireAgreement(t, first.pay(t, alice, friend, 100))
	validators := first.block(t, 1).ValidatorsHash
	require.NoError(t, n.Each((*testnet.Node).Stop))

	require.NoError(t, first.StartSidecar())
	requireRefusal(t, first.Sidecar, "blockstore.db", "export")
	require.NoDirExists(t, filepath.Join(first.Home, "data", "lifefin"))

	exported := filepath.Join(t.TempDir(), "genesis.json")
	first.cli(t, "export", "--output-document", exported)
	restart := time.Now().UTC().Truncate(time.Second)
	require.NoError(t, testnet.EditJSON(exported, testnet.Edits{"genesis_time": `"` + restart.Format(time.RFC3339) + `"`}))
	genesis, err := genutiltypes.AppGenesisFromFile(exported)
	require.NoError(t, err)
	require.Greater(t, genesis.InitialHeight, int64(2))
	for _, node := range n.nodes {
		require.NoError(t, os.Rename(filepath.Join(node.Home, "data"), filepath.Join(node.Home, "data.cometbft")))
		node.cli(t, "comet", "unsafe-reset-all")
		require.NoError(t, testnet.CopyFile(node.File("genesis.json"), exported))
	}
	n.start(t)

	n.requireAgreement(t, genesis.InitialHeight)
	opening := first.block(t, genesis.InitialHeight)
	require.Equal(t, validators, opening.ValidatorsHash)
	require.Equal(t, restart, opening.Time)
	require.NoError(t, first.lightBlock(t, genesis.InitialHeight).ValidateBasic(testnet.ChainID))
	require.EqualValues(t, 1, newWallet(t, first, alice).sequence)
	n.requireAgreement(t, first.pay(t, alice, friend, 11))
	require.EqualValues(t, 111, n.nodes[3].balance(t, friend))

	// A restart finds the app at a height that the chain did not count up to from 1.
	require.NoError(t, first.Stop())
	require.NoError(t, first.Start())
	n.requireAgreement(t, n.nodes[1].pay(t, bob, friend, 1))
}
