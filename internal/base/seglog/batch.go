package seglog

import "encoding/binary"

// Batch gathers keyed values for one record. Each is two uvarint lengths, the key and the value.
type Batch struct {
	heads []byte
	pairs []pair
	parts [][]byte
	size  int
}

type pair struct {
	keyStart, keyEnd int // in heads
	value            []byte
	checksum         uint32
}

// Visitor is told of a value and where it lies. The key and the value are valid only during the call.
type Visitor func(key, value []byte, span Span) error

// Put copies the key, and keeps the value, which must not change until [Batch.Reset].
func (b *Batch) Put(key, value []byte) {
	before := len(b.heads)
	b.heads = binary.AppendUvarint(binary.AppendUvarint(b.heads, uint64(len(key))), uint64(len(value)))
	p := pair{len(b.heads), len(b.heads) + len(key), value, Checksum(value)}
	b.heads, b.pairs = append(b.heads, key...), append(b.pairs, p)
	b.size += len(b.heads) - before + len(value)
}

// Size is the length of the record's body.
func (b *Batch) Size() int { return b.size }

// Reset empties the batch for use again.
func (b *Batch) Reset() {
	clear(b.pairs)
	clear(b.parts)
	*b = Batch{heads: b.heads[:0], pairs: b.pairs[:0], parts: b.parts[:0]}
}

// AppendTo writes the batch as one record, and returns its position.
func (b *Batch) AppendTo(l *Log) (Pos, error) { return l.Append(b.encode()...) }

func (b *Batch) encode() [][]byte {
	b.parts = b.parts[:0]
	from := 0
	for _, p := range b.pairs {
		b.parts, from = append(b.parts, b.heads[from:p.keyEnd], p.value), p.keyEnd
	}
	return b.parts
}

// Visit goes through the values of the batch, which was appended at pos.
func (b *Batch) Visit(pos Pos, visit Visitor) error {
	values := 0
	for _, p := range b.pairs {
		span := Span{pos + recordHeaderSize + Pos(p.keyEnd+values), uint32(len(p.value)), p.checksum}
		if err := visit(b.heads[p.keyStart:p.keyEnd], p.value, span); err != nil {
			return err
		}
		values += len(p.value)
	}
	return nil
}

// VisitBatch goes through the values in the body of the record at pos, which a [Batch] wrote.
func (l *Log) VisitBatch(pos Pos, body []byte, visit Visitor) error {
	for rest := body; len(rest) > 0; {
		key, value, after, ok := cutPair(rest)
		if !ok {
			return l.Damaged(pos, "a record's values do not add up to its length")
		}
		if err := visit(key, value, spanOf(pos, len(body)-len(after)-len(value), value)); err != nil {
			return err
		}
		rest = after
	}
	return nil
}

func cutPair(b []byte) (key, value, rest []byte, ok bool) {
	var lengths [2]uint64
	for i := range lengths {
		length, n := binary.Uvarint(b)
		if n <= 0 || length > uint64(len(b)) {
			return nil, nil, nil, false
		}
		lengths[i], b = length, b[n:]
	}
	end := lengths[0] + lengths[1]
	if end > uint64(len(b)) {
		return nil, nil, nil, false
	}
	return b[:lengths[0]], b[lengths[0]:end], b[end:], true
}
