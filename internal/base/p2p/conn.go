package p2p

import (
	"bufio"
	"context"
	"errors"
	"net"
	"sync"
	"time"

	pool "github.com/libp2p/go-buffer-pool"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/sec"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"

	"github.com/lifefin/lifefin/consensus"
)

const (
	// frameBytes is the largest yamux frame that is sent. It costs one system call.
	frameBytes   = 128 << 10
	socketBuffer = 64 << 10
	// A persistent peer's streams start with a window that lets a full vertex through without waiting
	// for a round trip. Windows grow to maxWindow, but all strangers' by strangerWindows together.
	firstWindow, maxWindow = 4 << 20, 16 << 20
	strangerWindows        = 32 << 20
	// strangerReads limits the reads from all strangers' connections in a second. A frame takes two,
	// so this covers what no channel sees, such as pings.
	strangerReads = 100_000
	// ungreetedBytes is what a stranger may send before its hello is accepted.
	ungreetedBytes = 2 * maxHelloBytes
	// Yamux counts a window in bytes, but keeps each frame apart, so frames of a byte would take forty
	// times the memory. A read shorter than a frame's header is allowed once in tinyReadSpacing bytes.
	tinyReadBytes, tinyReadSpacing, maxTinyReads = 12, 256, 4096
)

// socket lies under TLS, which by itself makes a system call for each record of 16 KiB.
type socket struct {
	net.Conn
	reader *bufio.Reader

	mu     sync.Mutex
	corked []byte // nil unless a frame is being written
}

func (s *socket) Read(b []byte) (int, error) { return s.reader.Read(b) }

func (s *socket) Write(b []byte) (int, error) {
	s.mu.Lock()
	if s.corked == nil {
		s.mu.Unlock()
		return s.Conn.Write(b)
	}
	defer s.mu.Unlock()
	s.corked = append(s.corked, b...)
	return len(b), nil
}

func (s *socket) cork(size int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.corked = pool.Get(size)[:0]
}

// uncork holds the lock while it writes, since TLS's records must stay in order.
func (s *socket) uncork() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, err := s.Conn.Write(s.corked)
	pool.Put(s.corked)
	s.corked = nil
	return err
}

// security is TLS over sockets.
type security struct {
	sec.SecureTransport
	host *Host
}

type handshake func(context.Context, net.Conn, peer.ID) (sec.SecureConn, error)

func (s security) SecureInbound(ctx context.Context, raw net.Conn, p peer.ID) (sec.SecureConn, error) {
	if c, ok := raw.(*handshakeConn); ok {
		raw = c.tcpConn
	}
	return s.secure(ctx, raw, p, s.SecureTransport.SecureInbound)
}

func (s security) SecureOutbound(ctx context.Context, raw net.Conn, p peer.ID) (sec.SecureConn, error) {
	return s.secure(ctx, raw, p, s.SecureTransport.SecureOutbound)
}

func (s security) secure(ctx context.Context, raw net.Conn, p peer.ID, shake handshake) (sec.SecureConn, error) {
	under := &socket{Conn: raw, reader: bufio.NewReaderSize(raw, socketBuffer)}
	conn, err := shake(ctx, under, p)
	if err != nil {
		return nil, err
	}
	id, err := nodeIDOf(conn.RemotePeer())
	if err != nil {
		s.host.warn("refused a connection", raw.RemoteAddr().String(), err)
		return nil, errors.Join(err, conn.Close())
	}
	return &secureConn{SecureConn: conn, socket: under, host: s.host, id: id, listed: s.host.persistent[id] != nil}, nil
}

var errTinyFrames = errors.New("the peer cuts its streams into tiny frames")

// secureConn lies between TLS and yamux, which reads on one goroutine and writes on another.
type secureConn struct {
	sec.SecureConn
	socket *socket
	host   *Host
	id     consensus.Peer
	listed bool

	share        meter
	ungreeted    int
	tinyReadDebt int
}

func (c *secureConn) Read(b []byte) (int, error) {
	n, err := c.SecureConn.Read(b)
	c.host.received.Add(int64(n))
	if c.tinyReadDebt = max(0, c.tinyReadDebt-n); len(b) < tinyReadBytes {
		if c.tinyReadDebt += tinyReadSpacing; c.tinyReadDebt > maxTinyReads*tinyReadSpacing {
			c.host.warn("closed a connection", string(c.id), errTinyFrames)
			return 0, errTinyFrames
		}
	}
	s := c.host.session(c.id) // nil until the host has admitted the connection
	if s != nil && n > 0 && s.silence.Load() != 0 && s.silence.Swap(0) > maxSilence {
		c.host.refresh()
	}
	if c.listed || s != nil && s.trusted.Load() {
		return n, err
	}
	if s == nil || !s.isGreeted() {
		if c.ungreeted += n; c.ungreeted > ungreetedBytes {
			return 0, errors.New("the peer sends too much before its hello")
		}
		return n, err
	}
	now := time.Now()
	c.share.chargeShare(&c.host.strangerReads, len(c.host.greeted()), now, time.Second/strangerReads)
	sleep(s.ctx, c.share.debt(now))
	return n, err
}

func (c *secureConn) Write(b []byte) (int, error) {
	c.host.sent.Add(int64(len(b)))
	if len(b) <= 16<<10 {
		return c.SecureConn.Write(b)
	}
	c.socket.cork(len(b) + len(b)/32)
	n, err := c.SecureConn.Write(b)
	return n, errors.Join(err, c.socket.uncork())
}

// muxer is yamux, with windows that depend on the peer.
type muxer struct{ streams int }

func (m muxer) NewConn(nc net.Conn, isServer bool, _ network.PeerScope) (network.MuxedConn, error) {
	conn, mux := nc.(*secureConn), *yamux.DefaultTransport
	mux.MaxIncomingStreams, mux.AcceptBacklog = uint32(m.streams), m.streams
	mux.KeepAliveInterval = keepAlive
	// The frame and its TLS records then fit the same size of buffer.
	mux.MaxMessageSize, mux.MaxStreamWindowSize = frameBytes-frameBytes/32, maxWindow
	if conn.listed {
		mux.InitialStreamWindowSize = firstWindow
	}
	return mux.NewConn(nc, isServer, &window{conn: conn})
}

// window is the scope from which yamux reserves memory, and also the span for each stream.
type window struct {
	network.NullScope
	conn *secureConn

	mu    sync.Mutex
	drawn int
	done  bool
}

func (w *window) BeginSpan() (network.ResourceScopeSpan, error) { return &window{conn: w.conn}, nil }

func (w *window) ReserveMemory(size int, priority uint8) error {
	if s := w.conn.host.session(w.conn.id); priority == network.ReservationPriorityAlways || s != nil && s.trusted.Load() {
		return nil
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.done || !w.conn.host.strangerWindows.TryAcquire(int64(size)) {
		return network.ErrResourceLimitExceeded
	}
	w.drawn += size
	return nil
}

func (w *window) Done() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.conn.host.strangerWindows.Release(int64(w.drawn))
	w.drawn, w.done = 0, true
}
