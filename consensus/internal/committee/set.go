package committee

import (
	"encoding/binary"
	"iter"
	"math/bits"
	"slices"
)

// MaxSize is the largest committee.
const MaxSize = 512

// Set is a set of validators. It is a comparable value.
type Set [MaxSize / 64]uint64

// SetOf returns the set of the given validators.
func SetOf(members ...int) Set {
	var s Set
	for _, m := range members {
		s.Add(m)
	}
	return s
}

// Add adds a validator and reports whether it is new.
func (s *Set) Add(i int) bool {
	had := s.Has(i)
	s[i/64] |= 1 << (i % 64)
	return !had
}

// Has reports whether i is a member.
func (s Set) Has(i int) bool { return s[i/64]&(1<<(i%64)) != 0 }

// Union returns the members of either set.
func (s Set) Union(t Set) Set {
	for i := range s {
		s[i] |= t[i]
	}
	return s
}

// Intersect returns the members of both sets.
func (s Set) Intersect(t Set) Set { return s.Minus(s.Minus(t)) }

// Minus returns the members of s that are not in t.
func (s Set) Minus(t Set) Set {
	for i := range s {
		s[i] &^= t[i]
	}
	return s
}

// Empty reports whether there is no member.
func (s Set) Empty() bool { return s == Set{} }

// Len is the number of members.
func (s Set) Len() int {
	n := 0
	for _, word := range s {
		n += bits.OnesCount64(word)
	}
	return n
}

// All yields the members in ascending order.
func (s Set) All() iter.Seq[int] {
	return func(yield func(int) bool) {
		for i, word := range s {
			for ; word != 0; word &= word - 1 {
				if !yield(i*64 + bits.TrailingZeros64(word)) {
					return
				}
			}
		}
	}
}

// Members lists the members in ascending order.
func (s Set) Members() []int { return slices.Collect(s.All()) }

// Bytes is the set as a little-endian bitmap without trailing zeros.
func (s Set) Bytes() []byte {
	var b []byte
	for _, word := range s {
		b = binary.LittleEndian.AppendUint64(b, word)
	}
	for len(b) > 0 && b[len(b)-1] == 0 {
		b = b[:len(b)-1]
	}
	return b
}

// ParseSet reverses [Set.Bytes].
func ParseSet(b []byte) (s Set, ok bool) {
	if len(b) > MaxSize/8 {
		return s, false
	}
	for i, octet := range b {
		s[i/8] |= uint64(octet) << (8 * (i % 8))
	}
	return s, true
}
