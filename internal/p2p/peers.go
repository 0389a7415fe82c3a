package p2p

import (
	"cmp"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	manet "github.com/multiformats/go-multiaddr/net"
)

// maxMonikerRunes bounds the name that a peer gives itself.
const maxMonikerRunes = 100

// PeerInfo describes a connected peer.
type PeerInfo struct {
	// Address is the far end of the connection, which is where the peer listens only if it is Outbound.
	Address  Address
	Moniker  string
	Outbound bool
	Since    time.Time
}

// Peers lists the peers that agree about the chain, by id.
func (h *Host) Peers() []PeerInfo {
	var peers []PeerInfo
	for _, s := range h.greeted() {
		conns := h.libp2p.Network().ConnsToPeer(s.libp2p)
		if len(conns) == 0 {
			continue
		}
		stat := conns[0].Stat()
		info := PeerInfo{Address: Address{ID: s.id}, Outbound: stat.Direction == network.DirOutbound, Since: stat.Opened}
		if remote, err := manet.ToNetAddr(conns[0].RemoteMultiaddr()); err == nil {
			info.Address.HostPort = remote.String()
		}
		if moniker := s.moniker.Load(); moniker != nil {
			info.Moniker = *moniker
		}
		peers = append(peers, info)
	}
	slices.SortFunc(peers, func(a, b PeerInfo) int { return cmp.Compare(a.Address.ID, b.Address.ID) })
	return peers
}
