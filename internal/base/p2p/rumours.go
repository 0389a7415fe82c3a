package p2p

import (
	"sync"
	"time"
)

const (
	// patience is how long an announced packet gets to arrive from its publisher. Asking for it at
	// once would bring second copies just when the links are slow. A peer's second announcement, a
	// heartbeat after its first, is past it.
	patience = heartbeat * 3 / 4
	// maxRumours limits the ids that are kept for a peer in each of two generations.
	maxRumours = 2048
)

// rumours remembers when a peer first announced each packet.
type rumours struct {
	mu    sync.Mutex
	first generations[time.Time]
}

// wasOverdue reports whether a packet was announced long before it came.
func (r *rumours) wasOverdue(id packetID, came time.Time) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	first, ok := r.first.get(id.unsigned())
	return ok && came.Sub(first) >= patience
}

// overdue returns the unseen ids that the peer has been announcing for a while.
func (r *rumours) overdue(ids [][]byte, seen func(packetID) bool, now time.Time) (due [][]byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, b := range ids {
		id, ok := parseID(b)
		if !ok || seen(id) {
			continue
		}
		if first, ok := r.first.get(id.unsigned()); !ok {
			r.first.put(id.unsigned(), now, maxRumours, now)
		} else if now.Sub(first) >= patience {
			due = append(due, b)
		}
	}
	return due
}
