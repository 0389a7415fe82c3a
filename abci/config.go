// Package abci turns the commits of package consensus into CometBFT blocks, executes them in an ABCI
// app, and certifies them. A [Chain] owns the app's connections, the mempool, the block store and one
// consensus engine for each epoch. docs/blocks.md describes the pipeline.
package abci

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/privval"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci/internal/exchange"
	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/rules"
	"github.com/lifefin/lifefin/mempool"
)

// App says where the application is: either Local, or Address with Transport.
type App struct {
	// Local runs in this process. It gets one call at a time, as behind CometBFT's socket server, and
	// must not change the transactions that it is given.
	Local abcitypes.Application
	// Address is CometBFT's proxy_app: tcp://host:port, unix://path or host:port.
	Address string
	// Transport is "socket" (also when empty) or "grpc".
	Transport string
}

// Networks are separate channels to the same peers.
type Networks struct {
	// DAG carries the engines' packets, for all epochs.
	DAG consensus.Network
	// Precommits carries signatures over blocks, and evidence, in packets of under 1 KiB.
	Precommits consensus.Network
	// Sync carries blocks and snapshots to nodes that lack them. It only uses Send, and no packet
	// exceeds [MaxSyncPacketBytes].
	Sync consensus.Network
	// Forward carries transactions towards the validators. It only uses Send, and no packet exceeds
	// [MaxForwardPacketBytes]. With nil, a node that does not propose refuses transactions.
	Forward consensus.Network
}

// MaxSyncPacketBytes bounds Head and Body together of a packet on [Networks.Sync].
const MaxSyncPacketBytes = exchange.MaxPacketBytes

// MaxForwardPacketBytes bounds Head and Body together of a packet on [Networks.Forward].
func MaxForwardPacketBytes(rules consensus.Rules) int {
	return rules.MaxPayloadBytes + mempool.PacketSpareBytes
}

// PrecommitRound has the block of one height signed in a later round than 0, so that validators who
// signed different blocks there can agree without signing twice. docs/operations.md gives the steps.
type PrecommitRound struct {
	Height int64
	Round  int32
}

// Config describes one node.
type Config struct {
	// DataDir is the home's data directory. The chain keeps everything under DataDir/lifefin.
	DataDir string
	Genesis *types.GenesisDoc
	// Signer holds the validator's ed25519 key and signing state. With nil, or while the key is not in
	// the validator set, the node follows certified blocks.
	Signer *privval.FilePV
	// SignerStateFile is optional: the path of Signer's state, which can then be saved more cheaply.
	SignerStateFile string
	// Coin may be empty. It is used in the epochs whose committee it was dealt for.
	Coin consensus.CoinKey
	App  App
	// AppRestarted is how the operator says that the app has restarted since this node last ran. It is
	// needed only when [Chain.Run] says so.
	AppRestarted bool
	// PrecommitRound is zero unless the validators have split, and their operators have named one.
	PrecommitRound PrecommitRound
	StateSync      StateSync

	// Settings and Rules are those that a new chain starts with, and those that a validator votes for. The
	// version of the rules in force decides Rules.GCWindow.
	Settings Settings
	Rules    consensus.Rules
	// RulesVersion is the newest version of the rules that a validator votes for. 0 means the newest there is.
	RulesVersion int
	// OnRules may be nil. It is told of the rules that the chain has changed to, at least once and before any
	// peer can learn of them from this node, so that the networks can follow. An error stops the node.
	OnRules func(consensus.Rules) error

	Tuning   consensus.Tuning
	Mempool  mempool.Config
	Networks Networks
	// Logger may be nil.
	Logger *slog.Logger
}

func (c *Config) dir() string { return filepath.Join(c.DataDir, "lifefin") }

// address returns the signer's, or nil.
func (c *Config) address() types.Address {
	if c.Signer == nil {
		return nil
	}
	return c.Signer.GetAddress()
}

// complete checks the configuration and fills in its defaults, leaving the caller's genesis as it is.
func (c *Config) complete() error {
	if err := errors.Join(c.wish().Validate(), c.Tuning.Validate(), c.Mempool.Validate(), c.StateSync.validate()); err != nil {
		return err
	}
	switch {
	case c.DataDir == "" || c.Genesis == nil || c.Networks.DAG == nil || c.Networks.Precommits == nil || c.Networks.Sync == nil:
		return errors.New("a data directory, a genesis and three networks are required")
	case c.App.Local != nil && c.App.Address != "":
		return errors.New("the app cannot be both in this process and at an address")
	case c.PrecommitRound != PrecommitRound{} && (c.PrecommitRound.Height < 1 || c.PrecommitRound.Round < 1):
		return fmt.Errorf("a precommit round needs a height and a round of at least 1, not %d and %d", c.PrecommitRound.Height, c.PrecommitRound.Round)
	case c.RulesVersion < 0 || c.RulesVersion > rules.Latest:
		return fmt.Errorf("the version of the rules must be from 0 to %d, not %d", rules.Latest, c.RulesVersion)
	}
	if c.Signer != nil {
		if key, ok := c.Signer.Key.PrivKey.(ed25519.PrivKey); !ok || len(key) != ed25519.PrivateKeySize {
			return fmt.Errorf("only ed25519 validator keys are supported, but this node's is a %T", c.Signer.Key.PrivKey)
		}
	}
	if c.Logger == nil {
		c.Logger = slog.New(slog.DiscardHandler)
	}
	if err := c.completeGenesis(); err != nil {
		return fmt.Errorf("bad genesis: %w", err)
	}
	stock := filepath.Join(c.DataDir, "blockstore.db")
	if _, err := os.Stat(stock); err == nil {
		return fmt.Errorf("%s holds CometBFT's blocks, which Lifefin cannot continue and has left untouched: "+
			"export the app's state to a new genesis, and start from an empty data directory (docs/blocks.md)", stock)
	}
	return nil
}

func (c *Config) completeGenesis() error {
	genesis := *c.Genesis
	genesis.Validators = slices.Clone(genesis.Validators)
	c.Genesis = &genesis
	// CometBFT would take the present time, and so a different one on each node.
	if genesis.GenesisTime.IsZero() {
		return errors.New("genesis_time is missing")
	}
	for i, v := range genesis.Validators {
		if v.PubKey == nil || (v.PubKey.Type() == ed25519.KeyType && len(v.PubKey.Bytes()) != ed25519.PubKeySize) {
			return fmt.Errorf("validator %d has no valid pub_key", i)
		}
	}
	if err := genesis.ValidateAndComplete(); err != nil {
		return err
	}
	return ledger.CheckGenesis(&genesis)
}

// StateSync starts a node that has no blocks from a peer's snapshot of the app. A node that has any
// ignores it.
type StateSync struct {
	Enable bool
	// TrustHeight and TrustHash name a block that the operator knows to be the chain's. It must be younger
	// than TrustPeriod, which must be shorter than the time for which validators stay accountable.
	TrustHeight int64
	TrustHash   []byte
	TrustPeriod time.Duration
	// DiscoveryTime is how long a snapshot that only one peer has waits for a second peer.
	DiscoveryTime time.Duration
}

func (s StateSync) validate() error {
	switch {
	case !s.Enable:
	case s.TrustHeight < 1:
		return errors.New("statesync.enable needs statesync.trust_height, the height of a recent block")
	case len(s.TrustHash) != sha256.Size:
		return fmt.Errorf("statesync.trust_hash must be the %d bytes of that block's hash, not %d", sha256.Size, len(s.TrustHash))
	case s.TrustPeriod <= 0:
		return errors.New("statesync.trust_period must be above 0")
	}
	return nil
}
