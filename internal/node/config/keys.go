package config

import (
	"crypto/ed25519"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"math"
	"os"
	"path/filepath"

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
	return readJSON(path, func(file *keyFileJSON, f *fields) ed25519.PrivateKey {
		key := ed25519.PrivateKey(f.key("priv_key", file.PrivKey, cmted25519.PrivKeyName, ed25519.PrivateKeySize))
		if !key.Equal(ed25519.NewKeyFromSeed(key.Seed())) {
			f.fail("priv_key.value", "is damaged: its public half does not belong to its secret half")
		}
		return key
	})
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
	signer, err := readJSON(statePath, func(file *signerStateJSON, f *fields) *privval.FilePV {
		return file.restore(f, privval.NewFilePV(cmted25519.PrivKey(key), keyPath, statePath))
	})
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s is missing, so the validator could sign twice: restore it or, if the key has never signed on this chain, write %s to it", statePath, neverSigned)
	}
	return signer, err
}

// restore gives the signer what it signed last.
func (file *signerStateJSON) restore(f *fields, signer *privval.FilePV) *privval.FilePV {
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
	return signer
}

// LoadTLS returns nil if the JSON-RPC is served without TLS.
func (c *Config) LoadTLS() (*tls.Config, error) {
	if c.RPC.certFile == "" && c.RPC.keyFile == "" {
		return nil, nil
	}
	// CometBFT would serve plain HTTP, which is not what somebody who set one of them wants.
	if c.RPC.certFile == "" || c.RPC.keyFile == "" {
		return nil, errors.New("rpc.tls_cert_file and rpc.tls_key_file must be set together")
	}
	path := func(file string) string {
		if filepath.IsAbs(file) {
			return file
		}
		return c.path(filepath.Join("config", file))
	}
	pair, err := tls.LoadX509KeyPair(path(c.RPC.certFile), path(c.RPC.keyFile))
	if err != nil {
		return nil, fmt.Errorf("cannot use rpc.tls_cert_file and rpc.tls_key_file: %w", err)
	}
	return &tls.Config{Certificates: []tls.Certificate{pair}, MinVersion: tls.VersionTLS12}, nil
}

// SecretFiles lists the files that only their owner should read. A home need not have them all.
func (c *Config) SecretFiles() []string {
	return []string{c.path(c.signerKeyFile), c.path(c.nodeKeyFile), c.path(coinSecretFile)}
}

// ProtectKeys makes the home's secret files private to their owner, or fails if one stays open to all.
func (c *Config) ProtectKeys(log *slog.Logger) error {
	for _, file := range c.SecretFiles() {
		if err := protect(file, os.Chmod, log); err != nil {
			return err
		}
	}
	return nil
}

func protect(path string, chmod func(string, fs.FileMode) error, log *slog.Logger) error {
	const group, others = 0o070, 0o007
	before, err := os.Stat(path)
	if err != nil || !before.Mode().IsRegular() || before.Mode()&(group|others) == 0 {
		return nil //nolint:nilerr // whoever reads the file says what is wrong with it
	}
	mode := fmt.Sprintf("%04o", before.Mode().Perm())
	cause := chmod(path, before.Mode().Perm()&^(group|others))
	// Some file systems take the call and keep the mode.
	after, err := os.Stat(path)
	switch {
	case err != nil:
		return err
	case after.Mode()&(group|others) == 0:
		log.Warn("other users had access to this key file, so it is now private to its owner", "file", path, "mode_was", mode)
	case after.Mode()&others == 0:
		// A mounted secret belongs to root, and the node reads it through its group.
		log.Warn("this key file is open to its group, and its mode cannot be changed", "file", path, "mode", mode)
	default:
		if cause == nil {
			cause = errors.New("the file system keeps the mode")
		}
		return fmt.Errorf("%s is open to all users (mode %s), and cannot be made private (%w): run `chmod 600 %[1]s` as its owner, "+
			"or mount it with no access for others (in Kubernetes, defaultMode: 0440)", path, mode, cause)
	}
	return nil
}
