package p2p

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/libp2p/go-libp2p/core/sec"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/multiformats/go-multiaddr"
)

const (
	minRedial = 50 * time.Millisecond
	maxRedial = time.Second
	// quietFailures is how many dials may fail without a warning, as nodes never start together.
	quietFailures = 8
	// maxResolved limits the addresses of one name that are tried.
	maxResolved = 16
)

type persistentPeer struct {
	Address
	failure atomic.Pointer[MissingPeer] // the last
}

// keepConnected dials a peer whenever it has no session, until the host closes.
func (h *Host) keepConnected(p *persistentPeer) {
	var known peer.ID
	a, wait, failures := p.Address, minRedial, 0
	for h.ctx.Err() == nil {
		s := h.session(a.ID)
		if s == nil {
			var err error
			if s, err = h.dial(a, &known); err != nil && h.ctx.Err() == nil {
				p.failure.Store(&MissingPeer{a, err, time.Now()})
				if failures++; failures == quietFailures || errors.Is(err, errWrongNode) {
					h.warn("cannot reach a peer; still trying", a.String(), err)
				}
			}
		}
		if s != nil {
			began := time.Now()
			<-s.ended
			p.failure.Store(&MissingPeer{a, context.Cause(s.ctx), time.Now()})
			// A peer that drops every session at once is dialled no faster than a dead one.
			if time.Since(began) > maxRedial {
				wait, failures = minRedial, 0
			}
		}
		sleep(h.ctx, wait/2+rand.N(wait/2))
		wait = min(2*wait, maxRedial)
	}
}

var errWrongNode = errors.New("the node at that address has the id")

// dial connects to a peer and says hello. A node id is only a hash of the key that a libp2p id
// holds, so the first dial names nobody, and learns the libp2p id from the failed handshake.
func (h *Host) dial(a Address, known *peer.ID) (*session, error) {
	target := *known
	if target == "" {
		target = peer.ID("unknown " + a.ID)
	}
	conn, err := h.dialAs(a, target)
	var mismatch sec.ErrPeerIDMismatch
	if errors.As(err, &mismatch) {
		found, idErr := nodeIDOf(mismatch.Actual)
		if idErr != nil {
			return nil, idErr
		}
		if found != a.ID {
			return nil, fmt.Errorf("%w %s", errWrongNode, found)
		}
		*known = mismatch.Actual
		conn, err = h.dialAs(a, *known)
	}
	if err != nil {
		return nil, dialCause(err)
	}
	s := h.sessionOfConn(conn)
	if s == nil {
		return nil, errors.New("the peer closed the connection; it may have no room")
	}
	if err := h.sayHello(s); err != nil {
		s.end(err)
		<-s.ended
		return nil, fmt.Errorf("say hello: %w", err)
	}
	return s, nil
}

func (h *Host) dialAs(a Address, id peer.ID) (network.Conn, error) {
	ctx, cancel := context.WithTimeout(h.ctx, handshakeTimeout)
	defer cancel()
	addrs, err := h.resolve(ctx, a)
	if err != nil {
		return nil, err
	}
	// libp2p keeps addresses; forgetting them lets a name move.
	h.libp2p.Peerstore().ClearAddrs(id)
	h.libp2p.Peerstore().AddAddrs(id, addrs, peerstore.TempAddrTTL)
	// A forced dial skips libp2p's own back-off, which starts at five seconds.
	return h.libp2p.Network().DialPeer(network.WithForceDirectDial(ctx, "persistent peer"), id)
}

func (h *Host) resolve(ctx context.Context, a Address) (addrs []multiaddr.Multiaddr, err error) {
	addr, err := a.multiaddr()
	if err != nil {
		return nil, err
	}
	if addr[0].Code() != multiaddr.P_DNS {
		return []multiaddr.Multiaddr{addr}, nil
	}
	var ips []netip.Addr
	if h.cfg.Resolve != nil {
		ips, err = h.cfg.Resolve(ctx, addr[0].Value())
	} else {
		ips, err = net.DefaultResolver.LookupNetIP(ctx, "ip", addr[0].Value())
	}
	for _, ip := range ips[:min(len(ips), maxResolved)] {
		if found, err := (Address{HostPort: net.JoinHostPort(ip.String(), addr[1].Value())}).multiaddr(); err == nil {
			addrs = append(addrs, found)
		}
	}
	return addrs, err
}

// dialCause digs the reason out of libp2p's report, which spans lines and names a made-up id.
func dialCause(err error) error {
	var report *swarm.DialError
	switch {
	case !errors.As(err, &report):
		return err
	case len(report.DialErrors) > 0:
		return report.DialErrors[0].Cause
	case errors.Is(report.Cause, swarm.ErrNoGoodAddresses):
		return errors.New("its address is this node's own, or cannot be dialled")
	case report.Cause != nil:
		return report.Cause
	}
	return err
}

// Probe says hello to one peer, hangs up, and returns why a node with cfg could not join it. It comes as a
// stranger, under a new key: with the node's or the validator's it could take the place of the running node.
func Probe(ctx context.Context, cfg Config, a Address) error {
	_, key, err := ed25519.GenerateKey(nil)
	if err != nil {
		return err
	}
	h, err := Listen(Config{
		Key: key, Moniker: "lifefin doctor", Listen: "127.0.0.1:0", MaxInbound: 1,
		Terms: cfg.Terms, Rules: cfg.Rules, Channels: cfg.Channels, Resolve: cfg.Resolve,
	})
	if err != nil {
		return err
	}
	stop := context.AfterFunc(ctx, h.cancel)
	defer stop()
	if _, err = h.dial(a, new(peer.ID)); err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	return errors.Join(err, h.Close())
}
