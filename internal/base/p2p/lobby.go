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
	"github.com/libp2p/go-libp2p/core/transport"
	manet "github.com/multiformats/go-multiaddr/net"
)

const (
	// A lobby holds lobbySize connections, and takes in lobbyRate a second. One address gets a
	// quarter of each in the strangers' lobby.
	lobbySize, lobbyRate = 128, 200
	maxAddresses         = 4096
	// maxNegotiation limits what is read while agreeing on TLS, or on a stream's protocol.
	maxNegotiation = 512
)

// origin is what limits for one address count: an IPv4 address, or an IPv6 /64.
type origin = netip.Prefix

func originOf(addr netip.Addr) origin {
	// Neither length is too long for its kind of address.
	prefix, _ := addr.Unmap().Prefix(min(64, addr.Unmap().BitLen()))
	return prefix
}

func endpointOf(addr net.Addr) netip.AddrPort {
	tcp, _ := addr.(*net.TCPAddr)
	end := tcp.AddrPort()
	return netip.AddrPortFrom(end.Addr().Unmap().WithZone(""), end.Port())
}

// lobby holds inbound connections until their peer is known. When it is full, the oldest of the
// address that has most makes way, so that holding connections open keeps nobody out.
type lobby struct {
	// parts is how many addresses it takes to use it up.
	parts int

	mu      sync.Mutex
	waiting []guest
	rate    meter
	rates   *simplelru.LRU[origin, *meter]
}

type guest struct {
	from netip.AddrPort
	conn io.Closer
}

func newLobby(parts int) *lobby {
	rates, _ := simplelru.NewLRU[origin, *meter](maxAddresses, nil) // the size is positive
	return &lobby{parts: parts, rates: rates}
}

// enter returns the guest that has to make way, if any.
func (l *lobby) enter(g guest, now time.Time) (*guest, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	from := originOf(g.from.Addr())
	own, ok := l.rates.Get(from)
	if !ok {
		own = new(meter)
		l.rates.Add(from, own)
	}
	if own.debt(now) > 0 || l.rate.debt(now) > 0 {
		return nil, fmt.Errorf("the limit is %d new connections a second, and %d from one address", lobbyRate, lobbyRate/l.parts)
	}
	own.charge(now, time.Duration(l.parts)*time.Second/lobbyRate)
	l.rate.charge(now, time.Second/lobbyRate)

	l.waiting = append(l.waiting, g)
	counts, most := map[origin]int{}, 0
	for _, w := range l.waiting {
		o := originOf(w.from.Addr())
		counts[o]++
		most = max(most, counts[o])
	}
	if len(l.waiting) <= lobbySize && most <= lobbySize/l.parts {
		return nil, nil
	}
	i := slices.IndexFunc(l.waiting, func(w guest) bool { return counts[originOf(w.from.Addr())] == most })
	out := l.waiting[i]
	l.waiting = slices.Delete(l.waiting, i, i+1)
	return &out, nil
}

func (l *lobby) leave(from netip.AddrPort) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.waiting = slices.DeleteFunc(l.waiting, func(w guest) bool { return w.from == from })
}

// doorman is libp2p's upgrader, with listeners that lead through the lobbies.
type doorman struct {
	transport.Upgrader
	host *Host
}

func (d doorman) GateMaListener(l manet.Listener) transport.GatedMaListener {
	return d.Upgrader.GateMaListener(door{l, d.host})
}

type door struct {
	manet.Listener
	host *Host
}

func (d door) Accept() (manet.Conn, error) {
	for {
		conn, err := d.Listener.Accept()
		if err != nil {
			return nil, err
		}
		from := endpointOf(conn.RemoteAddr())
		out, err := d.host.lobbyFor(from.Addr()).enter(guest{from, conn}, time.Now())
		if err != nil {
			d.host.warn("refused a connection", from.Addr().String(), err)
			_ = conn.Close()
			continue
		}
		// One whose handshake has failed is closed already.
		if out != nil && out.conn.Close() == nil {
			d.host.warn("closed a connection", out.from.Addr().String(), errors.New("it has not said hello, and its place is needed"))
		}
		return &newcomer{conn.(tcpConn), io.LimitReader(conn, maxNegotiation)}, nil
	}
}

// tcpConn is what libp2p's TCP transport accepts, and expects back.
type tcpConn interface {
	manet.Conn
	SetKeepAlive(bool) error
	SetKeepAlivePeriod(time.Duration) error
	SetLinger(int) error
}

// newcomer is a connection before TLS.
type newcomer struct {
	tcpConn
	limited io.Reader
}

func (n *newcomer) Read(b []byte) (int, error) { return n.limited.Read(b) }
