package testnet

import (
	"crypto/sha256"

	"github.com/cosmos/cosmos-sdk/crypto/hd"
	cryptotypes "github.com/cosmos/cosmos-sdk/crypto/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/go-bip39"
)

// Account is a key that follows from its name, so that runs repeat. It is no secret.
type Account struct {
	Name, Mnemonic string
	Key            cryptotypes.PrivKey
	Address        sdk.AccAddress
}

// NewAccount returns the account of that name.
func NewAccount(name string) Account {
	entropy := sha256.Sum256([]byte(name))
	mnemonic, err := bip39.NewMnemonic(entropy[:])
	if err != nil {
		panic(err) // 256 bits are a valid size
	}
	secret, err := hd.Secp256k1.Derive()(mnemonic, "", sdk.FullFundraiserPath)
	if err != nil {
		panic(err) // the mnemonic and the path are valid
	}
	key := hd.Secp256k1.Generate()(secret)
	return Account{Name: name, Mnemonic: mnemonic, Key: key, Address: sdk.AccAddress(key.PubKey().Address())}
}
