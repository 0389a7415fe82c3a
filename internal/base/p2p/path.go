package p2p

import (
	"encoding/hex"
	"slices"
	"strings"

	"github.com/lifefin/lifefin/consensus"
)

const (
	// maxHops bounds a path. Gossip goes further, but nothing can be sent back along its path then.
	maxHops     = 128
	nodeIDBytes = 20
	// pathBytes is the most that a path takes on the wire: its flags, its length and its ids.
	pathBytes = 2 + maxHops*nodeIDBytes
	// hopBytes is the memory that a hop takes once it is parsed.
	hopBytes = 64
	// A relay marks what it has from a stranger, and the mark stays. It is a flag on the wire, and a
	// suffix in the name that handlers see, so that answers are marked too.
	markBit, markSuffix = 0x80, "?"
	// countBit tells this form of a path from the padded one.
	countBit     = 0x40
	uncheckedBit = 0x20
	signedBit    = 0x10
)

// path leads to a node, nearest hop first. Each node adds the neighbour that it really heard from,
// so a liar can invent only paths that lead through itself.
type path []consensus.Peer

// provenance is what a packet says of how it came.
type provenance struct {
	behind path
	// marked means that a stranger has had a hand in bringing it.
	marked bool
	// unchecked means that the last relay could not check it, and so does not answer for it.
	unchecked bool
	// signature is the publisher's, or nil. Relays pass on only those that count.
	signature *signature
}

func pathTo(peer consensus.Peer) (p path) {
	for id := range strings.SplitSeq(string(peer), "/") {
		p = append(p, consensus.Peer(id[:min(len(id), 2*nodeIDBytes)]))
	}
	return p
}

// peer is the name under which handlers see the path's end.
func (p path) peer(marked bool) consensus.Peer {
	if len(p) == 1 {
		return p[0]
	}
	name := make([]byte, 0, len(p)*(2*nodeIDBytes+1)+len(markSuffix))
	for _, id := range p {
		name = append(append(name, '/'), id...)
	}
	if marked {
		name = append(name, markSuffix...)
	}
	return consensus.Peer(name[1:])
}

func (p path) origin() consensus.Peer { return p[len(p)-1] }

// through returns the path as seen by a node that got it from the given neighbour. One that would
// be too long loses its nearest hop, and keeps its origin.
func (p path) through(neighbour consensus.Peer) path {
	return slices.Concat(path{neighbour}, p[max(0, len(p)-maxHops+1):])
}

func (p path) appendIDs(b []byte) []byte {
	for _, id := range p {
		var raw [nodeIDBytes]byte
		_, _ = hex.Decode(raw[:], []byte(id)) // every id here came from a key or from parseProvenance
		b = append(b, raw[:]...)
	}
	return b
}

// appendTo uses the form that a peer of that wire version reads.
func (t provenance) appendTo(b []byte, version int) []byte {
	var flags byte
	if t.marked {
		flags = markBit
	}
	if version < currentWire {
		return appendPadded(b, t.behind, flags)
	}
	if t.unchecked {
		flags |= uncheckedBit
	}
	var signed []byte
	if t.signature != nil {
		flags, signed = flags|signedBit, t.signature[:]
	}
	return append(t.behind.appendIDs(append(b, flags|countBit, byte(len(t.behind)))), signed...)
}

var errPath = violationf("a packet's path is malformed")

// parseProvenance reads either form.
func parseProvenance(b []byte) (t provenance, rest []byte, err error) {
	if len(b) < 2 {
		return t, nil, errPath
	}
	t.marked = b[0]&markBit != 0
	hops, limit, ids := int(b[0]&^markBit), paddedHops, b[1:]
	size, signed := paddedHops*nodeIDBytes, false
	if b[0]&^(markBit|uncheckedBit|signedBit) == countBit {
		hops, limit, ids = int(b[1]), maxHops, b[2:]
		t.unchecked = b[0]&uncheckedBit != 0 && hops > 0
		if size, signed = hops*nodeIDBytes, b[0]&signedBit != 0; signed {
			size += signatureBytes
		}
	}
	if hops > limit || len(ids) < size {
		return provenance{}, nil, errPath
	}
	for id := range slices.Chunk(ids[:hops*nodeIDBytes], nodeIDBytes) {
		t.behind = append(t.behind, consensus.Peer(hex.EncodeToString(id)))
	}
	if signed {
		t.signature = (*signature)(ids[hops*nodeIDBytes:])
	}
	return t, ids[size:], nil
}
