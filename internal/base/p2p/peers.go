package p2p

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
)

// maxMonikerRunes bounds the name that a peer gives itself.
const maxMonikerRunes = 100

// maxSilence is after how many keep-alive periods without a byte a peer is no longer listed, though
// its connection gets longer. They are counted, so that a pause of this process is not held against it.
const maxSilence = 3

func (h *Host) watchSilence() {
	for h.ctx.Err() == nil {
		sleep(h.ctx, keepAlive)
		for _, s := range h.greeted() {
			if s.silence.Add(1) == maxSilence+1 {
				h.refresh()
			}
		}
	}
}

// PeerInfo describes a connected peer.
type PeerInfo struct {
	// Address is the far end of the connection, which is where the peer listens only if it is Outbound.
	Address    Address
	Moniker    string
	Outbound   bool
	Since      time.Time
	Persistent bool
	// Validator is the key that has vouched for the peer, or nil. Only a peer that dials says so.
	Validator []byte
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
		info := PeerInfo{
			Address: Address{s.id, endpointOf(conns[0]).String()}, Moniker: fmt.Sprintf("%.*s", maxMonikerRunes, s.hello.Moniker),
			Outbound: stat.Direction == network.DirOutbound, Since: stat.Opened, Persistent: s.persistent,
		}
		if s.validator != nil {
			info.Validator = slices.Clone(s.validator[:])
		}
		peers = append(peers, info)
	}
	slices.SortFunc(peers, func(a, b PeerInfo) int { return cmp.Compare(a.Address.ID, b.Address.ID) })
	return peers
}

// MissingPeer is a persistent peer that is not connected.
type MissingPeer struct {
	Address Address
	// Err is why the last dial or session failed, At that time. It is nil until one has.
	Err error
	At  time.Time
}

// Missing lists the persistent peers that are not among the connected, by id.
func (h *Host) Missing(connected []PeerInfo) (missing []MissingPeer) {
	for id, p := range h.persistent {
		if !slices.ContainsFunc(connected, func(c PeerInfo) bool { return c.Address.ID == id }) {
			missing = append(missing, *cmp.Or(p.failure.Load(), &MissingPeer{Address: p.Address}))
		}
	}
	slices.SortFunc(missing, func(a, b MissingPeer) int { return cmp.Compare(a.Address.ID, b.Address.ID) })
	return missing
}
