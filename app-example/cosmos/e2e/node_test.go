package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"testing"
	"time"

	"github.com/cometbft/cometbft/privval"
	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	cmttypes "github.com/cometbft/cometbft/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/cosmos/gogoproto/proto"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/lifefin/lifefin/app-example/cosmos/internal/testnet"
)

// node is a home with stock clients: CometBFT's for the sidecar, and the SDK's for the app.
type node struct {
	*testnet.Node
	rpc  *rpchttp.HTTP
	grpc *grpc.ClientConn
}

func newNode(t *testing.T, home *testnet.Node) *node {
	t.Helper()
	rpc, err := rpchttp.NewWithTimeout("tcp://"+home.RPC, "/websocket", uint(patience/time.Second))
	require.NoError(t, err)
	conn, err := grpc.NewClient(home.AppGRPC, grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithDefaultCallOptions(grpc.ForceCodec(cdc.GRPCCodec())))
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return &node{Node: home, rpc: rpc, grpc: conn}
}

func (n *node) cli(t *testing.T, args ...string) string {
	t.Helper()
	out, err := n.CLI(t.Context(), "", args...)
	require.NoError(t, err)
	return out
}

// cliInto decodes a command's answer.
func (n *node) cliInto(t *testing.T, answer proto.Message, args ...string) {
	t.Helper()
	out := n.cli(t, append(args, "--output", "json")...)
	require.NoError(t, cdc.UnmarshalJSON([]byte(out), answer), out)
}

// transact sends a transaction with the CLI and waits for its success, which this node's app then shows.
func (n *node) transact(t *testing.T, args ...string) sdk.TxResponse {
	t.Helper()
	var sent, executed sdk.TxResponse
	n.cliInto(t, &sent, append(append([]string{"tx"}, args...), "--gas", "auto", "--gas-adjustment", "1.5", "--yes")...)
	require.Zero(t, sent.Code, sent.RawLog)
	n.cliInto(t, &executed, "query", "wait-tx", sent.TxHash, "--timeout", patience.String())
	require.Zero(t, executed.Code, executed.RawLog)
	require.Equal(t, sent.TxHash, executed.TxHash)
	return executed
}

func (n *node) height(t *testing.T) int64 {
	t.Helper()
	status, err := n.rpc.Status(t.Context())
	require.NoError(t, err)
	return status.SyncInfo.LatestBlockHeight
}

func (n *node) awaitHeight(t *testing.T, height int64) {
	t.Helper()
	await(t, func() error {
		status, err := n.rpc.Status(t.Context())
		if err == nil && status.SyncInfo.LatestBlockHeight < height {
			err = fmt.Errorf("%s is at height %d, not %d", n.Operator.Name, status.SyncInfo.LatestBlockHeight, height)
		}
		return err
	})
}

func (n *node) block(t *testing.T, height int64) *cmttypes.Block {
	t.Helper()
	res, err := n.rpc.Block(t.Context(), &height)
	require.NoError(t, err)
	return res.Block
}

func (n *node) balance(t *testing.T, account testnet.Account) int64 {
	t.Helper()
	res, err := banktypes.NewQueryClient(n.grpc).Balance(t.Context(), banktypes.NewQueryBalanceRequest(account.Address, testnet.Denom))
	require.NoError(t, err)
	return res.Balance.Amount.Int64()
}

func (n *node) validatorKey() privval.FilePVKey {
	return privval.LoadFilePVEmptyState(n.File("priv_validator_key.json"), "").Key
}

// fallbacks asks the sidecar's own API how many have been completed.
func (n *node) fallbacks(t *testing.T) uint64 {
	t.Helper()
	var state struct {
		Completed uint64 `json:"completed"`
	}
	require.NoError(t, json.Unmarshal(get(t, n.REST, "/v1/fallback"), &state))
	return state.Completed
}

// rest decodes an answer of the app's own REST server.
func (n *node) rest(t *testing.T, answer proto.Message, path string) {
	t.Helper()
	body := get(t, n.AppREST, path)
	require.NoError(t, cdc.UnmarshalJSON(body, answer), "%s", body)
}

func get(t *testing.T, address, path string) []byte {
	t.Helper()
	res, err := (&http.Client{Timeout: patience}).Get("http://" + address + path)
	require.NoError(t, err)
	defer func() { _ = res.Body.Close() }()
	body, err := io.ReadAll(res.Body)
	require.NoError(t, err)
	require.Equal(t, http.StatusOK, res.StatusCode, "%s: %s", path, body)
	return body
}
