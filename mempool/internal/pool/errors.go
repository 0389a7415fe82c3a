package pool

import (
	"errors"
	"fmt"
)

// Clients match the texts of ErrDuplicate, TooLargeError and FullError, which are CometBFT's.
var (
	// ErrEmpty refuses a transaction of no bytes.
	ErrEmpty = errors.New("transaction is empty")
	// ErrDuplicate refuses a transaction that is in the pool or has succeeded lately.
	ErrDuplicate = errors.New("tx already exists in cache")
)

// These fail a whole call, whatever its transactions are.
var (
	ErrNotStarted   = errors.New("the chain has not started yet")
	ErrStopped      = errors.New("the node has stopped")
	ErrNotValidator = errors.New("this node is not proposing as a validator: send the transaction to one that is")
	ErrBusy         = errors.New("too many requests are waiting for the app")
)

// RejectedError means that the app's CheckTx refused a transaction.
type RejectedError struct {
	Code           uint32
	Codespace, Log string
}

func (e *RejectedError) Error() string {
	text := fmt.Sprintf("the app rejected the transaction with code %d", e.Code)
	if e.Codespace != "" {
		text += " in codespace " + e.Codespace
	}
	if e.Log != "" {
		text += ": " + e.Log
	}
	return text
}

// TooLargeError refuses a transaction above max_tx_bytes, or one that no block could hold.
type TooLargeError struct{ Max, Actual int }

func (e *TooLargeError) Error() string {
	return fmt.Sprintf("Tx too large. Max size is %d, but got %d", e.Max, e.Actual)
}

// GasError refuses a transaction that wants negative gas, or more than a block has.
type GasError struct{ Max, Wanted int64 }

func (e *GasError) Error() string {
	if e.Wanted < 0 {
		return fmt.Sprintf("gas wanted %d is negative", e.Wanted)
	}
	return fmt.Sprintf("gas wanted %d is greater than max gas %d", e.Wanted, e.Max)
}

// FullError refuses a transaction for which the pool has no room. It may be sent again later.
type FullError struct {
	Txs, MaxTxs     int
	Bytes, MaxBytes int64
}

func (e *FullError) Error() string {
	return fmt.Sprintf("mempool is full: number of txs %d (max: %d), total txs bytes %d (max: %d)",
		e.Txs, e.MaxTxs, e.Bytes, e.MaxBytes)
}
