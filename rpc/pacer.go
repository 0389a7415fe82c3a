package rpc

import (
	"context"
	"time"
)

// maxPaced is how many calls may wait for one pacer.
const maxPaced = 32

// pacer runs calls one at a time and rests after each, so that all clients together take only a
// small share of the node's time.
type pacer struct {
	waiting slots
	// turn holds the time at which the next call may start.
	turn chan time.Time
}

func newPacer(what string) pacer {
	p := pacer{newSlots(maxPaced, what), make(chan time.Time, 1)}
	p.turn <- time.Time{}
	return p
}

// paced runs a call in its turn. The call says how long to rest after it.
func (s *service) paced(ctx context.Context, p pacer, call func(context.Context) (time.Duration, error)) error {
	if err := p.waiting.take(); err != nil {
		return err
	}
	defer p.waiting.release()
	ctx, stop := s.untilShutdown(ctx)
	defer stop()
	ctx, cancel := context.WithTimeout(ctx, s.limits.callTimeout)
	defer cancel()
	var next time.Time
	select {
	case next = <-p.turn:
		defer func() { p.turn <- next }()
	case <-ctx.Done():
		return explain(ctx, ctx.Err())
	}
	select {
	case <-time.After(time.Until(next)):
	case <-ctx.Done():
		return explain(ctx, ctx.Err())
	}
	rest, err := call(ctx)
	if next = time.Now().Add(rest); err != nil {
		return explain(ctx, err)
	}
	return nil
}
