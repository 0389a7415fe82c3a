package e2e

import (
	"testing"

	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	cmttypes "github.com/cometbft/cometbft/types"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/app-example/cosmos/internal/testnet"
)

type wallet struct{ testnet.Wallet }

func newWallet(t *testing.T, n *node, account testnet.Account) *wallet {
	t.Helper()
	res, err := authtypes.NewQueryClient(n.grpc).AccountInfo(t.Context(), &authtypes.QueryAccountInfoRequest{Address: account.Address.String()})
	require.NoError(t, err)
	status, err := n.rpc.Status(t.Context())
	require.NoError(t, err)
	return &wallet{testnet.Wallet{Account: account, ChainID: status.NodeInfo.Network, Number: res.Info.AccountNumber, Sequence: res.Info.Sequence}}
}

func (w *wallet) transfer(t *testing.T, to testnet.Account, amount int64) cmttypes.Tx {
	t.Helper()
	data, err := w.Transfer(t.Context(), txConfig, to.Address, amount)
	require.NoError(t, err)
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
