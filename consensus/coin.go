package consensus

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"

	"github.com/lifefin/lifefin/consensus/internal/coin"
	"github.com/lifefin/lifefin/consensus/internal/committee"
)

// CoinKey is one validator's part of a threshold coin, which lets the fallback end without any
// timing assumption. An epoch uses it if it was dealt for exactly that committee, in the same order,
// and the keyless coin otherwise. Either all validators hold the same Public, or none does.
type CoinKey struct {
	Public, Secret []byte
}

// coinFormat starts CoinKey.Public. The committee's hash and the key itself follow.
const coinFormat = 1

// DealCoin returns a key for each validator. Whoever runs it can predict the coin; that can delay a
// fallback but never fork one. It fails if the powers, divided by their greatest common divisor,
// sum to more than 512.
func DealCoin(validators []Validator, entropy io.Reader) ([]CoinKey, error) {
	if _, err := committee.New(powersOf(validators)); err != nil {
		return nil, fmt.Errorf("consensus: %w", err)
	}
	public, secrets, err := coin.Deal(powersOf(validators), entropy)
	if err != nil {
		return nil, fmt.Errorf("consensus: %w", err)
	}
	keys := make([]CoinKey, len(validators))
	for i := range keys {
		keys[i] = CoinKey{Public: append(coinPrefix(validators), public...), Secret: secrets[i]}
	}
	return keys, nil
}

func powersOf(validators []Validator) []int64 {
	powers := make([]int64, len(validators))
	for i, v := range validators {
		powers[i] = v.Power
	}
	return powers
}

func hashOf(validators []Validator) [32]byte {
	var b []byte
	for _, v := range validators {
		b = fmt.Appendf(b, "%x %d\n", []byte(v.PubKey), v.Power)
	}
	return sha256.Sum256(b)
}

func coinPrefix(validators []Validator) []byte {
	sum := hashOf(validators)
	return append([]byte{coinFormat}, sum[:]...)
}

// open returns nil if the key is absent, or is for another committee.
func (k CoinKey) open(validators []Validator, self int) (*coin.Coin, error) {
	if len(k.Public) == 0 {
		return nil, nil
	}
	if k.Public[0] != coinFormat {
		return nil, errors.New("the coin's public key has an unknown format")
	}
	public, ours := bytes.CutPrefix(k.Public, coinPrefix(validators))
	if !ours {
		return nil, nil
	}
	return coin.New(powersOf(validators), public, self, k.Secret)
}
