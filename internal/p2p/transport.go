package p2p

import (
	"crypto/ed25519"
	"errors"
	"net"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/sec"
	blankhost "github.com/libp2p/go-libp2p/p2p/host/blank"
	"github.com/libp2p/go-libp2p/p2p/host/eventbus"
	"github.com/libp2p/go-libp2p/p2p/host/peerstore/pstoremem"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/libp2p/go-libp2p/p2p/net/upgrader"
	tls "github.com/libp2p/go-libp2p/p2p/security/tls"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"github.com/libp2p/go-libp2p/x/rate"
	manet "github.com/multiformats/go-multiaddr/net"
)

const (
	// maxHandshakes limits the inbound connections whose peer is not known yet.
	maxHandshakes = 128
	// maxConnsPerPeer allows for both sides dialling at once, twice over for a restart.
	maxConnsPerPeer = 4
	// maxStreamsPerConn is well above the two that each channel takes.
	maxStreamsPerConn = 32
	handshakeTimeout  = 10 * time.Second
	// keepAlive is how often a silent connection is probed. A probe times out after 10 seconds.
	keepAlive = 5 * time.Second
)

// newLibp2p assembles a host from TCP, TLS and yamux alone. Without libp2p's identify service it
// neither announces nor learns addresses, so it only ever dials what the operator wrote.
func newLibp2p(nodeKey ed25519.PrivateKey, maxPeers int) (_ host.Host, err error) {
	key, err := crypto.UnmarshalEd25519PrivateKey(nodeKey)
	if err != nil {
		return nil, err
	}
	id, err := peer.IDFromPrivateKey(key)
	if err != nil {
		return nil, err
	}
	var undo []func() error
	defer func() {
		if err != nil {
			for _, f := range undo {
				err = errors.Join(err, f())
			}
		}
	}()
	store, err := pstoremem.NewPeerstore()
	if err != nil {
		return nil, err
	}
	undo = append(undo, store.Close)
	if err := errors.Join(store.AddPrivKey(id, key), store.AddPubKey(id, key.GetPublic())); err != nil {
		return nil, err
	}
	limits, err := newLimits(maxPeers)
	if err != nil {
		return nil, err
	}
	undo = append(undo, limits.Close)

	mux := *yamux.DefaultTransport
	mux.MaxIncomingStreams = maxStreamsPerConn
	mux.KeepAliveInterval = keepAlive
	muxers := []upgrader.StreamMuxer{{ID: yamux.ID, Muxer: &mux}}
	secure, err := tls.New(tls.ID, key, muxers)
	if err != nil {
		return nil, err
	}
	up, err := upgrader.New([]sec.SecureTransport{secure}, muxers, nil, limits, nil, upgrader.WithAcceptTimeout(handshakeTimeout))
	if err != nil {
		return nil, err
	}
	// With SO_REUSEPORT, two nodes could share one port and neither would notice.
	transport, err := tcp.NewTCPTransport(up, limits, nil, tcp.DisableReuseport())
	if err != nil {
		return nil, err
	}
	bus := eventbus.NewBus()
	sw, err := swarm.NewSwarm(id, store, bus, swarm.WithResourceManager(limits),
		swarm.WithDialTimeout(handshakeTimeout), swarm.WithDialTimeoutLocal(handshakeTimeout),
		swarm.WithIPv6BlackHoleSuccessCounter(nil))
	if err != nil {
		return nil, err
	}
	undo = append(undo, sw.Close)
	if err := sw.AddTransport(transport); err != nil {
		return nil, err
	}
	h := blankhost.NewBlankHost(sw, blankhost.WithEventBus(bus))
	if h == nil {
		return nil, errors.New("libp2p refused the node key")
	}
	return h, nil
}

// newLimits bounds connections. Outbound ones have no shared limit, so that strangers cannot keep
// a node from dialling its peers.
func newLimits(maxPeers int) (network.ResourceManager, error) {
	inbound := maxPeers*maxConnsPerPeer + maxHandshakes
	limits := rcmgr.PartialLimitConfig{
		System:      rcmgr.ResourceLimits{ConnsInbound: rcmgr.LimitVal(inbound)},
		Transient:   rcmgr.ResourceLimits{ConnsInbound: maxHandshakes},
		PeerDefault: rcmgr.ResourceLimits{Conns: maxConnsPerPeer},
	}.Build(rcmgr.InfiniteLimits)
	// libp2p's limits for each IP address would refuse a network that runs on a few machines.
	return rcmgr.NewResourceManager(rcmgr.NewFixedLimiter(limits), rcmgr.WithMetricsDisabled(),
		rcmgr.WithLimitPerSubnet([]rcmgr.ConnLimitPerSubnet{}, []rcmgr.ConnLimitPerSubnet{}),
		rcmgr.WithConnRateLimiters(&rate.Limiter{}))
}

// listen opens the port, and returns the address that it got.
func listen(h host.Host, hostPort string) (net.Addr, error) {
	tcpAddr, err := net.ResolveTCPAddr("tcp", hostPort)
	if err != nil {
		return nil, &net.OpError{Op: "listen", Net: "tcp", Err: err}
	}
	if tcpAddr.IP == nil {
		tcpAddr.IP = net.IPv4zero
	}
	addr, err := manet.FromNetAddr(tcpAddr)
	if err != nil {
		return nil, err
	}
	// Unlike Listen, AddListenAddr keeps the system's error.
	sw := h.Network().(*swarm.Swarm)
	if err := sw.AddListenAddr(addr); err != nil {
		return nil, err
	}
	return manet.ToNetAddr(sw.ListenAddresses()[0])
}
