package abci

import (
	"context"
	"errors"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/mempool"
)

// Chain is one node's chain. Its methods may be called concurrently, from Open until Close.
type Chain struct{}

// Open checks the configuration and opens the stores. It does not touch the app or the networks.
func Open(Config) (*Chain, error) { return nil, errors.ErrUnsupported }

// Run connects to the app, replays the blocks that it lacks, and runs the chain until ctx ends, when it
// returns nil. It waits for an app that is unreachable, at the start or later: it logs the address, and
// calls fail with an [*AppError] meanwhile. It returns an error if the disk fails, the app cannot be
// used with this chain, or the node has diverged ([*DivergenceError]). Call it once.
func (c *Chain) Run(context.Context) error { return errors.ErrUnsupported }

// Close closes the stores. Call it after Run has returned.
func (c *Chain) Close() error { return nil }

// Submit checks transactions with the app, in order and pipelined, and adds those that pass to the
// pool, which keeps the slices. It answers for each, or fails as a whole with [ErrNotStarted],
// [ErrStopped], [ErrNotValidator], [ErrBusy], an [*AppError] or ctx's error.
func (c *Chain) Submit(context.Context, ...[]byte) ([]Admission, error) { return nil, ErrNotStarted }

// Tx returns a transaction's fate, or an error that wraps [ErrNotFound].
func (c *Chain) Tx(mempool.Hash) (mempool.Fate, error) { return mempool.Fate{}, ErrNotFound }

// WaitTx is like Tx, but waits until the fate is final. It is cheap to call for each transaction of a
// batch in turn. If the app rewrote the transaction, go on to wait for [mempool.Fate.ReplacedBy].
func (c *Chain) WaitTx(context.Context, mempool.Hash) (mempool.Fate, error) {
	return mempool.Fate{}, ErrNotFound
}

// Query asks the app. It fails with [ErrBusy], [ErrNotStarted], [ErrStopped], an [*AppError] or ctx's
// error.
func (c *Chain) Query(context.Context, *abcitypes.RequestQuery) (*abcitypes.ResponseQuery, error) {
	return nil, ErrNotStarted
}

// Block returns an executed block, the latest for height 0, or an error that wraps [ErrNotFound]. It
// waits up to a second for a certificate that is still being gathered.
func (c *Chain) Block(context.Context, int64) (*Block, error) { return nil, ErrNotFound }

// WaitHeight returns once that height is executed, or with [ErrStopped] or ctx's error.
func (c *Chain) WaitHeight(context.Context, int64) error { return ErrStopped }

// Validators returns the set that certifies a height, or an error that wraps [ErrNotFound]. Sets are
// known up to two heights past the last executed block; height 0 means that block.
func (c *Chain) Validators(int64) (*types.ValidatorSet, error) { return nil, ErrNotFound }

// Status returns a snapshot of the node.
func (c *Chain) Status() Status { return Status{} }

// ConsensusStatus returns a snapshot of the ordering layer.
func (c *Chain) ConsensusStatus() ConsensusStatus { return ConsensusStatus{} }
