package ledger

import (
	"crypto/sha256"
	"math/bits"
	"slices"

	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/mempool"
)

type digest = [sha256.Size]byte

const (
	leafPrefix  = 0
	innerPrefix = 1
)

// tree computes the root of CometBFT's Merkle tree (RFC 6962) as leaves are added, without allocating.
type tree struct {
	leaves uint32
	// full holds, for each bit that is set in leaves, the root of a complete subtree of that size.
	full [32]digest
	// last is each level's latest join. Runs of equal results are common, and make equal subtrees.
	last [32]struct {
		input [1 + 2*sha256.Size]byte
		sum   digest
	}
}

// add takes the hash of the next leaf.
func (t *tree) add(node digest) {
	level := 0
	for ; t.leaves>>level&1 == 1; level++ {
		node = t.join(level, &node)
	}
	t.full[level] = node
	t.leaves++
}

// join hashes a level's complete subtree with what lies to its right.
func (t *tree) join(level int, right *digest) digest {
	input := [1 + 2*sha256.Size]byte{innerPrefix}
	copy(input[1:], t.full[level][:])
	copy(input[1+sha256.Size:], right[:])
	last := &t.last[level]
	if input != last.input {
		last.input, last.sum = input, sha256.Sum256(input[:])
	}
	return last.sum
}

func (t *tree) root() []byte {
	if t.leaves == 0 {
		empty := sha256.Sum256(nil)
		return empty[:]
	}
	node := t.full[bits.TrailingZeros32(t.leaves)]
	for rest := t.leaves & (t.leaves - 1); rest != 0; rest &= rest - 1 {
		node = t.join(bits.TrailingZeros32(rest), &node)
	}
	return node[:]
}

func dataHash(hashes []mempool.Hash) []byte {
	var t tree
	leaf := [1 + sha256.Size]byte{leafPrefix}
	for i := range hashes {
		copy(leaf[1:], hashes[i][:])
		t.add(sha256.Sum256(leaf[:]))
	}
	return t.root()
}

func partSetHeader(encoded []byte) types.PartSetHeader {
	var t tree
	var leaf digest
	h := sha256.New()
	for part := range slices.Chunk(encoded, int(types.BlockPartSizeBytes)) {
		h.Reset()
		h.Write([]byte{leafPrefix})
		h.Write(part)
		h.Sum(leaf[:0])
		t.add(leaf)
	}
	return types.PartSetHeader{Total: t.leaves, Hash: t.root()}
}
