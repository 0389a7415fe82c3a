package p2p

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/transport"
	manet "github.com/multiformats/go-multiaddr/net"
)

const (
	// A pool holds maxPending connections, and takes in acceptRate a second. One address gets a
	// quarter of each in the strangers' pool.
	maxPending, acceptRate = 128, 200
	maxAddresses           = 4096
	// maxNegotiation limits what is read while agreeing on TLS, or on a stream's protocol.
	maxNegotiation = 512
)

// subnet is what limits for one address count: an IPv4 address, or an IPv6 /64.
type subnet = netip.Prefix

func subnetOf(addr netip.Addr) subnet {
	// Neither length is too long for its kind of address.
	prefix, _ := addr.Unmap().Prefix(min(64, addr.Unmap().BitLen()))
	return prefix
}

func endpointOf(c network.ConnMultiaddrs) netip.AddrPort {
	addr, _ := manet.ToNetAddr(c.RemoteMultiaddr()) // all connections are TCP
	tcp, _ := addr.(*net.TCPAddr)
	end := tcp.AddrPort()
	return netip.AddrPortFrom(end.Addr().Unmap().WithZone(""), end.Port())
}

// pendingPool holds inbound connections until their peer is known. When it is full, the oldest of the
// address that has most makes way, so that holding connections open keeps nobody out.
type pendingPool struct {
	// parts is how many addresses it takes to use it up.
	parts int

	mu      sync.Mutex
	waiting []pendingConn
	rate    meter
	rates   *simplelru.LRU[subnet, *meter]
}

type pendingConn struct {
	from netip.AddrPort
	conn io.Closer
}

func newPendingPool(parts int) *pendingPool {
	rates, _ := simplelru.NewLRU[subnet, *meter](maxAddresses, nil) // the size is positive
	return &pendingPool{parts: parts, rates: rates}
}

// enter returns the connection that has to make way, if any.
func (l *pendingPool) enter(g pendingConn, now time.Time) (*pendingConn, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	from := subnetOf(g.from.Addr())
	own, ok := l.rates.Get(from)
	if !ok {
		own = new(meter)
		l.rates.Add(from, own)
	}
	if own.debt(now) > 0 || l.rate.debt(now) > 0 {
		return nil, fmt.Errorf("the limit is %d new connections a second, and %d from one address", acceptRate, acceptRate/l.parts)
	}
	own.charge(now, time.Duration(l.parts)*time.Second/acceptRate)
	l.rate.charge(now, time.Second/acceptRate)

	l.waiting = append(l.waiting, g)
	counts, most := map[subnet]int{}, 0
	for _, w := range l.waiting {
		o := subnetOf(w.from.Addr())
		counts[o]++
		most = max(most, counts[o])
	}
	if len(l.waiting) <= maxPending && most <= maxPending/l.parts {
		return nil, nil
	}
	i := slices.IndexFunc(l.waiting, func(w pendingConn) bool { return counts[subnetOf(w.from.Addr())] == most })
	out := l.waiting[i]
	l.waiting = slices.Delete(l.waiting, i, i+1)
	return &out, nil
}

func (l *pendingPool) leave(from netip.AddrPort) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.waiting = slices.DeleteFunc(l.waiting, func(w pendingConn) bool { return w.from == from })
}

// gatedUpgrader is libp2p's upgrader, with listeners that lead through the pending pools.
type gatedUpgrader struct {
	transport.Upgrader
	host *Host
}

func (d gatedUpgrader) GateMaListener(l manet.Listener) transport.GatedMaListener {
	return d.Upgrader.GateMaListener(gatedListener{l, d.host})
}

type gatedListener struct {
	manet.Listener
	host *Host
}

func (d gatedListener) Accept() (manet.Conn, error) {
	for {
		conn, err := d.Listener.Accept()
		if err != nil {
			return nil, err
		}
		from, pool := endpointOf(conn), d.host.pendingOthers
		if d.host.isTrustedAddress(from.Addr()) {
			pool = d.host.pendingTrusted
		}
		out, err := pool.enter(pendingConn{from, conn}, time.Now())
		if err != nil {
			d.host.warn("refused a connection", from.Addr().String(), err)
			_ = conn.Close()
			continue
		}
		// One whose handshake has failed is closed already.
		if out != nil && out.conn.Close() == nil {
			d.host.warn("closed a connection", out.from.Addr().String(), errors.New("it has not said hello, and its place is needed"))
		}
		return &handshakeConn{conn.(tcpConn), io.LimitReader(conn, maxNegotiation)}, nil
	}
}

// tcpConn is what libp2p's TCP transport accepts, and expects back.
type tcpConn interface {
	manet.Conn
	SetKeepAlive(bool) error
	SetKeepAlivePeriod(time.Duration) error
	SetLinger(int) error
}

// handshakeConn is a connection before TLS.
type handshakeConn struct {
	tcpConn
	limited io.Reader
}

func (n *handshakeConn) Read(b []byte) (int, error) { return n.limited.Read(b) }
