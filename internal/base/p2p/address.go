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

	"github.com/lifefin/lifefin/consensus"
)

const idBytes = 20

// NodeID returns the id of a node key, as `cometbft show-node-id` prints it.
func NodeID(key ed25519.PublicKey) consensus.Peer {
	sum := sha256.Sum256(key)
	return consensus.Peer(hex.EncodeToString(sum[:idBytes]))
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
	if raw, err := hex.DecodeString(id); err != nil || len(raw) != idBytes {
		return Address{}, fmt.Errorf("%q: the node id must be %d hexadecimal digits", s, 2*idBytes)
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
	if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 {
		return nil, errors.New("the port must be a number from 1 to 65535")
	}
	kind := "dns"
	if ip, err := netip.ParseAddr(host); err == nil {
		ip = ip.Unmap()
		// CometBFT's testnets name their peers 0.0.0.0 at times, and mean this machine.
		switch {
		case ip.Is4() && ip.IsUnspecified():
			ip = netip.AddrFrom4([4]byte{127, 0, 0, 1})
		case ip.IsUnspecified():
			ip = netip.IPv6Loopback()
		}
		kind, host = "ip6", ip.String()
		if ip.Is4() {
			kind = "ip4"
		}
	}
	return multiaddr.NewMultiaddr("/" + kind + "/" + host + "/tcp/" + port)
}
