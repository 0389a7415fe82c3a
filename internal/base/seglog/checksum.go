package seglog

import (
	"hash/crc32"
	"math/bits"
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Checksum is CRC32C.
func Checksum(b []byte) uint32 { return crc32.Checksum(b, castagnoli) }

// joinFrom is the length from which it is quicker to join a value's checksum than to read the value again.
const joinFrom = 8 << 10

// extend returns the checksum of some bytes followed by value, given that of each.
func extend(before uint32, value []byte, checksum uint32) uint32 {
	if len(value) < joinFrom {
		return crc32.Update(before, castagnoli, value)
	}
	for n := uint(len(value)); n != 0; n &= n - 1 {
		before = multiply(before, shifts[bits.TrailingZeros(n)])
	}
	return before ^ checksum
}

// shifts[i] is the polynomial that moves a checksum past 2^i bytes.
var shifts = func() (table [bits.UintSize]uint32) {
	table[0] = 1 << (31 - 8)
	for i := 1; i < len(table); i++ {
		table[i] = multiply(table[i-1], table[i-1])
	}
	return table
}()

// multiply works modulo the checksum's polynomial, with the lowest power in the highest bit.
func multiply(a, b uint32) (product uint32) {
	for ; a != 0; a <<= 1 {
		product ^= b & -(a >> 31)
		b = b>>1 ^ crc32.Castagnoli&-(b&1)
	}
	return product
}
