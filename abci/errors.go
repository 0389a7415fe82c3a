package abci

import (
	"errors"
	"fmt"
)

var (
	// ErrNotStarted means that the chain has not executed a block yet, or is replaying blocks.
	ErrNotStarted = errors.New("the chain has not started yet")
	// ErrStopped means that [Chain.Run] has returned.
	ErrStopped = errors.New("the node has stopped")
	// ErrNotValidator refuses a transaction at a node that can neither propose nor forward it.
	ErrNotValidator = errors.New("this node is not proposing as a validator: send the transaction to one that is")
	// ErrBusy refuses a call because too many like it are waiting for the app.
	ErrBusy = errors.New("too many requests are waiting for the app")
	// ErrNotFound is wrapped by the errors for an unknown transaction or height.
	ErrNotFound = errors.New("not found")
)

// AppError means that the app is unreachable, or answered a call with an error.
type AppError struct {
	// Address is the app's, or "in-process".
	Address string
	Err     error
}

func (e *AppError) Error() string {
	return fmt.Sprintf("the ABCI app at %s is unavailable: %v", e.Address, e.Err)
}

func (e *AppError) Unwrap() error { return e.Err }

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

// DivergenceError stops a node whose block or app differs from what it must match.
type DivergenceError struct {
	Height int64
	// Field names what differs, such as "app_hash".
	Field        string
	Ours, Theirs string
}

func (e *DivergenceError) Error() string {
	return fmt.Sprintf("diverged at height %d: %s is %s here, but %s on the chain", e.Height, e.Field, e.Ours, e.Theirs)
}
