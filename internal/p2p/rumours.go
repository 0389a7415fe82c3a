package p2p

import (
	"slices"
	"time"
)

const (
	// patience is how long an announced packet gets to arrive from its publisher. Asking for it at
	// once would bring second copies just when the links are slow. A peer's third announcement, two
	// heartbeats after its first, is past it.
	patience = heartbeat * 3 / 2
	// maxRumours limits the ids that are kept for a peer in each of two generations.
	maxRumours = 2048
)

// rumours remembers when a peer first announced each packet. Only pubsub's event loop uses it.
type rumours struct {
	current, previous map[string]time.Time
	turned            time.Time
}

// overdue keeps only the ids that the peer has been announcing for a while.
func (r *rumours) overdue(ids []string, now time.Time) []string {
	if now.Sub(r.turned) > cacheBeats*heartbeat {
		r.current, r.previous, r.turned = make(map[string]time.Time), r.current, now
	}
	return slices.DeleteFunc(ids, func(id string) bool {
		first, ok := r.current[id]
		if !ok {
			first, ok = r.previous[id]
		}
		if !ok && len(id) == packetIDBytes && len(r.current) < maxRumours {
			r.current[id] = now
		}
		return !ok || now.Sub(first) < patience
	})
}
