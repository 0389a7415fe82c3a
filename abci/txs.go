package abci

import (
	"context"
	"errors"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/proxy"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci/internal/app"
	"github.com/lifefin/lifefin/abci/internal/session"
	"github.com/lifefin/lifefin/mempool"
)

// Admission is the answer to one submitted transaction. Its Err is nil if the transaction was accepted. Otherwise it
// is [mempool.ErrEmpty], [mempool.ErrDuplicate], a [*mempool.TooLargeError], [*mempool.GasError], [*mempool.FullError]
// or [*RejectedError]. If the app was lost part-way through a batch, the rest have an [*AppError].
type Admission = mempool.Admission

// Submit checks transactions with the app, in order and pipelined, and adds those that pass to the
// pool, which keeps the slices. They are on disk when it returns. It answers for each, or fails as a whole with [ErrNotStarted],
// [ErrStopped], [ErrNotValidator], [ErrBusy], an [*AppError] or ctx's error. After ctx's error or
// ErrStopped, some may have been accepted all the same.
func (c *Chain) Submit(ctx context.Context, txs ...[]byte) ([]Admission, error) {
	return c.mempool.Submit(ctx, txs...)
}

// Tx returns a transaction's fate, or an error that wraps [ErrNotFound].
func (c *Chain) Tx(hash mempool.Hash) (mempool.Fate, error) {
	pooled, err := c.mempool.Fate(hash)
	if err != nil {
		return pooled, err
	}
	return c.history.Fate(hash, pooled)
}

// WaitTx is like Tx, but waits until the fate is final. It is cheap to call for each transaction of a
// batch in turn. If the app rewrote the transaction, go on to wait for [mempool.Fate.ReplacedBy].
func (c *Chain) WaitTx(ctx context.Context, hash mempool.Hash) (mempool.Fate, error) {
	for {
		if err := c.mempool.Wait(ctx, hash); err != nil {
			return mempool.Fate{}, err
		}
		// It is not final only if someone has just submitted it again.
		if fate, err := c.Tx(hash); err != nil || fate.Stage == mempool.Committed || fate.Stage == mempool.Dropped {
			return fate, err
		}
	}
}

// Executed returns a transaction's last success in a block, or else its last failure, or an error that
// wraps [ErrNotFound]. Unlike [Chain.Tx], it does so even while the same bytes are in the pool again.
func (c *Chain) Executed(ctx context.Context, hash mempool.Hash) (mempool.Fate, error) {
	return c.history.Executed(ctx, hash)
}

// Pending returns the pool's first n transactions, which must not be changed.
func (c *Chain) Pending(n int) [][]byte { return c.mempool.Pending(n) }

// SubmitEvidence verifies that a validator signed two blocks at one height, and passes the evidence on
// until a block reports it to the app. It returns nil also if the offence is already waiting. The error
// says why evidence is invalid, expired or already committed. Evidence of a light client attack is refused.
func (c *Chain) SubmitEvidence(ctx context.Context, ev types.Evidence) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	return c.evidence.Submit(ev)
}

// Query asks the app. It fails with [ErrBusy], [ErrNotStarted], [ErrStopped], an [*AppError] or ctx's
// error.
func (c *Chain) Query(ctx context.Context, request *abcitypes.RequestQuery) (*abcitypes.ResponseQuery, error) {
	if request == nil {
		return nil, errors.New("the query is nil")
	}
	return session.Ask(ctx, c.session, func(client *app.Client) (*abcitypes.ResponseQuery, error) { return client.Query(request) })
}

// Info asks the app about itself. It waits and fails as [Chain.Query] does.
func (c *Chain) Info(ctx context.Context) (*abcitypes.ResponseInfo, error) {
	return session.Ask(ctx, c.session, func(client *app.Client) (*abcitypes.ResponseInfo, error) { return client.QueryInfo(proxy.RequestInfo) })
}

// CheckTx has the app check a transaction that does not enter the pool. The app's check state may
// change all the same. It waits and fails as [Chain.Query] does.
func (c *Chain) CheckTx(ctx context.Context, tx []byte) (*abcitypes.ResponseCheckTx, error) {
	return session.Ask(ctx, c.session, func(client *app.Client) (*abcitypes.ResponseCheckTx, error) {
		c.mempool.Queue().Lock()
		defer c.mempool.Queue().Unlock()
		checks, err := client.CheckTx([][]byte{tx}, abcitypes.CheckTxType_New)
		if err != nil {
			return nil, err
		}
		return checks[0], nil
	})
}

// Barrier returns once this node has executed every block that any node had executed when it was
// called, so a query after it is linearizable. It takes about two blocks, writes nothing and trusts no
// clock or peer. It fails with [ErrNotValidator] on a node that does not propose, and otherwise as
// [Chain.Query] does.
func (c *Chain) Barrier(ctx context.Context) error {
	if _, err := c.session.Usable(); err != nil {
		return err
	}
	return c.epochs.Barrier(ctx)
}
