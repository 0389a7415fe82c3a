package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"strconv"
	"testing"

	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/cosmos/cosmos-sdk/client/grpc/cmtservice"
	sdk "github.com/cosmos/cosmos-sdk/types"
	txtypes "github.com/cosmos/cosmos-sdk/types/tx"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/app-example/cosmos/internal/testnet"
)

// TestStockClients shares one network, with the default settings but for short epochs.
func TestStockClients(t *testing.T) {
	n := newNetwork(t, testnet.Config{SnapshotInterval: 10, SidecarFlags: []string{"--blocks.epoch_length", "10"}})
	n.start(t)

	t.Run("the genesis is in the SDK's dialect", func(t *testing.T) { testGenesisDialect(t, n) })
	t.Run("CLI", func(t *testing.T) { testCLI(t, n) })
	t.Run("the app's gRPC and REST", func(t *testing.T) { testAppServers(t, n) })
	t.Run("CosmJS", func(t *testing.T) { testCosmJS(t, n) })
	t.Run("light clients", func(t *testing.T) { testLightClients(t, n) })
	t.Run("an added node follows", func(t *testing.T) { testAddedNode(t, n) })
}

func TestABCIOverGRPC(t *testing.T) {
	n := newNetwork(t, testnet.Config{Validators: 1, AppFlags: []string{"--transport", "grpc"}, SidecarFlags: []string{"--abci", "grpc"}})
	n.start(t)
	friend := testnet.NewAccount("grpc")
	n.nodes[0].pay(t, alice, friend, 3)
	require.EqualValues(t, 3, n.nodes[0].balance(t, friend))
}

func testGenesisDialect(t *testing.T, n *network) {
	text, err := os.ReadFile(n.nodes[0].File("genesis.json"))
	require.NoError(t, err)
	_, err = cmttypes.GenesisDocFromJSON(text)
	require.Error(t, err, "CometBFT's own reader rejects it")

	served, err := n.nodes[0].rpc.Genesis(t.Context())
	require.NoError(t, err)
	require.Equal(t, testnet.ChainID, served.Genesis.ChainID)
	require.Empty(t, served.Genesis.Validators, "they come from the gentxs")
	first := int64(1)
	set, err := n.nodes[0].rpc.Validators(t.Context(), &first, nil, nil)
	require.NoError(t, err)
	require.Len(t, set.Validators, 4)
}

func testCLI(t *testing.T, n *network) {
	sender, reader, friend := n.nodes[0], n.nodes[1], testnet.NewAccount("cli").Address.String()
	sent := sender.transact(t, "bank", "send", sender.Operator.Name, friend, "1234stake")
	require.Positive(t, sent.GasUsed)
	require.Greater(t, sent.GasWanted, sent.GasUsed)
	require.NotEqual(t, int64(200_000), sent.GasWanted, "the limit was simulated, and is not the CLI's default")

	// Another node never had it in its pool.
	var seen sdk.TxResponse
	reader.cliInto(t, &seen, "query", "wait-tx", sent.TxHash, "--timeout", patience.String())
	require.Equal(t, sent.Height, seen.Height)
	var balances banktypes.QueryAllBalancesResponse
	reader.cliInto(t, &balances, "query", "bank", "balances", friend)
	require.Equal(t, "1234stake", balances.Balances.String())

	var found sdk.SearchTxsResult
	reader.cliInto(t, &found, "query", "txs", "--query", fmt.Sprintf("transfer.recipient='%s' AND transfer.amount='1234stake'", friend))
	require.Len(t, found.Txs, 1)
	require.Equal(t, sent.TxHash, found.Txs[0].TxHash)
	reader.cliInto(t, &seen, "query", "tx", "--type", "acc_seq", sender.Operator.Address.String()+"/1")
	require.Equal(t, sent.TxHash, seen.TxHash)

	var blocks sdk.SearchBlocksResult
	reader.cliInto(t, &blocks, "query", "blocks", "--query", fmt.Sprintf("mint.amount > 0 AND block.height = %d", sent.Height))
	require.Len(t, blocks.Blocks, 1)
	require.Len(t, blocks.Blocks[0].Data.Txs, 1)
	require.Contains(t, reader.cli(t, "query", "block-results", strconv.FormatInt(sent.Height, 10)), friend)
	require.Contains(t, reader.cli(t, "status"), testnet.ChainID)

	// CheckTx's refusal keeps its code.
	var refused sdk.TxResponse
	sender.cliInto(t, &refused, "tx", "bank", "send", sender.Operator.Name, friend, "1stake", "--gas", "10", "--yes")
	require.Equal(t, "sdk 11", fmt.Sprint(refused.Codespace, " ", refused.Code), refused.RawLog)
}

