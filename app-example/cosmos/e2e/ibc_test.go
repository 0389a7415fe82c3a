package e2e

import (
	"testing"
	"time"

	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/cosmos/cosmos-sdk/codec"
	codectypes "github.com/cosmos/cosmos-sdk/codec/types"
	"github.com/cosmos/cosmos-sdk/runtime"
	storetypes "github.com/cosmos/cosmos-sdk/store/v2/types"
	"github.com/cosmos/cosmos-sdk/testutil"
	clienttypes "github.com/cosmos/ibc-go/v11/modules/core/02-client/types"
	commitment "github.com/cosmos/ibc-go/v11/modules/core/23-commitment/types"
	commitmentv2 "github.com/cosmos/ibc-go/v11/modules/core/23-commitment/types/v2"
	"github.com/cosmos/ibc-go/v11/modules/core/exported"
	tendermint "github.com/cosmos/ibc-go/v11/modules/light-clients/07-tendermint"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/app-example/cosmos/internal/testnet"
)

// testIBC plays a relayer, and the counterparty chain that holds a 07-tendermint client of this one.
func testIBC(t *testing.T, source *node, target int64, proof *coretypes.ResultABCIQuery) {
	const id = "07-tendermint-0"
	registry := codectypes.NewInterfaceRegistry()
	clienttypes.RegisterInterfaces(registry)
	tendermint.RegisterInterfaces(registry)
	ibcCodec, key := codec.NewProtoCodec(registry), storetypes.NewKVStoreKey("ibc")
	host := testutil.DefaultContext(key, storetypes.NewTransientStoreKey("transient")).WithBlockHeight(1).WithBlockTime(time.Now())
	client := tendermint.NewLightClientModule(ibcCodec, clienttypes.NewStoreProvider(runtime.NewKVStoreService(key)))

	first := source.lightBlock(t, 1)
	state := tendermint.NewClientState(testnet.ChainID, tendermint.DefaultTrustLevel, time.Hour, 2*time.Hour, 10*time.Second,
		ibcHeight(1), commitment.GetSDKSpecs(), nil)
	consensus := tendermint.NewConsensusState(first.Time, commitment.NewMerkleRoot(first.AppHash), first.NextValidatorsHash)
	require.NoError(t, client.Initialize(host, id, ibcCodec.MustMarshal(state), ibcCodec.MustMarshal(consensus)))

	// A block's LastCommit records attendance, and must not pass for a certificate.
	forged := ibcHeader(t, source, 1, 2)
	forged.Commit = source.block(t, 3).LastCommit.ToProto()
	require.Error(t, client.VerifyClientMessage(host, id, forged))

	// One update is adjacent, and one skips over epochs and a change of the validators.
	for _, header := range []*tendermint.Header{ibcHeader(t, source, 1, 2), ibcHeader(t, source, 2, target)} {
		require.NoError(t, header.ValidateBasic())
		require.NoError(t, client.VerifyClientMessage(host, id, header))
		require.False(t, client.CheckForMisbehaviour(host, id, header))
		client.UpdateState(host, id, header)
	}
	require.Equal(t, exported.Active, client.Status(host, id))
	require.Equal(t, ibcHeight(target), client.LatestHeight(host, id))

	converted, err := commitment.ConvertProofs(proof.Response.ProofOps)
	require.NoError(t, err)
	path, encoded := commitmentv2.NewMerklePath([]byte("bank"), proof.Response.Key), ibcCodec.MustMarshal(&converted)
	require.NoError(t, client.VerifyMembership(host, id, ibcHeight(target), 0, 0, encoded, path, proof.Response.Value))
	require.Error(t, client.VerifyMembership(host, id, ibcHeight(target), 0, 0, encoded, path, []byte("1")))
}

func ibcHeader(t *testing.T, source *node, trusted, height int64) *tendermint.Header {
	block := source.lightBlock(t, height)
	validators, err := block.ValidatorSet.ToProto()
	require.NoError(t, err)
	trustedValidators, err := source.lightBlock(t, trusted+1).ValidatorSet.ToProto()
	require.NoError(t, err)
	return &tendermint.Header{
		SignedHeader: block.SignedHeader.ToProto(), ValidatorSet: validators,
		TrustedHeight: ibcHeight(trusted), TrustedValidators: trustedValidators,
	}
}

func ibcHeight(height int64) clienttypes.Height {
	return clienttypes.NewHeight(clienttypes.ParseChainID(testnet.ChainID), uint64(height))
}

func (n *node) lightBlock(t *testing.T, height int64) *cmttypes.LightBlock {
	t.Helper()
	block, err := n.provider().LightBlock(t.Context(), height)
	require.NoError(t, err)
	return block
}
