// Package varint reads records that are made of uvarints and byte strings.
package varint

import (
	"encoding/binary"
	"math"
)

// Reader takes apart uvarints and bytes that may come from a liar: a payload, or another record that holds
// transactions. A bad read returns zero and sets Failed, so one check after the last read is enough.
type Reader struct {
	Rest   []byte
	Failed bool
}

// Number reads a uvarint that fits an int64.
func (r *Reader) Number() int64 { return r.UpTo(math.MaxInt64) }

// UpTo reads a uvarint of at most limit, which is not negative.
func (r *Reader) UpTo(limit int64) int64 {
	v, n := binary.Uvarint(r.Rest)
	if n <= 0 || v > uint64(limit) {
		r.Failed = true
		return 0
	}
	r.Rest = r.Rest[n:]
	return int64(v)
}

// Take reads n bytes, without copying them.
func (r *Reader) Take(n int64) []byte {
	if n > int64(len(r.Rest)) {
		r.Failed = true
		return nil
	}
	out := r.Rest[:n:n]
	r.Rest = r.Rest[n:]
	return out
}

// Bytes reads a length and that many bytes, without copying them.
func (r *Reader) Bytes() []byte { return r.Take(r.Number()) }
