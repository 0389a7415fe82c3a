package rpc

import (
	"fmt"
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
	message := fmt.Sprintf("this node already has %d %s, its limit: try again later", n, what)
	return slots{semaphore.NewWeighted(n), &apiError{kind: busy, message: message}}
}

func (s slots) take() error {
	if !s.TryAcquire(1) {
		return s.full
	}
	return nil
}

func (s slots) release() { s.Release(1) }
