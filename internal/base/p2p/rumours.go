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
	mu                sync.Mutex
	current, previous map[packetID]time.Time
	turned            time.Time
}

func (r *rumours) announced(id packetID) (first time.Time, ok bool) {
	if first, ok = r.current[id]; !ok {
		first, ok = r.previous[id]
	}
	return first, ok
}

// wasOverdue reports whether a packet was announced long before it came.
func (r *rumours) wasOverdue(id packetID, came time.Time) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	first, ok := r.announced(id)
	return ok && came.Sub(first) >= patience
}

// overdue returns the unseen ids that the peer has been announcing for a while.
func (r *rumours) overdue(ids [][]byte, known *seen, now time.Time) (due []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, id := range ids {
		if len(id) != len(packetID{}) || known.has(packetID(id)) {
			continue
		}
		if now.Sub(r.turned) > cacheBeats*heartbeat {
			r.current, r.previous, r.turned = make(map[packetID]time.Time), r.current, now
		}
		first, ok := r.announced(packetID(id))
		if !ok && len(r.current) < maxRumours {
			r.current[packetID(id)] = now
		} else if ok && now.Sub(first) >= patience && len(due) < maxIDs {
			due = append(due, string(id))
		}
	}
	return due
}
