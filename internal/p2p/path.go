package p2p

import (
	"encoding/hex"
	"errors"
	"slices"
	"strings"

	"github.com/lifefin/lifefin/consensus"
)

const (
	// maxHops allows for two layers of sentries on each side.
	maxHops     = 5
	nodeIDBytes = 20
	// pathBytes is a path on the wire: its length, and room for the longest. The size is fixed so
	// that a relay can extend a path in place.
	pathBytes = 1 + maxHops*nodeIDBytes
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
func (p path) peer() consensus.Peer {
	name := p[0]
	for _, id := range p[1:] {
		name += "/" + id
	}
	return name
}

func (p path) origin() consensus.Peer { return p[len(p)-1] }

// through returns the path as seen by a node that got it from the given neighbour. One that would
// be too long is cut, and then ends at a relay.
func (p path) through(neighbour consensus.Peer) path {
	return slices.Concat(path{neighbour}, p[:min(len(p), maxHops-1)])
}

func (p path) put(b []byte) {
	clear(b[:pathBytes])
	b[0] = byte(len(p))
	for i, id := range p {
		// Every id here came from a key or from parsePath.
		_, _ = hex.Decode(b[1+i*nodeIDBytes:][:nodeIDBytes], []byte(id))
	}
}

func parsePath(b []byte) (p path, rest []byte, err error) {
	if len(b) < pathBytes || b[0] > maxHops {
		return nil, nil, errors.New("a packet's path is malformed")
	}
	for i := range int(b[0]) {
		p = append(p, consensus.Peer(hex.EncodeToString(b[1+i*nodeIDBytes:][:nodeIDBytes])))
	}
	return p, b[pathBytes:], nil
}
