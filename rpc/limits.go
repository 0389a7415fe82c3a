package rpc

import (
	"context"
	"time"

	"golang.org/x/sync/semaphore"
)

const (
	maxRequestBytes       = 8 << 20
	maxHeaderBytes        = 64 << 10
	streamWindow          = 2 << 20 // what a gRPC client may send ahead on one call
	maxBatchTxs           = 10_000
	maxCallsPerConnection = 1024 // gRPC only: REST has one call at a time
	// maxRewrites bounds the replacements that are followed, since an app can rewrite in a circle.
	maxRewrites = 8
	// maxMessageBytes bounds an error's message, which may quote the client or the app.
	maxMessageBytes   = 1024
	maxValueTextBytes = 4 << 10

	defaultWait = 30 * time.Second
	maxWait     = 5 * time.Minute
	idleTimeout = 2 * time.Minute
	// maxPaced is how many calls may wait for one pacer.
	maxPaced = 32
)

// limits are the bounds that tests need to lower.
type limits struct {
	// connections is for each listener. It exceeds waiters and streams together, so that those
	// cannot shut out short calls.
	connections int
	// calls counts everything in progress, waiters and streams included.
	calls, waiters, streams int64
	// requestBytes bounds the requests that are being read or answered. gRPC reads ahead of its calls,
	// and arrivingBytes bounds that.
	requestBytes, arrivingBytes int

	headerTimeout, readTimeout time.Duration
	// writeTimeout is how long a client may take over one message.
	writeTimeout time.Duration
	// callTimeout bounds a call's time in the app, or in the queue for it.
	callTimeout   time.Duration
	shutdownGrace time.Duration
	// fallbackInterval is the time between looks at the engine, for each fallback stream.
	fallbackInterval time.Duration
}

func defaultLimits() limits {
	return limits{
		connections:      4096,
		calls:            4096,
		waiters:          2048,
		streams:          256,
		requestBytes:     128 << 20,
		arrivingBytes:    256 << 20,
		headerTimeout:    10 * time.Second,
		readTimeout:      30 * time.Second,
		writeTimeout:     30 * time.Second,
		callTimeout:      30 * time.Second,
		shutdownGrace:    3 * time.Second,
		fallbackInterval: 100 * time.Millisecond,
	}
}

// slots bound how many of something run at once. The excess is refused, not queued.
type slots struct {
	*semaphore.Weighted
	full *apiError
}

func newSlots(n int64, what string) slots {
	return slots{semaphore.NewWeighted(n), busy.errorf("this node already has %d %s, its limit: try again later", n, what)}
}

func (s slots) take() error {
	if !s.TryAcquire(1) {
		return s.full
	}
	return nil
}

func (s slots) release() { s.Release(1) }

// pacer runs calls one at a time and rests after each, so that all clients together take only a
// small share of the node's time.
type pacer struct {
	waiting slots
	turn    *semaphore.Weighted
}

func newPacer(what string) pacer { return pacer{newSlots(maxPaced, what), semaphore.NewWeighted(1)} }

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
	if err := p.turn.Acquire(ctx, 1); err != nil {
		return explain(ctx, err)
	}
	var rest time.Duration
	defer func() { time.AfterFunc(rest, func() { p.turn.Release(1) }) }()
	rest, err := call(ctx)
	if err != nil {
		return explain(ctx, err)
	}
	return nil
}
