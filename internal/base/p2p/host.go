// Package p2p connects nodes over libp2p, and gives them named channels that each implement
// [consensus.Network].
//
// Nodes are named by CometBFT's node ids. All of a peer's connections form one session, which
// carries packets only after a hello in which both sides agree on the chain. When any part of a
// session fails, the whole of it ends, and the side that lists the other as a peer dials again.
package p2p

import (
	"cmp"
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
	"golang.org/x/sync/semaphore"

	"github.com/lifefin/lifefin/consensus"
)

// Config describes a host.
type Config struct {
	// Key is the node key, which names the node. It is not the validator's key.
	Key ed25519.PrivateKey
	// Validator is the validator's key, if any. It vouches for this node to the peers that it dials, and signs
	// the gossip that relays must carry.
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

// Host is a node's end of the network. Each of its parts guards its own state.
type Host struct {
	cfg        Config
	id         consensus.Peer
	addr       string
	log        *slog.Logger
	libp2p     host.Host
	channels   []*channel
	persistent map[consensus.Peer]*persistentPeer
	sessionTable
	bans *banList
	// Connections from trusted peers' addresses wait apart from all others.
	pendingTrusted, pendingOthers *pendingPool

	warnings, connectionLogs logLimiter
	received, sent           atomic.Int64
	moved                    atomic.Bool
	strangerReads            meter
	strangerWindows          *semaphore.Weighted

	ctx    context.Context
	cancel context.CancelFunc
	wg     sync.WaitGroup
	// closing keeps goroutines from joining wg once Close waits for it.
	closing sync.RWMutex
}

// Listen opens the port and starts dialling the peers. If the port cannot be opened, the error is
// a [*net.OpError].
func Listen(cfg Config) (*Host, error) {
	h := &Host{
		cfg: cfg, id: NodeID(cfg.Key.Public().(ed25519.PublicKey)), log: cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler)),
		persistent: map[consensus.Peer]*persistentPeer{},
		bans:       newBanList(), pendingTrusted: newPendingPool(1), pendingOthers: newPendingPool(4), strangerWindows: semaphore.NewWeighted(strangerWindows),
		sessionTable: sessionTable{maxStrangers: cfg.MaxInbound, sessions: map[consensus.Peer]*session{}, lastSeen: map[consensus.Peer]subnet{}},
	}
	h.refresh()
	for _, a := range cfg.Peers {
		if a.ID != h.id && h.persistent[a.ID] == nil {
			h.persistent[a.ID] = &persistentPeer{Address: a}
			if at, err := netip.ParseAddrPort(a.HostPort); err == nil {
				h.lastSeen[a.ID] = subnetOf(at.Addr())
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
	for _, p := range h.persistent {
		h.wg.Go(func() { h.keepConnected(p) })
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
	h.closing.Lock()
	h.cancel()
	h.closing.Unlock()
	err := h.libp2p.Close()
	h.wg.Wait()
	if errors.Is(err, net.ErrClosed) {
		err = nil
	}
	return errors.Join(err, h.libp2p.Peerstore().Close())
}

// enter registers a goroutine that libp2p started, unless the host is closing.
func (h *Host) enter() bool {
	h.closing.RLock()
	defer h.closing.RUnlock()
	if h.ctx.Err() != nil {
		return false
	}
	h.wg.Add(1)
	return true
}

// SetValidators names the validators. Each may have one node trusted without being listed, and has its own
// share of the relays for what it signs.
func (h *Host) SetValidators(keys []ed25519.PublicKey) {
	var valid []validatorKey
	for _, key := range keys {
		if len(key) == ed25519.PublicKeySize {
			valid = append(valid, validatorKey(key))
		}
	}
	h.setValidators(valid)
	for _, c := range h.channels {
		c.signers.set(valid)
	}
}

// Traffic returns the bytes that the host has received and sent, without TLS's own.
func (h *Host) Traffic() (received, sent int64) { return h.received.Load(), h.sent.Load() }
