package p2p

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/lifefin/lifefin/consensus"
)

// session is the life of one peer's connections, from the first that opens to the first that fails.
type session struct {
	host       *Host
	id         consensus.Peer
	libp2p     peer.ID
	subnet     subnet
	persistent bool
	// nonce tells the peer when this side has started over, though its old connection seems alive.
	nonce string
	links []*link // one for each channel

	ctx     context.Context
	end     context.CancelCauseFunc
	greeted chan struct{} // closed once the peer's hello has matched
	ended   chan struct{} // closed once the host has forgotten the session

	// These are the session table's. The last two are fixed once the peer is greeted.
	conns     []network.Conn
	hello     hello
	validator *validatorKey // has vouched for the peer, if not nil

	trusted, expelled atomic.Bool
	hellos, silence   atomic.Int32
	wire              atomic.Int32 // the version that both sides speak
	strikes           meter
}

func (h *Host) connected(_ network.Network, c network.Conn) {
	if err := h.admit(c); err != nil {
		if h.ctx.Err() == nil {
			h.warn("refused a connection", c.RemotePeer().String(), err)
		}
		_ = c.Close()
	}
}

func (h *Host) admit(c network.Conn) error {
	id, err := nodeIDOf(c.RemotePeer())
	if err != nil {
		return err
	}
	if !h.enter() {
		return h.ctx.Err()
	}
	defer h.wg.Done()
	s, err := h.addConn(c, id, func() *session { return h.startSession(id, c) })
	if err == nil && (s.persistent || s.isGreeted()) {
		h.leavePending(c)
	}
	return err
}

func (h *Host) leavePending(conns ...network.Conn) {
	for _, c := range conns {
		h.pendingTrusted.leave(endpointOf(c))
		h.pendingOthers.leave(endpointOf(c))
	}
}

// negotiate hands a new stream to its protocol. Unlike libp2p's own, it gives a peer only one try.
func (h *Host) negotiate(stream network.Stream) {
	id, handle, err := h.libp2p.Mux().Negotiate(struct {
		io.Reader
		io.WriteCloser
	}{io.LimitReader(stream, maxNegotiation), stream})
	if err == nil {
		err = stream.SetProtocol(id)
	}
	if err == nil {
		err = handle(id, stream)
	}
	if err != nil {
		_ = stream.Reset()
		if s := h.sessionOfConn(stream.Conn()); s != nil {
			s.end(fmt.Errorf("open the peer's stream: %w", err))
		}
	}
}

func (h *Host) disconnected(_ network.Network, c network.Conn) {
	if s := h.sessionOfConn(c); s != nil {
		s.end(errors.New("the connection closed"))
		return
	}
	// The connection was refused, but libp2p has stored its key.
	if h.libp2p.Network().Connectedness(c.RemotePeer()) != network.Connected {
		h.libp2p.Peerstore().RemovePeer(c.RemotePeer())
	}
}

func (h *Host) startSession(id consensus.Peer, c network.Conn) *session {
	s := &session{
		host: h, id: id, libp2p: c.RemotePeer(), subnet: subnetOf(endpointOf(c).Addr()), persistent: h.persistent[id] != nil,
		nonce: rand.Text(), greeted: make(chan struct{}), ended: make(chan struct{}),
	}
	s.trusted.Store(s.persistent)
	s.ctx, s.end = context.WithCancelCause(h.ctx)
	for _, c := range h.channels {
		s.links = append(s.links, newLink(s, c))
	}
	h.wg.Go(s.run)
	return s
}

func (s *session) run() {
	h := s.host
	defer s.forget()
	select {
	case <-s.greeted:
	case <-s.ctx.Done():
		return
	case <-time.After(handshakeTimeout):
		s.end(errors.New("no hello"))
		return
	}
	s.report("peer connected")
	for _, l := range s.links {
		l.start()
	}
	<-s.ctx.Done()
	if h.ctx.Err() == nil {
		s.report("peer disconnected", "reason", context.Cause(s.ctx))
	}
}

// report logs a peer's coming or going. Strangers share a limit, as they could fill the log.
func (s *session) report(msg string, args ...any) {
	if h := s.host; s.persistent || h.connectionLogs.allow(msg+string(s.id)) {
		h.log.Info(msg, append([]any{"peer", s.id}, args...)...)
	}
}

func (s *session) forget() {
	h := s.host
	h.remove(s)
	for _, c := range s.conns {
		_ = c.Close()
	}
	h.libp2p.Peerstore().RemovePeer(s.libp2p)
	close(s.ended)
}

// greet lets packets flow after a matching hello, if there is room.
func (s *session) greet(theirs hello) error {
	h := s.host
	conns, err := h.establish(s, theirs, theirs.validator(s.id, h.id), h.bans.check(s.id, s.subnet, time.Now()))
	if err != nil {
		h.warn("refused a connection", string(s.id), err)
		return err
	}
	// The chain may have moved since the terms were compared.
	if h.hasMoved() && s.wire.Load() < currentWire {
		return errFirstRelease
	}
	if h.leavePending(conns...); s.hello.Nonce != theirs.Nonce {
		return errors.New("the peer has started over")
	}
	return nil
}

// spawn runs a loop whose end is the session's.
func (s *session) spawn(loop func() error) { s.host.wg.Go(func() { s.fail(loop()) }) }

func (s *session) isGreeted() bool {
	select {
	case <-s.greeted:
		return true
	default:
		return false
	}
}

// awaitHello reports whether the peer's hello has matched. A peer that has had ours may open
// streams before its own has been read.
func (s *session) awaitHello() bool {
	select {
	case <-s.greeted:
		return s.ctx.Err() == nil
	case <-s.ctx.Done():
		return false
	}
}

func (s *session) openStream(ids ...protocol.ID) (network.Stream, error) {
	return s.host.libp2p.NewStream(network.WithNoDial(s.ctx, "the session is connected"), s.libp2p, ids...)
}
