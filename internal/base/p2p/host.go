// Package p2p connects nodes over libp2p, and gives them named channels that each implement
// [consensus.Network].
//
// Nodes are named by CometBFT's node ids. All of a peer's connections form one session, which
// carries packets only after a hello in which both sides agree on the chain. When any part of a
// session fails, the whole of it ends, and the side that lists the other as a peer dials again.
package p2p

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/lifefin/lifefin/consensus"
)

// Config describes a host.
type Config struct {
	// Key is the node key, which names the node. It is not the validator's key.
	Key ed25519.PrivateKey
	// Validator is the validator's key, if any. It vouches for this node to the peers that it dials.
	Validator ed25519.PrivateKey
	// Moniker is the name that peers show for this node.
	Moniker string
	// Listen is host:port. Port 0 picks a free one.
	Listen string
	// Peers are kept connected. The host's own address is skipped.
	Peers []Address
	// MaxInbound limits the strangers: connected peers that are neither in Peers nor validators.
	MaxInbound int
	// Terms must be the same on both sides of a connection.
	Terms    []Term
	Rules    Rules
	Channels []ChannelConfig
	// Resolve looks up a peer's name. Nil means the system's resolver.
	Resolve func(ctx context.Context, name string) ([]netip.Addr, error)
	// Logger may be nil.
	Logger *slog.Logger

	// wire lets a test speak an older version.
	wire int32
}

// Host is a node's end of the network.
type Host struct {
	cfg      Config
	id       consensus.Peer
	addr     string
	log      *slog.Logger
	libp2p   host.Host
	channels []*channel
	listed   map[consensus.Peer]bool
	warnings warnings
	comings  warnings
	traffic  traffic
	failures failures
	roster   atomic.Pointer[roster]
	moved    atomic.Bool

	friends, others *lobby
	strangerReads   meter
	strangerWindows allowance

	ctx    context.Context
	cancel context.CancelFunc
	wg     sync.WaitGroup

	// The maps are bounded by MaxInbound, Peers, the validators and the lobbies.
	mu       sync.RWMutex
	sessions map[consensus.Peer]*session
	conns    map[network.Conn]*session
	roll
}

// Listen opens the port and starts dialling the peers. If the port cannot be opened, the error is
// a [*net.OpError].
func Listen(cfg Config) (*Host, error) {
	h := &Host{
		cfg:      cfg,
		id:       NodeID(cfg.Key.Public().(ed25519.PublicKey)),
		log:      cfg.Logger,
		listed:   make(map[consensus.Peer]bool),
		sessions: make(map[consensus.Peer]*session),
		conns:    make(map[network.Conn]*session),
		roll:     newRoll(),
		friends:  newLobby(1),
		others:   newLobby(4),
	}
	h.roster.Store(new(roster))
	h.strangerWindows.limit = strangerWindows
	if h.log == nil {
		h.log = slog.New(slog.DiscardHandler)
	}
	var dial []Address
	for _, a := range cfg.Peers {
		if a.ID != h.id && !h.listed[a.ID] {
			h.listed[a.ID] = true
			dial = append(dial, a)
			if at, err := netip.ParseAddrPort(a.HostPort); err == nil {
				h.homes[a.ID] = originOf(at.Addr())
			}
		}
	}
	var err error
	if h.libp2p, err = h.newLibp2p(); err != nil {
		return nil, fmt.Errorf("set up libp2p: %w", err)
	}
	h.ctx, h.cancel = context.WithCancel(context.Background())
	if err := h.open(); err != nil {
		return nil, errors.Join(err, h.Close())
	}
	h.wg.Go(h.watchSilence)
	for _, a := range dial {
		h.wg.Go(func() { h.keepConnected(a) })
	}
	return h, nil
}

// open sets up every handler before the port, so that no peer finds the host half ready.
func (h *Host) open() error {
	for i, cfg := range h.cfg.Channels {
		c, err := newChannel(h, i, cfg)
		if err != nil {
			return fmt.Errorf("set up channel %s: %w", cfg.Name, err)
		}
		h.channels = append(h.channels, c)
	}
	h.libp2p.SetStreamHandler(helloProtocol, h.answerHello)
	h.libp2p.Network().SetStreamHandler(h.negotiate)
	h.libp2p.Network().Notify(&network.NotifyBundle{ConnectedF: h.connected, DisconnectedF: h.disconnected})
	addr, err := listen(h.libp2p, h.cfg.Listen)
	if err != nil {
		return err
	}
	h.addr = addr.String()
	return nil
}

// Address returns the host's id and the address that it listens on.
func (h *Host) Address() Address { return Address{ID: h.id, HostPort: h.addr} }

// Channel returns the channel of that name, or nil if the configuration had none.
func (h *Host) Channel(name string) consensus.Network {
	for _, c := range h.channels {
		if c.cfg.Name == name {
			return c
		}
	}
	return nil
}

// Close drops every connection, and waits for the handlers that are running to return.
func (h *Host) Close() error {
	h.mu.Lock()
	h.cancel()
	h.mu.Unlock()
	err := h.libp2p.Close()
	h.wg.Wait()
	if errors.Is(err, net.ErrClosed) {
		err = nil
	}
	return errors.Join(err, h.libp2p.Peerstore().Close())
}

// enter registers a goroutine that libp2p started, unless the host is closing.
func (h *Host) enter() bool {
	h.mu.RLock()
	defer h.mu.RUnlock()
	if h.ctx.Err() != nil {
		return false
	}
	h.wg.Add(1)
	return true
}

func (h *Host) session(id consensus.Peer) *session {
	h.mu.RLock()
	defer h.mu.RUnlock()
	return h.sessions[id]
}

func (h *Host) sessionOfPeer(p peer.ID) *session {
	id, err := nodeIDOf(p)
	if err != nil {
		return nil
	}
	return h.session(id)
}

func (h *Host) sessionOfConn(c network.Conn) *session {
	h.mu.RLock()
	defer h.mu.RUnlock()
	return h.conns[c]
}
