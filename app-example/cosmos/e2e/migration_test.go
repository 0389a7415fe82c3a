package e2e

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	httpprovider "github.com/cometbft/cometbft/light/provider/http"
	"github.com/cometbft/cometbft/privval"
	genutiltypes "github.com/cosmos/cosmos-sdk/x/genutil/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/app-example/cosmos/internal/testnet"
)

// TestMigration takes the steps of docs/cosmos.md, from four validators that run on CometBFT itself.
func TestMigration(t *testing.T) {
	const newChainID = "cosmos-moved"
	n := newNetwork(t, testnet.Config{})
	require.NoError(t, n.Each(func(node *testnet.Node) error {
		onOneMachine := testnet.Edits{"p2p.allow_duplicate_ip": "true", "p2p.pex": "false", "consensus.timeout_commit": `"250ms"`}
		return errors.Join(testnet.EditTOML(node.File("config.toml"), onOneMachine), node.StartApp("--with-comet=true"))
	}))
	n.awaitBlocks(t)
	first, friend := n.nodes[0], testnet.NewAccount("migrant")
	n.requireAgreement(t, first.pay(t, alice, friend, 100))
	validators := first.block(t, 1).ValidatorsHash

	// Only a stopped chain has a height that it is sure not to have passed.
	require.NoError(t, n.Each((*testnet.Node).Stop))
	var halt int64
	for _, node := range n.nodes {
		signed := privval.LoadFilePV(node.File("priv_validator_key.json"), filepath.Join(node.Home, "data", "priv_validator_state.json"))
		halt = max(halt, signed.LastSignState.Height+3)
	}
	require.NoError(t, n.Each(func(node *testnet.Node) error {
		return node.StartApp("--with-comet=true", "--halt-height", strconv.FormatInt(halt, 10))
	}))
	awaitOutput(t, first.App, fmt.Sprintf("halt per configuration height %d", halt))
	for _, node := range n.nodes {
		node.App.Kill() // how CometBFT ends after its consensus has failed is not under test
	}

	require.NoError(t, first.StartSidecar())
	requireRefusal(t, first.Sidecar, "blockstore.db", "export")
	require.NoDirExists(t, filepath.Join(first.Home, "data", "lifefin"))

	exported := filepath.Join(t.TempDir(), "genesis.json")
	first.cli(t, "export", "--output-document", exported)
	restart := time.Now().UTC().Truncate(time.Second)
	require.NoError(t, testnet.EditJSON(exported, testnet.Edits{
		"genesis_time": strconv.Quote(restart.Format(time.RFC3339)), "chain_id": strconv.Quote(newChainID),
	}))
	genesis, err := genutiltypes.AppGenesisFromFile(exported)
	require.NoError(t, err)
	require.Equal(t, halt, genesis.InitialHeight)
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
	certified, err := httpprovider.NewWithClient(newChainID, first.rpc).LightBlock(t.Context(), halt)
	require.NoError(t, err)
	require.NoError(t, certified.ValidatorSet.VerifyCommitLight(newChainID, certified.Commit.BlockID, halt, certified.Commit))
	require.EqualValues(t, 1, newWallet(t, first, alice).Sequence)
	n.requireAgreement(t, first.pay(t, alice, friend, 11))
	require.EqualValues(t, 111, n.nodes[3].balance(t, friend))

	// A restart finds the app at a height that the chain did not count up to from 1.
	require.NoError(t, first.Stop())
	require.NoError(t, first.Start())
	n.requireAgreement(t, n.nodes[1].pay(t, bob, friend, 1))
}
