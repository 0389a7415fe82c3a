package main

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"os"

	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/codec"
	"github.com/cosmos/cosmos-sdk/crypto/keys/secp256k1"
	sdk "github.com/cosmos/cosmos-sdk/types"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	genutiltypes "github.com/cosmos/cosmos-sdk/x/genutil/types"

	"github.com/lifefin/lifefin/app-example/cosmos/internal/testnet"
)

// firstNumber is above the account numbers of the validators' operators.
const firstNumber = 1000

// newAccounts skips the mnemonics, which are slow to derive.
func newAccounts(count int) []*testnet.Wallet {
	wallets := make([]*testnet.Wallet, count)
	for i := range wallets {
		key := secp256k1.GenPrivKeyFromSecret(fmt.Append(nil, "bench", i))
		account := testnet.Account{Key: key, Address: sdk.AccAddress(key.PubKey().Address())}
		wallets[i] = &testnet.Wallet{Account: account, ChainID: testnet.ChainID, Number: uint64(firstNumber + i)}
	}
	return wallets
}

// writeGenesis funds the wallets, and writes CometBFT's dialect, which both engines read.
func writeGenesis(cdc codec.Codec, from, to string, wallets []*testnet.Wallet) error {
	state, genesis, err := genutiltypes.GenesisStateFromGenFile(from)
	if err != nil {
		return err
	}
	auth, bank := authtypes.GetGenesisStateFromAppState(cdc, state), banktypes.GetGenesisStateFromAppState(cdc, state)
	var accounts authtypes.GenesisAccounts
	for _, w := range wallets {
		accounts = append(accounts, authtypes.NewBaseAccount(w.Address, nil, w.Number, 0))
		funds := sdk.NewCoins(sdk.NewInt64Coin(testnet.Denom, testnet.Funds))
		bank.Balances, bank.Supply = append(bank.Balances, banktypes.Balance{Address: w.Address.String(), Coins: funds}), bank.Supply.Add(funds...)
	}
	packed, err := authtypes.PackAccounts(accounts)
	if err != nil {
		return err
	}
	auth.Accounts = append(auth.Accounts, packed...)
	if state[authtypes.ModuleName], err = cdc.MarshalJSON(&auth); err != nil {
		return err
	}
	if state[banktypes.ModuleName], err = cdc.MarshalJSON(bank); err != nil {
		return err
	}
	if genesis.AppState, err = json.Marshal(state); err != nil {
		return err
	}
	doc, err := genesis.ToGenesisDoc()
	if err != nil {
		return err
	}
	return doc.SaveAs(to)
}

// writeTransfers has each wallet pay the next, in turn.
func writeTransfers(ctx context.Context, config client.TxConfig, path string, wallets []*testnet.Wallet, count int) error {
	var text []byte
	for i := range count {
		if err := ctx.Err(); err != nil {
			return err
		}
		tx, err := wallets[i%len(wallets)].Transfer(ctx, config, wallets[(i+1)%len(wallets)].Address, 1)
		if err != nil {
			return err
		}
		text = append(base64.StdEncoding.AppendEncode(text, tx), '\n')
	}
	return os.WriteFile(path, text, 0o600)
}
