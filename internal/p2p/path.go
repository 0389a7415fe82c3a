package p2p

import (
	"encoding/hex"
	"slices"
	"strings"

	"github.com/lifefin/lifefin/consensus"
)

const (
	// maxHops allows for two layers of sentries on each side.
	maxHops     = 5
	nodeIDBytes = 20
	// pathBytes is a path on the wire: its length, and room for the longest.
	pathBytes = 1 + maxHops*nodeIDBytes
	// A relay marks what it has from a stranger, and the mark stays. It is a bit beside the length on
	// the wire, and a suffix in the name that handlers see, so that answers are marked too.
	markBit, markSuffix = 0x80, "?"
)

// path leads to a node, nearest hop first. Each node adds the neighbour that it really heard from,
// so a liar can invent only paths that lead through itself.
type path []consensus.Peer

func pathTo(peer consensus.Peer) (p path) {
	for id := range strings.SplitSeq(string(peer), "/") {
		p = append(p, consensus.Peer(id[:min(len(id), 2*nodeIDBytes)]))
	}
	return p
}

// peer is the name under which handlers see the path's end.
func (p path) peer(marked bool) consensus.Peer {
	name := p[0]
	for _, id := range p[1:] {
		name += "/" + id
	}
	if marked && len(p) > 1 {
		name += markSuffix
	}
	return name
}

func (p path) origin() consensus.Peer { return p[len(p)-1] }

// through returns the path as seen by a node that got it from the given neighbour. One that would
// be too long is cut, and then ends at a relay.
func (p path) through(neighbour consensus.Peer) path {
	return slices.Concat(path{neighbour}, p[:min(len(p), maxHops-1)])
}

func (p path) appendTo(b []byte, marked bool) []byte {
	var wire [pathBytes]byte
	if wire[0] = byte(len(p)); marked {
		wire[0] |= markBit
	}
	for i, id := range p {
		// Every id here came from a key or from parsePath.
		_, _ = hex.Decode(wire[1+i*nodeIDBytes:][:nodeIDBytes], []byte(id))
	}
	return append(b, wire[:]...)
}

func parsePath(b []byte) (p path, marked bool, rest []byte, err error) {
	if len(b) < pathBytes || b[0]&^markBit > maxHops {
		return nil, false, nil, violationf("a packet's path is malformed")
	}
	for i := range int(b[0] &^ markBit) {
		p = append(p, consensus.Peer(hex.EncodeToString(b[1+i*nodeIDBytes:][:nodeIDBytes])))
	}
	return p, b[0]&markBit != 0, b[pathBytes:], nil
}
