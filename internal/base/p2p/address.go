package p2p

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/lifefin/lifefin/consensus"
)

// NodeID returns the id of a node key, as `cometbft show-node-id` prints it.
func NodeID(key ed25519.PublicKey) consensus.Peer {
	sum := sha256.Sum256(key)
	return consensus.Peer(hex.EncodeToString(sum[:nodeIDBytes]))
}

// nodeIDOf works because the libp2p id of an ed25519 key contains the key.
func nodeIDOf(p peer.ID) (consensus.Peer, error) {
	key, err := p.ExtractPublicKey()
	if err != nil || key.Type() != crypto.Ed25519 {
		return "", errors.New("its node key is not an ed25519 key")
	}
	raw, err := key.Raw()
	if err != nil {
		return "", err
	}
	return NodeID(raw), nil
}

// Address says who a peer is and where.
type Address struct {
	ID consensus.Peer
	// HostPort may hold a DNS name, which is resolved at every dial.
	HostPort string
}

// ParseAddress reads id@host:port.
func ParseAddress(s string) (Address, error) {
	id, hostPort, ok := strings.Cut(strings.TrimPrefix(s, "tcp://"), "@")
	if !ok {
		return Address{}, fmt.Errorf("%q is not id@host:port", s)
	}
	if raw, err := hex.DecodeString(id); err != nil || len(raw) != nodeIDBytes {
		return Address{}, fmt.Errorf("%q: the node id must be %d hexadecimal digits", s, 2*nodeIDBytes)
	}
	a := Address{ID: consensus.Peer(strings.ToLower(id)), HostPort: hostPort}
	if _, err := a.multiaddr(); err != nil {
		return Address{}, fmt.Errorf("%q: %w", s, err)
	}
	return a, nil
}

// String returns id@host:port.
func (a Address) String() string { return string(a.ID) + "@" + a.HostPort }

func (a Address) multiaddr() (multiaddr.Multiaddr, error) {
	host, port, err := net.SplitHostPort(a.HostPort)
	if err != nil || host == "" || strings.ContainsAny(host, "/@ \t") {
		return nil, errors.New("the id must be followed by @host:port")
	}
	n, err := strconv.ParseUint(port, 10, 16)
	if err != nil || n == 0 {
		return nil, errors.New("the port must be a number from 1 to 65535")
	}
	ip, err := netip.ParseAddr(host)
	// CometBFT's testnets name their peers 0.0.0.0 at times, and mean this machine.
	switch ip = ip.Unmap(); {
	case err != nil:
		return multiaddr.NewMultiaddr("/dns/" + host + "/tcp/" + port)
	case ip == netip.IPv4Unspecified():
		ip = netip.AddrFrom4([4]byte{127, 0, 0, 1})
	case ip.IsUnspecified():
		ip = netip.IPv6Loopback()
	}
	return manet.FromNetAddr(net.TCPAddrFromAddrPort(netip.AddrPortFrom(ip, uint16(n))))
}
