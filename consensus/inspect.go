package consensus

import (
	"context"
	"fmt"

	"github.com/lifefin/lifefin/consensus/internal/core"
	"github.com/lifefin/lifefin/internal/base/dagview"
)

// look asks the stepping goroutine for a snapshot. The writer hands it over, once the log has caught up with it.
type look struct {
	request dagview.Request
	taken   core.Snapshot
	logged  chan struct{}
}

// Inspect serves Lifefin's own API: its types are internal, and it may change. It shows the latest rounds,
// or nil once Run has returned. The caller must limit the rate of calls.
func (e *Engine) Inspect(ctx context.Context, request dagview.Request) (*dagview.DAG, error) {
	l := &look{request: request, logged: make(chan struct{})}
	for looks := e.looks; ; looks = nil {
		select {
		case looks <- l:
		case <-l.logged:
			return e.complete(l)
		case <-e.stopped:
			return nil, nil
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (e *Engine) complete(l *look) (dag *dagview.DAG, _ error) {
	err := e.reading(func() (err error) {
		dag, err = e.inspector.Read(l.taken, l.request)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("cannot show the DAG: %w", err)
	}
	return dag, nil
}
