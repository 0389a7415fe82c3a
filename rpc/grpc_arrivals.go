package rpc

import (
	"bytes"
	"context"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/http2"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/stats"
	"google.golang.org/grpc/tap"

	"github.com/lifefin/lifefin/rpc/internal/guard"
)

// Package grpc reads a whole message before any interceptor runs, with no limit on the time that takes,
// or on the sum over all calls. This file adds both.

// arrivals bounds the calls whose request has yet to arrive, in number and in time.
type arrivals struct {
	slots   slots
	timeout time.Duration
}

// arrival is one call's part in this.
type arrival struct {
	done func()
	// A lone request counts until its call ends, as package grpc can sit on it while the client says no more.
	streams bool
	lone    atomic.Int64
}

type arrivalKey struct{}

func arrivalOf(ctx context.Context) *arrival { return ctx.Value(arrivalKey{}).(*arrival) }

func (a arrivals) TapHandle(ctx context.Context, _ *tap.Info) (context.Context, error) {
	if err := a.slots.take(); err != nil {
		return ctx, err
	}
	ctx, cancel := context.WithCancel(ctx)
	patience, enough := context.WithTimeout(ctx, a.timeout)
	stop := context.AfterFunc(patience, func() {
		cancel()
		a.slots.release()
	})
	return context.WithValue(ctx, arrivalKey{}, &arrival{done: func() {
		if stop() {
			a.slots.release()
		}
		enough()
	}}), nil
}

// arrived tells that a call has its request, and other limits take over. It may be told again.
func arrived(ctx context.Context) { arrivalOf(ctx).done() }

func (arrivals) HandleRPC(ctx context.Context, event stats.RPCStats) {
	switch call := arrivalOf(ctx); e := event.(type) {
	case *stats.Begin:
		call.streams = e.IsClientStream
		meterOf(ctx).settle(1, 0)
	case *stats.InPayload:
		if call.streams {
			meterOf(ctx).settle(0, -e.WireLength)
		} else {
			call.lone.Store(int64(e.WireLength))
		}
	case *stats.End:
		meterOf(ctx).settle(-1, -int(call.lone.Load()))
	}
}

func (arrivals) TagRPC(ctx context.Context, _ *stats.RPCTagInfo) context.Context   { return ctx }
func (arrivals) TagConn(ctx context.Context, _ *stats.ConnTagInfo) context.Context { return ctx }
func (arrivals) HandleConn(context.Context, stats.ConnStats)                       {}

type meteredListener struct {
	net.Listener
	budget *guard.Budget
}

func (l meteredListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return &meter{Conn: conn, budget: l.budget, frames: frames{rest: len(http2.ClientPreface)}}, nil
}

// meter counts the bytes of a connection's messages from their arrival until a call has them. A
// connection that overdraws the budget is closed.
type meter struct {
	net.Conn
	budget *guard.Budget
	frames frames

	mu          sync.Mutex
	calls, held int
	closed      bool
}

// meterAddr is how a call finds its connection.
type meterAddr struct {
	net.Addr
	meter *meter
}

func (m *meter) LocalAddr() net.Addr { return meterAddr{m.Conn.LocalAddr(), m} }

func meterOf(ctx context.Context) *meter {
	p, _ := peer.FromContext(ctx)
	return p.LocalAddr.(meterAddr).meter
}

func (m *meter) Read(p []byte) (int, error) {
	n, err := m.Conn.Read(p)
	if full := m.change(0, m.frames.dataIn(p[:n])); full != nil {
		return 0, full
	}
	return n, err
}

func (m *meter) Close() error {
	m.mu.Lock()
	m.closed = true
	m.mu.Unlock()
	m.settle(0, 0)
	return m.Conn.Close()
}

// settle is a change that adds no bytes, and so cannot fail.
func (m *meter) settle(calls, bytes int) { _ = m.change(calls, bytes) }

func (m *meter) change(calls, bytes int) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.calls += calls
	// Nothing reports the bytes that an aborted call leaves unread, but only so many can be alive.
	held := max(0, min(m.held+bytes, m.calls*(maxRequestBytes+streamWindow)))
	if m.closed {
		held = 0
	}
	err := m.budget.Resize(m.held, held)
	if err == nil {
		m.held = held
	}
	return err
}

// frames follows the frames of HTTP/2.
type frames struct {
	header [9]byte
	// filled is how much of the next header has come, and rest how much of the last frame has not.
	filled, rest int
	data         bool
}

// dataIn returns how many of the connection's next bytes belong to messages.
func (f *frames) dataIn(p []byte) (total int) {
	for len(p) > 0 {
		n := min(f.rest, len(p))
		if f.rest, p = f.rest-n, p[n:]; f.data {
			total += n
		}
		n = copy(f.header[f.filled:], p)
		if f.filled, p = f.filled+n, p[n:]; f.filled == len(f.header) {
			f.filled, f.rest = 0, int(f.header[0])<<16|int(f.header[1])<<8|int(f.header[2])
			f.data = http2.FrameType(f.header[3]) == http2.FrameData
		}
	}
	return total
}

// grpcRefusal greets a client, and sends it away with the reason.
func grpcRefusal(e *apiError) []byte {
	var out bytes.Buffer
	framer := http2.NewFramer(&out, nil) // writes to a buffer cannot fail
	_ = framer.WriteSettings()
	_ = framer.WriteGoAway(0, http2.ErrCodeRefusedStream, []byte(e.message))
	return out.Bytes()
}
