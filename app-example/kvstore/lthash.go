package kvstore

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/sha256"
	"encoding/binary"
)

type digest = [sha256.Size]byte

const ltHashBytes = 2048

// ltHash is the hash of a set, by the LtHash construction: each member's SHA-256 is stretched to
// 1,024 16-bit numbers, here with AES-256 in counter mode, and the members' vectors are added up.
// So it depends on the contents alone, and a change costs the same whatever the size of the set.
// A collision is a short solution to a lattice problem, unlike for a sum or XOR of plain hashes.
// It is no Merkle root: it cannot prove that one key has some value.
type ltHash struct {
	words   [ltHashBytes / 8]uint64 // four numbers each
	scratch [ltHashBytes]byte
}

// topBits holds the highest bit of each number, which is handled apart so that nothing carries into
// the next number.
const topBits = 0x8000_8000_8000_8000

var zeros [ltHashBytes]byte

func (h *ltHash) stretch(member digest) {
	block, err := aes.NewCipher(member[:])
	if err != nil {
		panic(err) // a digest is always a valid key
	}
	cipher.NewCTR(block, zeros[:aes.BlockSize]).XORKeyStream(h.scratch[:], zeros[:])
}

func (h *ltHash) add(member digest) {
	h.stretch(member)
	for i := range h.words {
		a, b := h.words[i], binary.LittleEndian.Uint64(h.scratch[8*i:8*i+8])
		h.words[i] = (a&^topBits + b&^topBits) ^ (a^b)&topBits
	}
}

func (h *ltHash) remove(member digest) {
	h.stretch(member)
	for i := range h.words {
		a, b := h.words[i], binary.LittleEndian.Uint64(h.scratch[8*i:8*i+8])
		h.words[i] = ((a | topBits) - b&^topBits) ^ (a^^b)&topBits
	}
}

// hash shortens the vector to the app hash.
func (h *ltHash) hash() []byte {
	var b [ltHashBytes]byte
	for i, w := range h.words {
		binary.LittleEndian.PutUint64(b[8*i:], w)
	}
	sum := sha256.Sum256(b[:])
	return sum[:]
}
