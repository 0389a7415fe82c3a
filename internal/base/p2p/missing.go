package p2p

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"github.com/lifefin/lifefin/consensus"
)

// MissingPeer is a persistent peer that is not connected.
type MissingPeer struct {
	Address Address
	// Err is why the last dial or session failed, At that time. It is nil until one has.
	Err error
	At  time.Time
}

// failures holds the last one of each persistent peer.
type failures struct {
	mu   sync.Mutex
	last map[consensus.Peer]MissingPeer
}

func (f *failures) note(a Address, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.last == nil {
		f.last = map[consensus.Peer]MissingPeer{}
	}
	f.last[a.ID] = MissingPeer{a, err, time.Now()}
}

// Missing lists the persistent peers that are not among the connected, by id.
func (h *Host) Missing(connected []PeerInfo) []MissingPeer {
	h.failures.mu.Lock()
	defer h.failures.mu.Unlock()
	seen := map[consensus.Peer]bool{h.id: true}
	for _, p := range connected {
		seen[p.Address.ID] = true
	}
	var missing []MissingPeer
	for _, a := range h.cfg.Peers {
		if !seen[a.ID] {
			peer := h.failures.last[a.ID]
			seen[a.ID], peer.Address = true, a
			missing = append(missing, peer)
		}
	}
	slices.SortFunc(missing, func(a, b MissingPeer) int { return cmp.Compare(a.Address.ID, b.Address.ID) })
	return missing
}

// validatorOf returns the key of the validator that has vouched for a peer, or nil.
func (h *Host) validatorOf(s *session) []byte {
	h.mu.RLock()
	defer h.mu.RUnlock()
	if s.validator == nil {
		return nil
	}
	return slices.Clone(s.validator[:])
}
