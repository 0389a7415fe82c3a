package abci

import (
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/stall"
	"github.com/lifefin/lifefin/mempool"
)

// Admission is the answer to one submitted transaction. Its Err is nil if the transaction was accepted. Otherwise it
// is [mempool.ErrEmpty], [mempool.ErrDuplicate], a [*mempool.TooLargeError], [*mempool.GasError], [*mempool.FullError]
// or [*RejectedError]. If the app was lost part-way through a batch, the rest have an [*AppError].
type Admission = mempool.Admission

// SyncKind is a way of catching up.
type SyncKind string

// The kinds of sync.
const (
	BlockSync    SyncKind = stall.BlockSync // fetching blocks from peers
	SnapshotSync SyncKind = stall.StateSync // restoring the app from a peer's snapshot
	Replay       SyncKind = stall.Replay    // giving the app the stored blocks that it lacks
)

// Progress is how far a node has come in catching up. It is zero if no sync or replay is under way.
type Progress struct {
	Kind SyncKind
	// Height is where the app is, and Target where it is heading. In a state sync, Height is 0, and so is
	// Target until the app has taken a snapshot on.
	Height, Target int64
	// Chunks is the size of a state sync's snapshot, of which the app has taken ChunksDone.
	ChunksDone, Chunks uint32
}

// Status is a snapshot of a node.
type Status struct {
	ChainID string
	// InitialHeight is the height of the chain's first block.
	InitialHeight int64
	// EarliestHeight is the first block that the node holds, after pruning or state sync, or 0.
	EarliestHeight int64
	// Height is the last executed block, or 0 before the first. AppHash is the app's hash after it.
	Height    int64
	BlockHash []byte
	BlockTime time.Time
	AppHash   []byte
	// CertifiedHeight is the last block with a certificate, or 0.
	CertifiedHeight int64
	// Epoch counts from 0, and EpochStart is the height of its first block.
	Epoch      uint64
	EpochStart int64
	// Address is the signer's, or nil. Validator reports that it proposes in this epoch.
	Address   types.Address
	Validator bool
	// CatchingUp reports that the node is replaying blocks or state-syncing, or has proof that it is well behind.
	CatchingUp bool
	// Sync is the progress of that. It is zero if only the DAG is behind.
	Sync Progress
	// AppError is why the app cannot be used, or nil.
	AppError  error
	PoolTxs   int
	PoolBytes int64
	// CommittedTxs counts the transactions in the blocks that the node has executed since it started.
	CommittedTxs uint64
	// LatencyCount counts those of them that it admitted itself, and LatencySeconds sums the time that each
	// took from its admission to the app's Commit.
	LatencyCount   uint64
	LatencySeconds float64
}

// ConsensusStatus is a snapshot of the ordering layer.
type ConsensusStatus struct {
	Protocol consensus.Protocol
	Epoch    uint64
	// Committee holds the addresses of the validators that Engine names by index.
	Committee []types.Address
	// Running is false, and Engine zero, on a node that is no validator and between epochs.
	Running bool
	Engine  consensus.Status
	// Completed counts the fallbacks that this node has seen end, over all epochs and restarts.
	Completed uint64
	// Recent holds the last 16 of them, oldest first.
	Recent []Fallback
}

// Fallback is a completed fallback. The record's indexes are into its own epoch's committee.
type Fallback struct {
	consensus.FallbackRecord
	Epoch         uint64
	LeaderAddress types.Address
}
