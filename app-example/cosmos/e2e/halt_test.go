package e2e

import (
	"errors"
	"fmt"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/app-example/cosmos/internal/testnet"
)

// TestUpgradeHalt halts twice, as operators may leave the sidecars up or stop everything.
func TestUpgradeHalt(t *testing.T) {
	n := newNetwork(t, testnet.Config{SidecarFlags: []string{"--blocks.empty_block_interval", "250ms"}})
	friend, halt := testnet.NewAccount("patient"), int64(8)
	startToHalt := func(node *testnet.Node) error { return node.StartApp("--halt-height", strconv.FormatInt(halt, 10)) }
	stopApp := func(node *testnet.Node) error { return node.App.Stop() }
	require.NoError(t, n.Each(func(node *testnet.Node) error { return errors.Join(startToHalt(node), node.StartSidecar()) }))
	awaitHalt(t, n, halt)

	require.NoError(t, n.Each(stopApp))
	require.NoError(t, n.Each(func(node *testnet.Node) error { return node.StartApp() }))
	n.requireAgreement(t, halt)
	n.requireAgreement(t, n.nodes[0].pay(t, alice, friend, 1))

	require.NoError(t, n.Each(stopApp))
	for _, node := range n.nodes {
		halt = max(halt, node.height(t)+5)
	}
	require.NoError(t, n.Each(startToHalt))
	awaitHalt(t, n, halt)
	require.NoError(t, n.Each((*testnet.Node).Stop))

	// A sidecar must see its app down, or be told that it has restarted. A quorum needs both kinds.
	for _, node := range n.nodes[:2] {
		require.NoError(t, node.StartSidecar())
		awaitOutput(t, node.Sidecar, "waiting for the app")
		require.NoError(t, node.StartApp())
	}
	for _, node := range n.nodes[2:] {
		require.NoError(t, node.StartApp())
		awaitOutput(t, node.App, "Waiting for new connection")
		require.NoError(t, node.StartSidecar("--app_restarted"))
	}
	n.requireAgreement(t, halt)
	n.requireAgreement(t, n.nodes[1].pay(t, alice, friend, 1))
	require.EqualValues(t, 2, n.nodes[2].balance(t, friend))
}

// awaitHalt requires every sidecar to stay up, one block short of the height. Only the app's log is sure
// to have the reason: CometBFT's socket server may hang up before it has flushed the error.
func awaitHalt(t *testing.T, n *network, height int64) {
	t.Helper()
	for _, node := range n.nodes {
		awaitOutput(t, node.App, fmt.Sprintf("halt per configuration height %d ", height))
		awaitOutput(t, node.Sidecar, fmt.Sprintf("FinalizeBlock of height %d:", height))
	}
	for _, node := range n.nodes {
		require.Equal(t, height-1, node.height(t))
		require.True(t, node.Sidecar.Running())
	}
}
