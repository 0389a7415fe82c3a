package session

import (
	"context"
	"sync"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"

	"github.com/lifefin/lifefin/abci/internal/app"
	"github.com/lifefin/lifefin/internal/base/tally"
	"github.com/lifefin/lifefin/mempool"
)

// Any goroutine may call what is in this file.

// maxQueries bounds the queries that wait. One runs at a time, since the stock server has one lock for
// queries and blocks.
const maxQueries = 128

// queries holds a token for each query that waits or runs, and one for the one that runs.
type queries struct{ waiting, turn chan struct{} }

func newQueries() queries { return queries{make(chan struct{}, maxQueries), make(chan struct{}, 1)} }

// Status returns how the session stands.
func (s *Session) Status() Status { return s.status.Load() }

// RetainHeight returns that of the app's last Commit.
func (s *Session) RetainHeight() int64 { return s.retain.Load() }

// times holds the durations of the app's calls.
type times struct {
	mu     sync.Mutex
	counts tally.Chain
}

func (t *times) observe(method tally.Method, took time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.counts.Calls[method].Observe(took.Seconds())
	if method == tally.FinalizeBlock {
		t.counts.Blocks.Processing.Observe(float64(took) / float64(time.Millisecond))
	}
}

// Tally fills in the times of the app's calls.
func (s *Session) Tally(into *tally.Chain) {
	s.times.mu.Lock()
	defer s.times.mu.Unlock()
	into.Calls, into.Blocks.Processing = s.times.counts.Calls, s.times.counts.Blocks.Processing
}

// Usable returns the app if clients may use it.
func (s *Session) Usable() (*app.Client, error) {
	switch status, stopped := s.status.Load(), s.status.Err(); {
	case stopped != nil:
		return nil, stopped
	case status.Err != nil:
		return nil, status.Err
	case status.Client == nil || !s.config.History.Started():
		return nil, mempool.ErrNotStarted
	default:
		return status.Client, nil
	}
}

func (s *Session) appError(err error) error {
	switch {
	case err == nil:
		return nil
	case s.config.Local != nil:
		return &AppError{Address: "in-process", Err: err}
	}
	return &AppError{Address: s.config.Address, Err: err}
}

// Mempool returns the app as the mempool sees it.
func (s *Session) Mempool() (mempool.App, error) {
	client, err := s.Usable()
	return checker{s, client}, err
}

type checker struct {
	session *Session
	client  *app.Client
}

func (c checker) CheckTx(txs [][]byte, kind abcitypes.CheckTxType) ([]*abcitypes.ResponseCheckTx, error) {
	checks, err := c.client.CheckTx(txs, kind)
	return checks, c.session.appError(err)
}

// Ask makes a client's call to the app, in its turn.
func Ask[T any](ctx context.Context, s *Session, call func(*app.Client) (*T, error)) (*T, error) {
	select {
	case s.queries.waiting <- struct{}{}:
		defer func() { <-s.queries.waiting }()
	default:
		return nil, mempool.ErrBusy
	}
	select {
	case s.queries.turn <- struct{}{}: // the end of the session ends the call that holds it
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	// The turn lasts until the app answers, even if the caller has gone.
	var res *T
	done := make(chan error, 1)
	go func() {
		defer func() { <-s.queries.turn }()
		client, err := s.Usable()
		if err == nil {
			res, err = call(client)
			err = s.appError(err)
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
