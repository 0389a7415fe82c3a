package p2p

import (
	"fmt"
	"time"
)

// currentWire is the version of the wire that a hello names. A hello that names none is of version 1,
// which differs in what this file holds: its paths are short and padded, its packets and ids have no signer, and
// a relay passes on at once only the packets of publishers that the neighbour has leased.
const currentWire = 2

const (
	paddedHops = 5
	leaseFor   = 6 * time.Second
	renewAfter = 2 * time.Second
)

var errPaddedHops = fmt.Errorf("the peer runs an older version, which routes over at most %d hops: upgrade it", paddedHops)

func (l *link) version() int { return int(l.session.wire.Load()) }

// appendPadded cuts a path that is too long, which then ends at a relay.
func appendPadded(b []byte, p path, flags byte) []byte {
	p = p[:min(len(p), paddedHops)]
	b = p.appendIDs(append(b, flags|byte(len(p))))
	return append(b, make([]byte, (paddedHops-len(p))*nodeIDBytes)...)
}

// dueLeases returns the distant publishers whose packets the peer brings first, and whose leases need renewing.
func (l *link) dueLeases(now time.Time) (due [][]byte) {
	l.deliveries.mu.Lock()
	defer l.deliveries.mu.Unlock()
	for origin, f := range l.deliveries.of {
		if f.won.After(f.leased) && now.Sub(f.leased) >= renewAfter && !l.channel.host.isLive(origin) {
			f.leased, due = now, append(due, []byte(origin))
		}
	}
	return due
}

// shortenIDs takes the signers off ids that are to be announced, and keeps the whole ones for lengthenIDs.
func (g *gossip) shortenIDs(ids [][]byte) {
	for i, b := range ids {
		id, _ := parseID(b)
		g.wholeIDs.Add(id.unsigned(), id)
		ids[i] = id.unsigned().bytes()
	}
}

func (g *gossip) lengthenIDs(ids [][]byte) {
	for i, b := range ids {
		short, _ := parseID(b)
		if id, ok := g.wholeIDs.Peek(short); ok {
			ids[i] = id.bytes()
		}
	}
}
