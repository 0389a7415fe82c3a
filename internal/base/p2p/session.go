package p2p

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/lifefin/lifefin/consensus"
)

// session is the life of one peer's connections, from the first that opens to the first that fails.
type session struct {
	host   *Host
	id     consensus.Peer
	libp2p peer.ID
	origin origin
	// nonce tells the peer when this side has started over, though its old connection seems alive.
	nonce string
	links []*link // one for each channel

	ctx     context.Context
	end     context.CancelCauseFunc
	greeted chan struct{} // closed once the peer's hello has matched
	ended   chan struct{} // closed once the host has forgotten the session

	// Guarded by host.mu. validator is the key that has vouched for the peer, if any.
	theirNonce string
	validator  *validatorKey
	endpoints  []netip.AddrPort

	moniker           atomic.Pointer[string]
	trusted, expelled atomic.Bool
	firstRelease      atomic.Bool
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
	remote, err := manet.ToNetAddr(c.RemoteMultiaddr())
	if err != nil {
		return err
	}
	from := endpointOf(remote)
	h.mu.Lock()
	defer h.mu.Unlock()
	if err := h.ctx.Err(); err != nil {
		return err
	}
	s := h.sessions[id]
	if s == nil {
		s = h.newSession(id, c.RemotePeer(), originOf(from.Addr()))
		h.sessions[id] = s
		h.wg.Go(s.run)
	}
	if n := len(s.endpoints); n >= maxConnsPerPeer || !h.listed[id] && n >= maxConnsPerPeer/2 {
		return fmt.Errorf("node %s has %d connections already", id, n)
	}
	h.conns[c], s.endpoints = s, append(s.endpoints, from)
	if h.listed[id] || s.isGreeted() {
		s.leaveLobbies()
	}
	return nil
}

// leaveLobbies is called under host.mu.
func (s *session) leaveLobbies() {
	for _, from := range s.endpoints {
		s.host.friends.leave(from)
		s.host.others.leave(from)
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

func (h *Host) newSession(id consensus.Peer, p peer.ID, from origin) *session {
	s := &session{host: h, id: id, libp2p: p, origin: from, nonce: rand.Text(), greeted: make(chan struct{}), ended: make(chan struct{})}
	s.trusted.Store(h.listed[id])
	s.ctx, s.end = context.WithCancelCause(h.ctx)
	for _, c := range h.channels {
		s.links = append(s.links, newLink(s, c))
	}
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
	h.relist()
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
	if h := s.host; h.listed[s.id] || h.comings.allow(msg+string(s.id)) {
		h.log.Info(msg, append([]any{"peer", s.id}, args...)...)
	}
}

func (s *session) forget() {
	h := s.host
	var conns []network.Conn
	h.mu.Lock()
	delete(h.sessions, s.id)
	if h.seatOf(s) != nil {
		h.fillSeats()
	}
	for c, owner := range h.conns {
		if owner == s {
			delete(h.conns, c)
			conns = append(conns, c)
		}
	}
	h.mu.Unlock()
	h.relist()
	for _, c := range conns {
		_ = c.Close()
	}
	h.libp2p.Peerstore().RemovePeer(s.libp2p)
	close(s.ended)
}

// greet lets packets flow, after a matching hello with the given nonce, if there is room.
func (s *session) greet(nonce string, validator *validatorKey) error {
	s.host.mu.Lock()
	defer s.host.mu.Unlock()
	if !s.isGreeted() {
		s.theirNonce, s.validator = nonce, validator
		if err := s.host.place(s); err != nil {
			s.validator = nil
			s.host.warn("refused a connection", string(s.id), err)
			return err
		}
		s.leaveLobbies()
		close(s.greeted)
	}
	if s.theirNonce != nonce {
		return errors.New("the peer has started over")
	}
	return nil
}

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
