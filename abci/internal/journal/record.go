package journal

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"

	"github.com/lifefin/lifefin/internal/txpool"
	"github.com/lifefin/lifefin/mempool"
)

// A group of changes is stored all or none. It takes one record or several, of which these mark the ends.
const (
	flagFirst = 1 << iota
	flagLast
	// flagSnapshot is on the records of a group that replaces all before it.
	flagSnapshot
	allFlags = flagFirst | flagLast | flagSnapshot
)

// hasOther is set in a change's kind if a second hash follows.
const hasOther = 0x80

var errMalformed = errors.New("it is no record of the mempool's changes")

type record struct {
	flags byte
	// height is the last block whose transactions had left the pool.
	height  int64
	changes []txpool.Change
}

func appendHeader(to []byte, flags byte, height int64) []byte {
	return binary.AppendUvarint(append(to, flags), uint64(height))
}

func appendChange(to []byte, c *txpool.Change) []byte {
	if c.Other == (mempool.Hash{}) {
		to = append(to, byte(c.Kind))
	} else {
		to = append(append(to, byte(c.Kind)|hasOther), c.Other[:]...)
	}
	if c.Kind == txpool.ChangeAdd {
		to = binary.AppendUvarint(binary.AppendUvarint(to, uint64(c.Gas)), uint64(len(c.Data)))
		return append(to, c.Data...)
	}
	to = append(to, c.Hash[:]...)
	if c.Kind == txpool.ChangeRemove {
		return to
	}
	return append(binary.AppendUvarint(to, uint64(len(c.Reason))), c.Reason...)
}

// decode keeps no reference to body.
func decode(body []byte) (record, error) {
	r := reader{rest: body}
	rec := record{flags: r.byte(), height: r.number()}
	for len(r.rest) > 0 && !r.failed {
		kind := r.byte()
		c := txpool.Change{Kind: txpool.ChangeKind(kind &^ hasOther)}
		if kind&hasOther != 0 {
			c.Other = r.hash()
		}
		switch c.Kind {
		case txpool.ChangeAdd:
			c.Gas = r.number()
			c.Data = bytes.Clone(r.take(r.number()))
			c.Hash, r.failed = mempool.Sum(c.Data), r.failed || len(c.Data) == 0
		case txpool.ChangeRemove:
			c.Hash = r.hash()
		case txpool.ChangeDrop, txpool.ChangePeerDrop:
			c.Hash = r.hash()
			c.Reason = string(r.take(r.number()))
		default:
			r.failed = true
		}
		rec.changes = append(rec.changes, c)
	}
	if r.failed || rec.flags&^allFlags != 0 {
		return record{}, errMalformed
	}
	return rec, nil
}

type reader struct {
	rest   []byte
	failed bool
}

func (r *reader) take(n int64) []byte {
	if n > int64(len(r.rest)) {
		r.failed = true
		return nil
	}
	out := r.rest[:n]
	r.rest = r.rest[n:]
	return out
}

func (r *reader) byte() byte {
	var b [1]byte
	copy(b[:], r.take(1))
	return b[0]
}

func (r *reader) hash() (hash mempool.Hash) {
	copy(hash[:], r.take(int64(len(hash))))
	return hash
}

func (r *reader) number() int64 {
	v, n := binary.Uvarint(r.rest)
	if n <= 0 || v > math.MaxInt64 {
		r.failed = true
		return 0
	}
	r.rest = r.rest[n:]
	return int64(v)
}
