package journal

import (
	"bytes"
	"encoding/binary"
	"errors"

	"github.com/lifefin/lifefin/internal/base/varint"
	"github.com/lifefin/lifefin/mempool/internal/pool"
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
	changes []pool.Change
}

func appendHeader(to []byte, flags byte, height int64) []byte {
	return binary.AppendUvarint(append(to, flags), uint64(height))
}

func appendChange(to []byte, c *pool.Change) []byte {
	if c.Other == (pool.Hash{}) {
		to = append(to, byte(c.Kind))
	} else {
		to = append(append(to, byte(c.Kind)|hasOther), c.Other[:]...)
	}
	if c.Kind == pool.ChangeAdd {
		to = binary.AppendUvarint(binary.AppendUvarint(to, uint64(c.Gas)), uint64(len(c.Data)))
		return append(to, c.Data...)
	}
	to = append(to, c.Hash[:]...)
	if c.Kind == pool.ChangeRemove {
		return to
	}
	return append(binary.AppendUvarint(to, uint64(len(c.Reason))), c.Reason...)
}

// decode keeps no reference to body.
func decode(body []byte) (record, error) {
	r := &varint.Reader{Rest: body}
	rec := record{flags: readByte(r), height: r.Number()}
	for len(r.Rest) > 0 && !r.Failed {
		kind := readByte(r)
		c := pool.Change{Kind: pool.ChangeKind(kind &^ hasOther)}
		if kind&hasOther != 0 {
			c.Other = readHash(r)
		}
		switch c.Kind {
		case pool.ChangeAdd:
			c.Gas = r.Number()
			c.Data = bytes.Clone(r.Bytes())
			c.Hash, r.Failed = pool.Sum(c.Data), r.Failed || len(c.Data) == 0
		case pool.ChangeRemove:
			c.Hash = readHash(r)
		case pool.ChangeDrop, pool.ChangePeerDrop:
			c.Hash = readHash(r)
			c.Reason = string(r.Bytes())
		default:
			r.Failed = true
		}
		rec.changes = append(rec.changes, c)
	}
	if r.Failed || rec.flags&^allFlags != 0 {
		return record{}, errMalformed
	}
	return rec, nil
}

func readByte(r *varint.Reader) byte {
	var b [1]byte
	copy(b[:], r.Take(1))
	return b[0]
}

func readHash(r *varint.Reader) (hash pool.Hash) {
	copy(hash[:], r.Take(int64(len(hash))))
	return hash
}