// testAppServers uses the services that the app answers by calling the sidecar's JSON-RPC.
func testAppServers(t *testing.T, n *network) {
	ctx, node, friend := t.Context(), n.nodes[2], testnet.NewAccount("servers")
	txs := txtypes.NewServiceClient(node.grpc)
	tx := newWallet(t, node, alice).transfer(t, friend, 77)
	simulated, err := txs.Simulate(ctx, &txtypes.SimulateRequest{TxBytes: tx})
	require.NoError(t, err)
	require.Positive(t, simulated.GasInfo.GasUsed)

	request := &txtypes.BroadcastTxRequest{TxBytes: tx, Mode: txtypes.BroadcastMode_BROADCAST_MODE_SYNC}
	sent, err := txs.BroadcastTx(ctx, request)
	require.NoError(t, err)
	require.Zero(t, sent.TxResponse.Code, sent.TxResponse.RawLog)
	again, err := txs.BroadcastTx(ctx, request)
	require.NoError(t, err)
	require.EqualValues(t, 19, again.TxResponse.Code, "the SDK knows the sidecar's words for a duplicate")

	height := node.awaitSuccess(t, tx).Height
	require.EqualValues(t, 77, node.balance(t, friend))
	byHash, err := txs.GetTx(ctx, &txtypes.GetTxRequest{Hash: sent.TxResponse.TxHash})
	require.NoError(t, err)
	require.Equal(t, height, byHash.TxResponse.Height)
	block, err := txs.GetBlockWithTxs(ctx, &txtypes.GetBlockWithTxsRequest{Height: height})
	require.NoError(t, err)
	require.Len(t, block.Txs, 1)

	var balance banktypes.QueryBalanceResponse
	node.rest(t, &balance, "/cosmos/bank/v1beta1/balances/"+friend.Address.String()+"/by_denom?denom=stake")
	require.Equal(t, "77stake", balance.Balance.String())
	var found txtypes.GetTxsEventResponse
	node.rest(t, &found, "/cosmos/tx/v1beta1/txs?query="+url.QueryEscape("transfer.recipient='"+friend.Address.String()+"'"))
	require.Len(t, found.TxResponses, 1)
	require.Equal(t, sent.TxResponse.TxHash, found.TxResponses[0].TxHash)

	const base = "/cosmos/base/tendermint/v1beta1/"
	var latest cmtservice.GetLatestBlockResponse
	node.rest(t, &latest, base+"blocks/latest")
	require.GreaterOrEqual(t, latest.SdkBlock.Header.Height, height)
	var set cmtservice.GetLatestValidatorSetResponse
	node.rest(t, &set, base+"validatorsets/latest")
	require.Len(t, set.Validators, 4)
	var info cmtservice.GetNodeInfoResponse
	node.rest(t, &info, base+"node_info")
	require.Equal(t, node.ID, info.DefaultNodeInfo.DefaultNodeID)
	var syncing cmtservice.GetSyncingResponse
	node.rest(t, &syncing, base+"syncing")
	require.False(t, syncing.Syncing)
}

func testCosmJS(t *testing.T, n *network) {
	for _, scheme := range []string{"http", "ws"} {
		node, friend := n.nodes[3], testnet.NewAccount("cosmjs over "+scheme)
		ctx, cancel := context.WithTimeout(t.Context(), patience)
		cmd := exec.CommandContext(ctx, "node", "cosmjs/transfer.js", scheme, node.RPC, bob.Mnemonic, friend.Address.String())
		cmd.Stderr = t.Output()
		out, err := cmd.Output()
		cancel()
		require.NoError(t, err, "over %s", scheme)

		var reported struct {
			Hash   string
			Height int64
		}
		require.NoError(t, json.Unmarshal(out, &reported), "%s", out)
		require.Equal(t, reported.Hash, fmt.Sprintf("%X", node.block(t, reported.Height).Txs[0].Hash()))
		require.EqualValues(t, 4321, node.balance(t, friend))
	}
}

func testAddedNode(t *testing.T, n *network) {
	added := n.addNode(t)
	require.NoError(t, added.Start())
	friend := testnet.NewAccount("added")
	n.requireAgreement(t, n.nodes[0].pay(t, alice, friend, 5))
	require.EqualValues(t, 5, added.balance(t, friend))

	require.NoError(t, added.Stop())
	require.Contains(t, added.cli(t, "snapshots", "list"), "height: ")
}
