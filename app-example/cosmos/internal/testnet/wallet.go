package testnet

import (
	"context"

	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/tx"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/tx/signing"
	authsigning "github.com/cosmos/cosmos-sdk/x/auth/signing"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
)

// TransferGas is enough for a transfer that creates its recipient.
const TransferGas = 150_000

// Wallet signs one account's transactions, counting its sequence without asking the chain.
type Wallet struct {
	Account
	ChainID          string
	Number, Sequence uint64
}

// Transfer returns the account's next transaction, which pays no fee.
func (w *Wallet) Transfer(ctx context.Context, config client.TxConfig, to sdk.AccAddress, amount int64) ([]byte, error) {
	const mode = signing.SignMode_SIGN_MODE_DIRECT
	builder, public := config.NewTxBuilder(), w.Key.PubKey()
	builder.SetGasLimit(TransferGas)
	if err := builder.SetMsgs(banktypes.NewMsgSend(w.Address, to, sdk.NewCoins(sdk.NewInt64Coin(Denom, amount)))); err != nil {
		return nil, err
	}
	// The signed bytes name the signer, so an empty signature goes in first.
	blank := signing.SignatureV2{PubKey: public, Data: &signing.SingleSignatureData{SignMode: mode}, Sequence: w.Sequence}
	if err := builder.SetSignatures(blank); err != nil {
		return nil, err
	}
	signer := authsigning.SignerData{Address: w.Address.String(), PubKey: public, ChainID: w.ChainID, AccountNumber: w.Number, Sequence: w.Sequence}
	signature, err := tx.SignWithPrivKey(ctx, mode, signer, builder, w.Key, config, w.Sequence)
	if err != nil {
		return nil, err
	}
	if err := builder.SetSignatures(signature); err != nil {
		return nil, err
	}
	w.Sequence++
	return config.TxEncoder()(builder.GetTx())
}
