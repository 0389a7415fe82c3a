package e2e

import (
	"testing"

	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/cosmos/cosmos-sdk/client/tx"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/tx/signing"
	authsigning "github.com/cosmos/cosmos-sdk/x/auth/signing"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/app-example/cosmos/testnet"
)

// transferGas is enough for a transfer that creates its recipient.
const transferGas = 150_000

// wallet signs one account's transactions, counting its sequence without asking the chain again.
type wallet struct {
	testnet.Account
	chainID          string
	number, sequence uint64
}

func newWallet(t *testing.T, n *node, account testnet.Account) *wallet {
	t.Helper()
	res, err := authtypes.NewQueryClient(n.grpc).AccountInfo(t.Context(), &authtypes.QueryAccountInfoRequest{Address: account.Address.String()})
	require.NoError(t, err)
	status, err := n.rpc.Status(t.Context())
	require.NoError(t, err)
	return &wallet{Account: account, chainID: status.NodeInfo.Network, number: res.Info.AccountNumber, sequence: res.Info.Sequence}
}

func (w *wallet) transfer(t *testing.T, to testnet.Account, amount int64) cmttypes.Tx {
	t.Helper()
	const mode = signing.SignMode_SIGN_MODE_DIRECT
	builder := txConfig.NewTxBuilder()
	builder.SetGasLimit(transferGas)
	require.NoError(t, builder.SetMsgs(banktypes.NewMsgSend(w.Address, to.Address, sdk.NewCoins(sdk.NewInt64Coin(testnet.Denom, amount)))))
	// The signed bytes name the signer, so an empty signature goes in first.
	blank := signing.SignatureV2{PubKey: w.Key.PubKey(), Data: &signing.SingleSignatureData{SignMode: mode}, Sequence: w.sequence}
	require.NoError(t, builder.SetSignatures(blank))
	signer := authsigning.SignerData{
		Address: w.Address.String(), PubKey: w.Key.PubKey(), ChainID: w.chainID, AccountNumber: w.number, Sequence: w.sequence,
	}
	signature, err := tx.SignWithPrivKey(t.Context(), mode, signer, builder, w.Key, txConfig, w.sequence)
	require.NoError(t, err)
	require.NoError(t, builder.SetSignatures(signature))
	data, err := txConfig.TxEncoder()(builder.GetTx())
	require.NoError(t, err)
	w.sequence++
	return data
}

// submit requires CheckTx to pass, and does not wait for a block.
func (n *node) submit(t *testing.T, tx cmttypes.Tx) {
	t.Helper()
	res, err := n.rpc.BroadcastTxSync(t.Context(), tx)
	require.NoError(t, err)
	require.Zero(t, res.Code, res.Log)
}

func (n *node) awaitSuccess(t *testing.T, tx cmttypes.Tx) (res *coretypes.ResultTx) {
	t.Helper()
	await(t, func() (err error) {
		res, err = n.rpc.Tx(t.Context(), tx.Hash(), false)
		return err
	})
	require.Zero(t, res.TxResult.Code, res.TxResult.Log)
	return res
}

// pay returns the height of a successful transfer.
func (n *node) pay(t *testing.T, from, to testnet.Account, amount int64) int64 {
	t.Helper()
	tx := newWallet(t, n, from).transfer(t, to, amount)
	n.submit(t, tx)
	return n.awaitSuccess(t, tx).Height
}
