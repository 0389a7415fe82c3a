package consensus

import (
	"slices"
	"time"

	"github.com/lifefin/lifefin/consensus/internal/outbox"
)

const peerPollInterval = 10 * time.Millisecond

// peerWatch finds the peers that a network has lost.
type peerWatch struct {
	network Network
	known   []Peer // sorted
	next    time.Time
}

func (w *peerWatch) poll(now time.Time, lost func(outbox.Peer)) {
	if now.Before(w.next) {
		return
	}
	peers := slices.Sorted(slices.Values(w.network.Peers()))
	for _, peer := range w.known {
		if _, connected := slices.BinarySearch(peers, peer); !connected {
			lost(outbox.Peer(peer))
		}
	}
	w.known, w.next = peers, now.Add(peerPollInterval)
}
