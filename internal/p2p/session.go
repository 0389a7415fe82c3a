package p2p

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/lifefin/lifefin/consensus"
)

// session is the life of one peer's connections, from the first that opens to the first that fails.
type session struct {
	host   *Host
	id     consensus.Peer
	libp2p peer.ID
	// nonce tells the peer when this side has started over, though its old connection seems alive.
	nonce string
	links []*link // one for each channel

	ctx     context.Context
	end     context.CancelCauseFunc
	greeted chan struct{} // closed once the peer's hello has matched
	ended   chan struct{} // closed once the host has forgotten the session

	theirNonce string // guarded by host.mu
	moniker    atomic.Pointer[string]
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
	h.mu.Lock()
	defer h.mu.Unlock()
	if err := h.ctx.Err(); err != nil {
		return err
	}
	s := h.sessions[id]
	if s == nil {
		if !h.listed[id] && h.strangers() >= h.cfg.MaxInbound {
			return fmt.Errorf("node %s is no persistent peer, and all %d places for others are taken", id, h.cfg.MaxInbound)
		}
		s = h.newSession(id, c.RemotePeer())
		h.sessions[id] = s
		h.wg.Go(s.run)
	}
	h.conns[c] = s
	return nil
}

func (h *Host) strangers() int {
	n := 0
	for id := range h.sessions {
		if !h.listed[id] {
			n++
		}
	}
	return n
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

func (h *Host) newSession(id consensus.Peer, p peer.ID) *session {
	s := &session{host: h, id: id, libp2p: p, nonce: rand.Text(), greeted: make(chan struct{}), ended: make(chan struct{})}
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
	h.log.Info("peer connected", "peer", s.id)
	for _, l := range s.links {
		l.start()
	}
	<-s.ctx.Done()
	if h.ctx.Err() == nil {
		h.log.Info("peer disconnected", "peer", s.id, "reason", context.Cause(s.ctx))
	}
}

func (s *session) forget() {
	h := s.host
	var conns []network.Conn
	h.mu.Lock()
	delete(h.sessions, s.id)
	for c, owner := range h.conns {
		if owner == s {
			delete(h.conns, c)
			conns = append(conns, c)
		}
	}
	h.mu.Unlock()
	for _, c := range conns {
		_ = c.Close()
	}
	h.libp2p.Peerstore().RemovePeer(s.libp2p)
	close(s.ended)
}

// greet lets packets flow, after a matching hello with the given nonce.
func (s *session) greet(nonce string) error {
	s.host.mu.Lock()
	defer s.host.mu.Unlock()
	if !s.isGreeted() {
		s.theirNonce = nonce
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
