package runs

import (
	"cmp"
	"encoding/binary"
	"math/bits"
	"slices"
)

// Key orders entries, word by word. Lookups are quickest if the first words are evenly spread.
type Key [3]uint64

// Value is what a key maps to. [Table.Rewrite] can pick runs by the first word.
type Value [2]uint64

// Entry is a key and its value.
type Entry struct {
	Key   Key
	Value Value
}

const entryBytes = 40

var order = binary.BigEndian

func (k *Key) compare(other *Key) int {
	if k[0] != other[0] {
		return cmp.Compare(k[0], other[0])
	}
	return slices.Compare(k[1:], other[1:])
}

func (e *Entry) put(b []byte) {
	_ = b[entryBytes-1]
	order.PutUint64(b, e.Key[0])
	order.PutUint64(b[8:], e.Key[1])
	order.PutUint64(b[16:], e.Key[2])
	order.PutUint64(b[24:], e.Value[0])
	order.PutUint64(b[32:], e.Value[1])
}

func (e *Entry) parse(b []byte) {
	_ = b[entryBytes-1]
	e.Key = Key{order.Uint64(b), order.Uint64(b[8:]), order.Uint64(b[16:])}
	e.Value = Value{order.Uint64(b[24:]), order.Uint64(b[32:])}
}

// sorter keeps its buffers from one use to the next.
type sorter struct {
	entries []Entry
	ends    []int32
}

// sort deals the entries into buckets by their first word, which leaves little to compare.
func (s *sorter) sort(entries map[Key]Value) []Entry {
	low, high := ^uint64(0), uint64(0)
	for key := range entries {
		low, high = min(low, key[0]), max(high, key[0])
	}
	width := bits.Len(uint(len(entries)))
	shift := max(bits.Len64(high-low)-width, 0)
	s.ends = append(s.ends[:0], make([]int32, 1<<width+1)...)
	for key := range entries {
		s.ends[(key[0]-low)>>shift+1]++
	}
	for i := 1; i < len(s.ends); i++ {
		s.ends[i] += s.ends[i-1]
	}
	s.entries = slices.Grow(s.entries[:0], len(entries))[:len(entries)]
	for key, value := range entries {
		end := &s.ends[(key[0]-low)>>shift]
		s.entries[*end] = Entry{key, value}
		*end++
	}
	start := int32(0)
	for _, end := range s.ends {
		if end-start > 1 {
			slices.SortFunc(s.entries[start:end], func(a, b Entry) int { return a.Key.compare(&b.Key) })
		}
		start = end
	}
	return s.entries
}
