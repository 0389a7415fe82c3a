package pool

import (
	"crypto/sha256"
	"fmt"

	abcitypes "github.com/cometbft/cometbft/abci/types"
)

// Hash names a transaction: it is the SHA-256 of its bytes, as in CometBFT.
type Hash [sha256.Size]byte

// Sum returns a transaction's hash.
func Sum(tx []byte) Hash { return sha256.Sum256(tx) }

// String returns the hash in upper-case hex.
func (h Hash) String() string { return fmt.Sprintf("%X", h[:]) }

// Admission is the answer to one submitted transaction.
type Admission struct {
	Hash Hash
	// Check is the app's answer, if it was asked.
	Check *abcitypes.ResponseCheckTx
	// Err is nil if the transaction was accepted. Otherwise it is [ErrEmpty], [ErrDuplicate], a
	// [*TooLargeError], [*GasError], [*FullError] or [*RejectedError]. If the app was lost part-way through
	// a batch, the rest have that error.
	Err error
}

// Stage is how far a transaction has come.
type Stage uint8

// The stages. Committed and Dropped are final.
const (
	Pending   Stage = iota + 1 // accepted by this node
	Ordered                    // delivered by the DAG, and waiting for a block
	Committed                  // executed in a block, perhaps with an error code
	Dropped                    // not going to be proposed by this node
)

// String returns the stage in lower case.
func (s Stage) String() string {
	switch s {
	case Pending:
		return "pending"
	case Ordered:
		return "ordered"
	case Committed:
		return "committed"
	case Dropped:
		return "dropped"
	}
	return "unknown"
}

// Fate is what has become of a transaction.
type Fate struct {
	Stage Stage

	// Height, Index and Result are set once it is committed. Result is shared: do not change it.
	Height int64
	Index  uint32
	Result *abcitypes.ExecTxResult

	// Reason says why it was dropped.
	Reason string
	// ReplacedBy is the transaction that the app's PrepareProposal put in its place, or zero. That
	// one has a fate of its own, which is the outcome that a waiting client cares about.
	ReplacedBy Hash
}
