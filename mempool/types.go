package mempool

import "github.com/lifefin/lifefin/mempool/internal/pool"

// The state machine under internal/ defines these, and its comments describe each field.
type (
	// Config holds the settings of CometBFT's [mempool] section that apply here: Size, MaxTxsBytes, MaxTxBytes,
	// CacheSize and Recheck.
	Config = pool.Config
	// Hash names a transaction: it is the SHA-256 of its bytes, as in CometBFT.
	Hash = pool.Hash
	// Tx is a transaction's Data, with its Hash and the Gas that CheckTx reported.
	Tx = pool.Tx
	// Limits are what the chain can take in an epoch.
	Limits = pool.Limits
	// Admission is the answer to one submitted transaction: its Hash, the app's Check if that was asked, and an
	// Err unless it was accepted.
	Admission = pool.Admission
	// Stage is how far a transaction has come.
	Stage = pool.Stage
	// Fate is what has become of a transaction: its Stage, then Height, Index and Result if it is committed, or
	// Reason and ReplacedBy if it is dropped.
	Fate = pool.Fate

	// TooLargeError refuses a transaction of Actual bytes, where max_tx_bytes or a block allows Max.
	TooLargeError = pool.TooLargeError
	// GasError refuses a transaction whose Wanted gas is negative, or above a block's Max.
	GasError = pool.GasError
	// FullError refuses a transaction for which the pool has no room. It may be sent again later.
	FullError = pool.FullError
	// RejectedError has the Code, Codespace and Log with which the app's CheckTx refused a transaction.
	RejectedError = pool.RejectedError
)

// The stages. Committed and Dropped are final.
const (
	Pending   Stage = pool.Pending   // accepted by this node
	Ordered   Stage = pool.Ordered   // delivered by the DAG, and waiting for a block
	Committed Stage = pool.Committed // executed in a block, perhaps with an error code
	Dropped   Stage = pool.Dropped   // not going to be proposed by this node
)

var (
	// ErrEmpty refuses a transaction of no bytes.
	ErrEmpty = pool.ErrEmpty
	// ErrDuplicate refuses a transaction that is in the pool or has succeeded lately.
	ErrDuplicate = pool.ErrDuplicate
	// ErrNotStarted means that the chain has not executed a block yet, or is replaying blocks.
	ErrNotStarted = pool.ErrNotStarted
	// ErrStopped means that the node has stopped.
	ErrStopped = pool.ErrStopped
	// ErrNotValidator refuses a transaction at a node that can neither propose nor forward it.
	ErrNotValidator = pool.ErrNotValidator
	// ErrBusy refuses a call because too many like it are waiting for the app.
	ErrBusy = pool.ErrBusy
)

// DefaultConfig returns the settings of a node that sets none.
func DefaultConfig() Config { return pool.DefaultConfig() }

// Sum returns a transaction's hash.
func Sum(tx []byte) Hash { return pool.Sum(tx) }
