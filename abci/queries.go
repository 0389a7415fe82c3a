package abci

import (
	"context"
	"errors"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/proxy"

	"github.com/lifefin/lifefin/abci/internal/app"
)

// maxQueries bounds the queries that wait. One runs at a time, since the stock server has one lock for
// queries and blocks.
const maxQueries = 128

// Query asks the app. It fails with [ErrBusy], [ErrNotStarted], [ErrStopped], an [*AppError] or ctx's
// error.
func (c *Chain) Query(ctx context.Context, request *abcitypes.RequestQuery) (*abcitypes.ResponseQuery, error) {
	if request == nil {
		return nil, errors.New("the query is nil")
	}
	return ask(ctx, c, func(client *app.Client) (*abcitypes.ResponseQuery, error) { return client.Query(request) })
}

// Info asks the app about itself. It waits and fails as [Chain.Query] does.
func (c *Chain) Info(ctx context.Context) (*abcitypes.ResponseInfo, error) {
	return ask(ctx, c, func(client *app.Client) (*abcitypes.ResponseInfo, error) { return client.QueryInfo(proxy.RequestInfo) })
}

// CheckTx has the app check a transaction that does not enter the pool. The app's check state may
// change all the same. It waits and fails as [Chain.Query] does.
func (c *Chain) CheckTx(ctx context.Context, tx []byte) (*abcitypes.ResponseCheckTx, error) {
	return ask(ctx, c, func(client *app.Client) (*abcitypes.ResponseCheckTx, error) {
		c.checking.Lock()
		defer c.checking.Unlock()
		checks, err := client.CheckTx([][]byte{tx}, abcitypes.CheckTxType_New)
		if err != nil {
			return nil, err
		}
		return checks[0], nil
	})
}

// ask makes a client's call to the app, in its turn.
func ask[T any](ctx context.Context, c *Chain, call func(*app.Client) (*T, error)) (*T, error) {
	select {
	case c.queries <- struct{}{}:
		defer func() { <-c.queries }()
	default:
		return nil, ErrBusy
	}
	select {
	case c.queryTurn <- struct{}{}:
	case <-c.stopped:
		return nil, ErrStopped
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	// The turn lasts until the app answers, even if the caller has gone.
	var res *T
	done := make(chan error, 1)
	go func() {
		defer func() { <-c.queryTurn }()
		c.mu.Lock()
		client, err := c.usable()
		c.mu.Unlock()
		if err == nil {
			if res, err = call(client); err != nil {
				err = c.appError(err)
			}
		}
		done <- err
	}()
	select {
	case err := <-done:
		return res, err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}
