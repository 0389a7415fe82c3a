package p2p

import "time"

const (
	// patience is how long an announced packet gets to arrive from its publisher. Asking for it at
	// once would bring second copies just when the links are slow. A peer's second announcement, a
	// heartbeat after its first, is past it.
	patience = heartbeat * 3 / 4
	// maxRumours limits the ids that are kept for a peer in each of two generations.
	maxRumours = 2048
)

// rumours remembers when a peer first announced each packet. Only its stream's reader uses it.
type rumours struct {
	current, previous map[packetID]time.Time
	turned            time.Time
}

// overdue returns the unseen ids that the peer has been announcing for a while.
func (r *rumours) overdue(ids [][]byte, known *seen, now time.Time) (due []string) {
	for _, id := range ids {
		if len(id) != len(packetID{}) || known.has(packetID(id)) {
			continue
		}
		if now.Sub(r.turned) > cacheBeats*heartbeat {
			r.current, r.previous, r.turned = make(map[packetID]time.Time), r.current, now
		}
		first, ok := r.current[packetID(id)]
		if !ok {
			first, ok = r.previous[packetID(id)]
		}
		if !ok && len(r.current) < maxRumours {
			r.current[packetID(id)] = now
		} else if ok && now.Sub(first) >= patience && len(due) < maxIDs {
			due = append(due, string(id))
		}
	}
	return due
}
