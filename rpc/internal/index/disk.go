package index

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/lifefin/lifefin/internal/base/kv"
	"github.com/lifefin/lifefin/internal/base/seglog"
)

var (
	label = seglog.Label{Kind: "events", Format: 2}
	order = binary.BigEndian
)

// span is the heights of a segment.
type span struct{ first, last int64 }

// header describes a stored segment.
type header struct {
	Last   int64
	Hash   [sha256.Size]byte // of the last block
	Salt   hasher
	Events bool
}

// headerKey is also before the keys of the segment's buckets, and after those of all earlier segments.
func headerKey(first int64) []byte { return order.AppendUint64(nil, uint64(first)) }

func bucketKey(first int64, bucket int) []byte { return append(headerKey(first), byte(bucket)) }

// errStale is the error of a segment that must be built again, though the store is sound.
var errStale = errors.New("the index does not fit this node")

// store writes a segment in one batch, so that a crash leaves all of it or none.
func (x *Index) store(s *openSegment) error {
	h := header{Last: s.last, Salt: x.salt, Events: x.events}
	copy(h.Hash[:], s.hash)
	var batch kv.Batch
	batch.Put(headerKey(s.first), seglog.Encode(h))
	for i, b := range &s.buckets {
		batch.Put(bucketKey(s.first, i), b.encoded)
	}
	return x.mending(func() error { return x.db.Write(&batch) })
}

// list returns the stored segments in order.
func (x *Index) list() (spans []span, _ error) {
	for from := []byte{}; from != nil; {
		var next []byte
		err := x.db.Scan(from, nil, func(key, value []byte) bool {
			// A crash may have left buckets of a segment that was being deleted.
			if len(key) == 8 && len(value) >= 8 {
				spans = append(spans, span{int64(order.Uint64(key)), int64(order.Uint64(value))})
				next = append(bucketKey(spans[len(spans)-1].first, buckets-1), 0)
			}
			return next == nil
		})
		if from = next; err != nil {
			return nil, err
		}
	}
	return spans, nil
}

func (x *Index) get(s span, key []byte) ([]byte, error) {
	value, err := x.db.Get(key)
	if err == nil && value == nil {
		err = fmt.Errorf("%w: the segment of heights %d to %d is missing", errStale, s.first, s.last)
	}
	return value, err
}

// adopt takes a segment's salt if its last block is the node's, and so all the blocks before that.
func (x *Index) adopt(s span) error {
	value, err := x.get(s, headerKey(s.first))
	if err != nil {
		return err
	}
	h, ok := seglog.Decode[header](value)
	if !ok || h.Events != x.events {
		return fmt.Errorf("%w: it was written with events = %t", errStale, h.Events)
	}
	if earliest, latest := x.source.Heights(); s.last >= earliest && s.last <= latest {
		block, err := x.source.Header(s.last)
		if err != nil {
			return err
		}
		if bytes.Equal(block.Hash(), h.Hash[:]) {
			x.salt = h.Salt
			return nil
		}
	}
	return fmt.Errorf("%w: the node does not hold the last block of the segment of heights %d to %d", errStale, s.first, s.last)
}
