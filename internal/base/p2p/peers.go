package p2p

import (
	"cmp"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/lifefin/lifefin/consensus"
)

// maxMonikerRunes bounds the name that a peer gives itself.
const maxMonikerRunes = 100

// maxSilence is after how many keep-alive periods without a byte a peer is no longer listed, though
// its connection gets longer. They are counted, so that a pause of this process is not held against it.
const maxSilence = 3

// roster is a snapshot of the sessions that carry packets, and of the ids of those that are not silent.
type roster struct {
	sessions []*session
	live     []consensus.Peer
}

func (h *Host) greeted() []*session { return h.roster.Load().sessions }

func (h *Host) relist() {
	h.mu.Lock()
	defer h.mu.Unlock()
	var r roster
	for _, s := range h.sessions {
		if s.isGreeted() && s.ctx.Err() == nil {
			if r.sessions = append(r.sessions, s); s.silence.Load() <= maxSilence {
				r.live = append(r.live, s.id)
			}
		}
	}
	slices.Sort(r.live)
	r.live = slices.Clip(r.live)
	h.roster.Store(&r)
	for _, s := range r.sessions {
		for _, l := range s.links {
			l.review()
		}
	}
}

func (h *Host) isLive(id consensus.Peer) bool {
	_, ok := slices.BinarySearch(h.roster.Load().live, id)
	return ok
}

func (h *Host) watchSilence() {
	for h.ctx.Err() == nil {
		sleep(h.ctx, keepAlive)
		for _, s := range h.greeted() {
			if s.silence.Add(1) == maxSilence+1 {
				h.relist()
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
		info := PeerInfo{Address: Address{ID: s.id}, Outbound: stat.Direction == network.DirOutbound, Since: stat.Opened}
		info.Persistent, info.Validator = h.listed[s.id], h.validatorOf(s)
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
