package app

import (
	"context"
	"fmt"
	"sync"

	"github.com/cometbft/cometbft/abci/types"
)

// Local returns a session with an app in this process. Closing it cancels the context of the call in
// progress and waits for it, so that the app can be closed next.
func Local(application types.Application) *Client {
	c := newClient()
	c.local = &local{app: application}
	return c
}

// local makes one call at a time, as the socket server does.
type local struct {
	mu     sync.Mutex
	app    types.Application
	closed bool
}

func (l *local) close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closed = true
}

func callLocal[Req, Res any](
	ctx context.Context, l *local, call func(types.Application, context.Context, *Req) (*Res, error), req *Req,
) (_ *Res, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return nil, errClosed
	}
	// As behind the socket server, a request that panics the app fails alone.
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v", cause)
		}
	}()
	return call(l.app, ctx, req)
}
