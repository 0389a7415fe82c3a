package localnet

import (
	"context"
	"net"
	"os"
	"testing"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/internal/node/config"
)

func TestATransactionReachesEveryNode(t *testing.T) {
	network, err := Start(t.Context(), Options{Validators: 4})
	require.NoError(t, err)
	defer func() { require.NoError(t, network.Close()) }()
	require.Len(t, network.Nodes, 4)

	chain := network.Nodes[3].Chain()
	admitted, err := chain.Submit(t.Context(), []byte("name=lifefin"))
	require.NoError(t, err)
	require.NoError(t, admitted[0].Err)
	fate, err := chain.WaitTx(t.Context(), admitted[0].Hash)
	require.NoError(t, err)
	for _, member := range network.Nodes {
		require.NoError(t, member.Chain().WaitHeight(t.Context(), fate.Height))
		answer, err := member.Chain().Query(t.Context(), &abcitypes.RequestQuery{Data: []byte("name")})
		require.NoError(t, err)
		require.Equal(t, "lifefin", string(answer.Value))
	}

	require.NoError(t, network.Close())
	<-network.Done()
	require.NoDirExists(t, network.temporary)
}

func TestAFailedStartLeavesNothingBehind(t *testing.T) {
	temporary := t.TempDir()
	t.Setenv("TMPDIR", temporary)
	taken, err := net.Listen("tcp", anyPort)
	require.NoError(t, err)
	defer func() { require.NoError(t, taken.Close()) }()
	settings := config.DefaultSettings()
	settings.REST, settings.GRPC = anyPort, taken.Addr().String()
	_, err = Start(t.Context(), Options{Validators: 2, ConfiguredPorts: true, Settings: &settings})
	require.ErrorContains(t, err, "--grpc.laddr")

	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err = Start(ctx, Options{Validators: 2})
	require.ErrorIs(t, err, context.Canceled)

	left, err := os.ReadDir(temporary)
	require.NoError(t, err)
	require.Empty(t, left)
}

func TestTheLoadIsCommittedAndBounded(t *testing.T) {
	for _, rate := range []int{-1, MaxLoad + 1} {
		_, err := Start(t.Context(), Options{Validators: 1, Load: rate})
		require.ErrorContains(t, err, "the load must be from 0 to 100000")
	}
	network, err := Start(t.Context(), Options{Validators: 2, Load: 100})
	require.NoError(t, err)
	defer func() { require.NoError(t, network.Close()) }()
	// The second transaction goes to the second node.
	require.Eventually(t, func() bool {
		answer, err := network.Nodes[0].Chain().Query(t.Context(), &abcitypes.RequestQuery{Data: []byte("load-1")})
		return err == nil && len(answer.Value) > 0
	}, time.Minute, 10*time.Millisecond)
}

func TestAnAttackIsGivenUpOnlyIfCommitsKeepComing(t *testing.T) {
	var slips slipCounter
	for _, round := range []uint64{40, 40, 42, 42, 42, 50, 50} {
		require.False(t, slips.tooMany(round))
	}
	require.True(t, slips.tooMany(51))
}
