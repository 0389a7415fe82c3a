package doctor

import (
	"crypto/ed25519"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/cometbft/cometbft/libs/protoio"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/internal/base/p2p"
)

// signerReads is how often the signing state is read, as a running node overwrites it in place.
const signerReads = 3

// inUse reports whether a process has locked the home, as a node does.
func inUse(home string) bool {
	dir, err := os.Open(filepath.Join(home, "config"))
	if err != nil {
		return false
	}
	defer dir.Close() //nolint:errcheck // this gives up the lock
	return errors.Is(syscall.Flock(int(dir.Fd()), syscall.LOCK_SH|syscall.LOCK_NB), syscall.EWOULDBLOCK)
}

// checkHome reads what a start reads.
func (e *checker) checkHome() {
	if len(e.cfg.Ignored) > 0 {
		e.warn("config", "Do not rely on them. docs/configuration.md lists the settings that apply.",
			"these settings of config.toml have no effect: %s", strings.Join(e.cfg.Ignored, ", "))
	}
	if _, err := e.cfg.LoadTLS(); err != nil && e.cfg.RPC.Address != "" {
		e.fault("config", "Name a certificate and its key in PEM, or leave both settings empty.", "%v", err)
	}
	e.okUnlessFound("config", "the settings are valid, with the protocol %s", e.cfg.Rules.Protocol)

	if genesis, err := e.cfg.LoadGenesis(); err != nil {
		e.fault("genesis", "Copy the chain's genesis.json from another node.", "%v", err)
	} else {
		e.genesis = genesis
		e.ok("genesis", "chain %s, from height %d; validators listed: %d", genesis.ChainID, genesis.InitialHeight, len(genesis.Validators))
	}
	if key, err := e.cfg.LoadNodeKey(); err != nil {
		e.fault("keys", "Restore the file. A new key gives the node a new id, which its peers must then list.", "%v", err)
	} else {
		e.id = p2p.NodeID(key.Public().(ed25519.PublicKey))
	}
	if coin, err := e.cfg.LoadCoin(); err != nil {
		e.fault("keys", "Copy coin.json from another node, or restore this validator's own coin_secret.json.", "%v", err)
	} else {
		e.coin = &coin
	}
	e.okUnlessFound("keys", "the node's id is %s", e.id)
	e.checkSigner()
	e.checkIdentity()
}

func (e *checker) checkSigner() {
	var err error
	for range signerReads {
		if e.signer, err = e.cfg.LoadSigner(); err == nil {
			break
		}
	}
	if err != nil {
		e.fault("signer", "Restore the newest copy of that file; see \"Backups and restores\" in docs/operations.md.", "%v", err)
		return
	}
	if e.signer == nil {
		e.ok("signer", "there is no validator key, so the node only follows the chain")
		return
	}
	state := e.signer.LastSignState
	var vote cmtproto.CanonicalVote
	if protoio.UnmarshalDelimited(state.SignBytes, &vote) == nil && e.genesis != nil &&
		vote.ChainID != e.genesis.ChainID && state.Height >= e.genesis.InitialHeight {
		e.warn("signer", "Check the genesis. If this is a new chain, see \"Starting a node over\" in docs/operations.md.",
			"the validator last signed height %d of the chain %s, so it signs no block of %s up to that height", state.Height, vote.ChainID, e.genesis.ChainID)
		return
	}
	e.ok("signer", "validator %s has signed up to height %d", e.signer.GetAddress(), state.Height)
}

func (e *checker) checkKeyModes() {
	for _, path := range e.cfg.SecretFiles() {
		if info, err := os.Stat(path); err == nil && info.Mode().Perm()&0o077 != 0 {
			level, who := Warning, "its group"
			if info.Mode().Perm()&0o007 != 0 {
				level, who = Fault, "all users"
			}
			e.add(level, "key-modes", "Run: chmod 600 "+path, "%s is open to %s (mode %04o)", path, who, info.Mode().Perm())
		}
	}
	e.okUnlessFound("key-modes", "only their owner can read the keys")
}

// checkGenesisRole does what it can without a node, which alone knows the present validators.
func (e *checker) checkGenesisRole() {
	if e.genesis == nil {
		return
	}
	if time.Until(e.genesis.GenesisTime) > 0 {
		e.warn("clock", "If the chain has started already, set this machine's clock.",
			"genesis_time is %s, which has not come yet: the node will wait for it", e.genesis.GenesisTime.Format(time.RFC3339))
	}
	switch validators := e.genesis.Validators; {
	case e.signer == nil:
	case len(validators) == 0:
		e.ok("validator", "the app names the validators, so only a running node knows whether this is one")
	case slices.ContainsFunc(validators, e.isOurs):
		e.ok("validator", "%s is among the validators of the genesis", e.signer.GetAddress())
	default:
		e.warn("validator", mendNotValidator, "%s is not among the validators of the genesis; the app may have added it since", e.signer.GetAddress())
	}
}

const mendNotValidator = "If this node should validate, check priv_validator_key.json, and give the chain the key that `lifefin show-validator` prints."

func (e *checker) isOurs(v types.GenesisValidator) bool {
	return e.signer != nil && e.signer.Key.PubKey.Equals(v.PubKey)
}
