package abci

import (
	"fmt"

	"github.com/lifefin/lifefin/abci/internal/history"
	"github.com/lifefin/lifefin/abci/internal/session"
	"github.com/lifefin/lifefin/mempool"
)

var (
	// ErrNotStarted means that the chain has not executed a block yet, or is replaying blocks.
	ErrNotStarted = mempool.ErrNotStarted
	// ErrStopped means that [Chain.Run] has returned, or is about to.
	ErrStopped = mempool.ErrStopped
	// ErrNotValidator refuses a transaction at a node that can neither propose nor forward it.
	ErrNotValidator = mempool.ErrNotValidator
	// ErrBusy refuses a call because too many like it are waiting for the app.
	ErrBusy = mempool.ErrBusy
	// ErrNotFound is wrapped by the errors for an unknown transaction or height.
	ErrNotFound = history.ErrNotFound
)

// AppError means that the app is unreachable, or answered a call with an error. It has the app's Address, or
// "in-process", and wraps Err.
type AppError = session.AppError

// RejectedError means that the app's CheckTx refused a transaction.
type RejectedError = mempool.RejectedError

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
