package p2p

import (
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
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/libp2p/go-libp2p/p2p/net/upgrader"
	tls "github.com/libp2p/go-libp2p/p2p/security/tls"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	manet "github.com/multiformats/go-multiaddr/net"
)

const (
	// maxConnsPerPeer allows for both sides dialling at once, twice over for a restart. A peer
	// that is not dialled gets half.
	maxConnsPerPeer = 4
	// handshakeTimeout covers three round trips to the most distant peer.
	handshakeTimeout = 20 * time.Second
	// keepAlive is how often a silent connection is probed. A probe times out after 10 seconds.
	keepAlive = time.Second
)

// newLibp2p assembles a host from TCP, TLS and yamux alone. Without libp2p's identify service it
// neither announces nor learns addresses, so it only ever dials what the operator wrote.
func (h *Host) newLibp2p() (host.Host, error) {
	key, err := crypto.UnmarshalEd25519PrivateKey(h.cfg.Key)
	if err != nil {
		return nil, err
	}
	id, err := peer.IDFromPrivateKey(key)
	if err != nil {
		return nil, err
	}
	// The pending pools, the session table and the muxer hold the limits.
	limits := new(network.NullResourceManager)
	// A hello on each side of a restart, and one or two streams for each channel.
	streams := 2
	for _, c := range h.cfg.Channels {
		if streams++; !c.SendOnly {
			streams++
		}
	}
	muxers := []upgrader.StreamMuxer{{ID: yamux.ID, Muxer: muxer{streams}}}
	secure, err := tls.New(tls.ID, key, muxers)
	if err != nil {
		return nil, err
	}
	up, err := upgrader.New([]sec.SecureTransport{security{secure, h}}, muxers, nil, limits, nil, upgrader.WithAcceptTimeout(handshakeTimeout))
	if err != nil {
		return nil, err
	}
	// With SO_REUSEPORT, two nodes could share one port and neither would notice.
	transport, err := tcp.NewTCPTransport(gatedUpgrader{up, h}, limits, nil, tcp.DisableReuseport())
	if err != nil {
		return nil, err
	}
	store, err := pstoremem.NewPeerstore()
	if err != nil {
		return nil, err
	}
	bus := eventbus.NewBus()
	sw, err := swarm.NewSwarm(id, store, bus, swarm.WithResourceManager(limits),
		swarm.WithDialTimeout(handshakeTimeout), swarm.WithDialTimeoutLocal(handshakeTimeout),
		swarm.WithIPv6BlackHoleSuccessCounter(nil))
	if err != nil {
		return nil, errors.Join(err, store.Close())
	}
	err = errors.Join(store.AddPrivKey(id, key), store.AddPubKey(id, key.GetPublic()), sw.AddTransport(transport))
	if blank := blankhost.NewBlankHost(sw, blankhost.WithEventBus(bus)); err == nil && blank != nil {
		return blank, nil
	}
	return nil, errors.Join(errors.New("libp2p refused the node key or the transport"), err, sw.Close(), store.Close())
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
