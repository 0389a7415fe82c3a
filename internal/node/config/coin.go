package config

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"

	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/p2p"
)

// Like the genesis, the coin's public key is the same on all nodes. Only validators have a secret.
const (
	coinPublicFile = "config/coin.json"
	coinSecretFile = "config/coin_secret.json"
)

type coinJSON struct {
	Key string `json:"key"`
}

// LoadCoin reads the threshold coin's key. It is empty for a home that has none.
func (c *Config) LoadCoin() (key consensus.CoinKey, err error) {
	if key.Public, err = c.readCoinFile(coinPublicFile); err != nil {
		return key, err
	}
	if key.Secret, err = c.readCoinFile(coinSecretFile); err == nil && key.Secret != nil && key.Public == nil {
		err = fmt.Errorf("%s is missing, though the home has %s: copy it from another node", c.path(coinPublicFile), coinSecretFile)
	}
	return key, err
}

func (c *Config) readCoinFile(name string) ([]byte, error) {
	key, err := readJSON(c.path(name), func(file *coinJSON, f *fields) []byte {
		key := f.base64("key", file.Key)
		if len(key) == 0 {
			f.fail("key", "is missing")
		}
		return key
	})
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return key, err
}

// CoinTerm lets peers notice that one of them has another coin, or none.
func CoinTerm(key consensus.CoinKey) p2p.Term {
	term := p2p.Term{Name: "the hash of " + coinPublicFile, Value: "none"}
	if key.Public != nil {
		term.Value = fmt.Sprintf("%.8X", sha256.Sum256(key.Public))
	}
	return term
}

// dealCoin gives a key to each node, whose validator has the same index in the genesis.
func dealCoin(nodes []*Config, genesis *types.GenesisDoc) error {
	homes := map[string]*Config{}
	for i, v := range genesis.Validators {
		homes[string(v.PubKey.Bytes())] = nodes[i]
	}
	committee := Committee(genesis)
	keys, err := consensus.DealCoin(committee, rand.Reader)
	if err != nil {
		return err
	}
	render := func(key []byte) []byte {
		return fmt.Appendf(nil, "{\"key\": %q}\n", base64.StdEncoding.EncodeToString(key))
	}
	for i, v := range committee {
		w := &writer{Config: homes[string(v.PubKey)]}
		if err := errors.Join(w.create(coinPublicFile, render(keys[i].Public), 0o644), w.create(coinSecretFile, render(keys[i].Secret), 0o600)); err != nil {
			return err
		}
	}
	return nil
}
