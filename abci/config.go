// Package abci turns the commits of package consensus into CometBFT blocks, executes them in an ABCI
// app, and certifies them. A [Chain] owns the app's connections, the mempool, the block store and one
// consensus engine for each epoch. docs/blocks.md describes the pipeline.
package abci

import (
	"log/slog"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/privval"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/consensus"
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

// Networks are three separate channels to the same peers.
type Networks struct {
	// DAG carries the engines' packets, for all epochs.
	DAG consensus.Network
	// Precommits carries signatures over blocks, in packets of under 1 KiB.
	Precommits consensus.Network
	// Sync carries blocks and certificates to nodes that lack them. It only uses Send, and no packet
	// exceeds [MaxSyncPacketBytes].
	Sync consensus.Network
}

// MaxSyncPacketBytes bounds Head and Body together of a packet on [Networks.Sync].
const MaxSyncPacketBytes = 1 << 20

// Config describes one node.
type Config struct {
	// DataDir is the home's data directory. The chain keeps everything under DataDir/lifefin.
	DataDir string
	Genesis *types.GenesisDoc
	// Signer holds the validator's ed25519 key and signing state. With nil, or while the key is not in
	// the validator set, the node follows certified blocks.
	Signer *privval.FilePV
	App    App
	// AppRestarted is the operator's word that the app has restarted since this node last ran. It is
	// needed only when [Chain.Run] says so.
	AppRestarted bool

	Settings Settings
	Rules    consensus.Rules
	Tuning   consensus.Tuning
	Mempool  mempool.Config
	Networks Networks
	// Logger may be nil.
	Logger *slog.Logger
}
