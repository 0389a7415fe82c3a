package config

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"math"

	cmted25519 "github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/privval"
)

const neverSigned = `{"height": "0", "round": 0, "step": 0}`

type keyFileJSON struct {
	PrivKey *keyJSON `json:"priv_key"`
}

type signerStateJSON struct {
	Height    number `json:"height"`
	Round     number `json:"round"`
	Step      number `json:"step"`
	Signature string `json:"signature"`
	SignBytes string `json:"signbytes"`
}

func readKey(path string) (ed25519.PrivateKey, error) {
	file, err := readJSON[keyFileJSON](path, maxFileBytes)
	if err != nil {
		return nil, err
	}
	var f fields
	key := ed25519.PrivateKey(f.key("priv_key", file.PrivKey, cmted25519.PrivKeyName, ed25519.PrivateKeySize))
	if !key.Equal(ed25519.NewKeyFromSeed(key.Seed())) {
		f.fail("priv_key.value", "is damaged: its public half does not belong to its secret half")
	}
	if f.err != nil {
		return nil, fmt.Errorf("%s: %w", path, f.err)
	}
	return key, nil
}

// LoadNodeKey reads the key that names the node.
func (c *Config) LoadNodeKey() (ed25519.PrivateKey, error) {
	key, err := readKey(c.path(c.nodeKeyFile))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w; `lifefin init` adds what a home lacks", err)
	}
	return key, err
}

// LoadValidatorKey reads the validator's public key. Unlike LoadSigner, it needs no signing state.
func (c *Config) LoadValidatorKey() (ed25519.PublicKey, error) {
	key, err := readKey(c.path(c.signerKeyFile))
	if err != nil {
		return nil, err
	}
	return key.Public().(ed25519.PublicKey), nil
}

// SignerStateFile is where the validator records what it signed last.
func (c *Config) SignerStateFile() string { return c.path(c.signerStateFile) }

// LoadSigner reads the validator's key and what it signed last, or returns nil if the home has no
// such key. Lock the home first, or another process may sign more afterwards.
func (c *Config) LoadSigner() (*privval.FilePV, error) {
	keyPath, statePath := c.path(c.signerKeyFile), c.SignerStateFile()
	key, err := readKey(keyPath)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	file, err := readJSON[signerStateJSON](statePath, maxFileBytes)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s is missing, so the validator could sign twice: restore it or, if the key has never signed on this chain, write %s to it", statePath, neverSigned)
	} else if err != nil {
		return nil, err
	}
	signer := privval.NewFilePV(cmted25519.PrivKey(key), keyPath, statePath)
	var f fields
	// Reading a lost field as 0 would let the validator sign again.
	for i, n := range []number{file.Height, file.Round, file.Step} {
		if n == nil || string(n) == "null" {
			f.fail([]string{"height", "round", "step"}[i], "is missing")
		}
	}
	state := &signer.LastSignState
	state.Height = f.integer("height", file.Height, 0, math.MaxInt64)
	state.Round = int32(f.integer("round", file.Round, 0, math.MaxInt32))
	state.Step = int8(f.integer("step", file.Step, 0, 3))
	state.Signature, state.SignBytes = f.base64("signature", file.Signature), f.hex("signbytes", file.SignBytes)
	if state.SignBytes != nil && len(state.Signature) != ed25519.SignatureSize {
		f.fail("signature", "must be 64 bytes, as there are signbytes")
	}
	// The signer would panic on bytes that it cannot decode; it only ever stores what it has signed.
	if f.err == nil && state.SignBytes != nil && !signer.Key.PubKey.VerifySignature(state.SignBytes, state.Signature) {
		f.fail("signature", "is not this validator's signature of signbytes: the file is damaged, or belongs to another key")
	}
	if f.err != nil {
		return nil, fmt.Errorf("%s: %w", statePath, f.err)
	}
	return signer, nil
}
