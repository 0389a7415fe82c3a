package abci

import (
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/mempool"
)

// Admission is the answer to one submitted transaction.
type Admission struct {
	Hash mempool.Hash
	// Check is the app's answer, if it was asked.
	Check *abcitypes.ResponseCheckTx
	// Err is nil if the transaction was accepted. Otherwise it is [mempool.ErrEmpty],
	// [mempool.ErrDuplicate], a [*mempool.TooLargeError], [*mempool.GasError], [*mempool.FullError] or
	// [*RejectedError]. If the app was lost part-way through a batch, the rest have an [*AppError].
	Err error
}

// Block is an executed block. Its parts are shared and must not be changed.
type Block struct {
	ID types.BlockID
	// Block.LastCommit is an attendance record and no proof; Certificate is the proof.
	Block    *types.Block
	TxHashes []mempool.Hash
	Results  *abcitypes.ResponseFinalizeBlock
	// Certificate holds a quorum's precommits for ID. It is nil while they are being gathered.
	Certificate *types.Commit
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
