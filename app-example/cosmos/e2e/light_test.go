package e2e

import (
	"slices"
	"testing"
	"time"

	"cosmossdk.io/math"
	cmtdb "github.com/cometbft/cometbft-db"
	"github.com/cometbft/cometbft/crypto/merkle"
	"github.com/cometbft/cometbft/light"
	"github.com/cometbft/cometbft/light/provider"
	httpprovider "github.com/cometbft/cometbft/light/provider/http"
	lightstore "github.com/cometbft/cometbft/light/store/db"
	rpcclient "github.com/cometbft/cometbft/rpc/client"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/cosmos/cosmos-sdk/store/v2/rootmulti"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/address"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/app-example/cosmos/internal/testnet"
)

const provedAmount = 9876

func testLightClients(t *testing.T, n *network) {
	// A delegation changes the validator set, so that the clients have a change to follow.
	primary, friend := n.nodes[0], testnet.NewAccount("proved")
	primary.transact(t, "staking", "delegate", sdk.ValAddress(primary.Operator.Address).String(), "50000000000stake", "--from", primary.Operator.Name)
	paid := primary.pay(t, alice, friend, provedAmount)
	target := max(paid+3, 12) // past the change, and past an epoch of full length
	n.requireAgreement(t, target)
	require.NotEqual(t, primary.block(t, 1).ValidatorsHash, primary.block(t, target).ValidatorsHash)

	// A header holds the hash of the state before it.
	key := slices.Concat(banktypes.BalancesPrefix.Bytes(), address.MustLengthPrefix(friend.Address), []byte(testnet.Denom))
	proof, err := primary.rpc.ABCIQueryWithOptions(t.Context(), "/store/bank/key", key, rpcclient.ABCIQueryOptions{Height: target - 1, Prove: true})
	require.NoError(t, err)
	require.Zero(t, proof.Response.Code, proof.Response.Log)
	var amount math.Int
	require.NoError(t, amount.Unmarshal(proof.Response.Value))
	require.EqualValues(t, provedAmount, amount.Int64())

	t.Run("sequential", func(t *testing.T) {
		requireProof(t, verify(t, n, target, light.SequentialVerification()), proof)
	})
	t.Run("skipping", func(t *testing.T) {
		requireProof(t, verify(t, n, target, light.SkippingVerification(light.DefaultTrustLevel)), proof)
	})
	t.Run("ibc-go", func(t *testing.T) { testIBC(t, primary, target, proof) })
}

// verify trusts only the first block, and has the other nodes as witnesses.
func verify(t *testing.T, n *network, height int64, mode light.Option) *cmttypes.LightBlock {
	var providers []provider.Provider
	for _, node := range n.nodes {
		providers = append(providers, node.provider())
	}
	trust := light.TrustOptions{Period: time.Hour, Height: 1, Hash: n.nodes[0].block(t, 1).Hash()}
	client, err := light.NewClient(t.Context(), testnet.ChainID, trust, providers[0], providers[1:], lightstore.New(cmtdb.NewMemDB(), ""), mode)
	require.NoError(t, err)
	verified, err := client.VerifyLightBlockAtHeight(t.Context(), height, time.Now())
	require.NoError(t, err)
	require.Equal(t, n.nodes[0].block(t, height).Hash(), verified.Hash())

	// The newest height has its certificate too.
	n.nodes[0].awaitHeight(t, height+1)
	newest, err := client.Update(t.Context(), time.Now())
	require.NoError(t, err)
	require.Greater(t, newest.Height, height)
	require.Len(t, client.Witnesses(), len(providers)-1, "none was dropped for a bad answer")
	return verified
}

func (n *node) provider() provider.Provider {
	return httpprovider.NewWithClient(testnet.ChainID, n.rpc)
}

func requireProof(t *testing.T, verified *cmttypes.LightBlock, proof *coretypes.ResultABCIQuery) {
	path := merkle.KeyPath{}.AppendKey([]byte("bank"), merkle.KeyEncodingURL).AppendKey(proof.Response.Key, merkle.KeyEncodingHex).String()
	proofs := rootmulti.DefaultProofRuntime()
	require.NoError(t, proofs.VerifyValue(proof.Response.ProofOps, verified.AppHash, path, proof.Response.Value))
	require.Error(t, proofs.VerifyValue(proof.Response.ProofOps, verified.AppHash, path, []byte("1")))
}
