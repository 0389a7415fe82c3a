package e2e

import (
	"errors"
	"fmt"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/app-example/cosmos/testnet"
)

// TestUpgradeHalt halts twice, as operators may leave the sidecars up or stop everything.
func TestUpgradeHalt(t *testing.T) {
	const first, second = 8, 60
	n := newNetwork(t, testnet.Config{SidecarFlags: []string{"--blocks.empty_block_interval", "250ms"}})
	friend := testnet.NewAccount("patient")
	require.NoError(t, n.Each(func(node *testnet.Node) error {
		return errors.Join(node.StartApp("--halt-height", strconv.Itoa(first)), node.StartSidecar())
	}))
	awaitHalt(t, n, first)

	require.NoError(t, n.Each(func(node *testnet.Node) error {
		return errors.Join(node.App.Stop(), node.StartApp("--halt-height", strconv.Itoa(second)))
	}))
	n.requireAgreement(t, first)
	n.requireAgreement(t, n.nodes[0].pay(t, alice, friend, 1))
	awaitHalt(t, n, second)

	require.NoError(t, n.Each((*testnet.Node).Stop))
	n.start(t)
	n.requireAgreement(t, second)
	n.requireAgreement(t, n.nodes[1].pay(t, alice, friend, 1))
	require.EqualValues(t, 2, n.nodes[2].balance(t, friend))
}

// awaitHalt requires every sidecar to give the app's reason and stay up, one block short of the height.
func awaitHalt(t *testing.T, n *network, height int64) {
	t.Helper()
	for _, node := range n.nodes {
		awaitOutput(t, node.Sidecar, fmt.Sprintf("halt per configuration height %d", height))
	}
	for _, node := range n.nodes {
		require.Equal(t, height-1, node.height(t))
		require.True(t, node.Sidecar.Running())
	}
}
