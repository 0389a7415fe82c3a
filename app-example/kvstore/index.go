package kvstore

import (
	"cmp"
	"encoding/binary"
	"errors"
	"maps"
	"path/filepath"
	"slices"

	"github.com/lifefin/lifefin/internal/base/kv"
	"github.com/lifefin/lifefin/internal/base/seglog"
)

// location says where an entry is. The zero location is no entry.
type location struct {
	// page is the low half of the page's number, which is enough to tell the log's pages apart.
	page         uint32
	offset, size uint32
}

// checkpoint says which pages the index covers, and what it holds. Every batch writes it, under the empty
// key, which no transaction can set.
type checkpoint struct {
	Tail, Head      uint64
	HeadLink        digest
	Keys, LiveBytes int64
}

var checkpointKey = []byte{}

func (s *store) openIndex(dir string) (err error) {
	s.index, err = kv.Open(filepath.Join(dir, "index"), kv.Options{
		Label: seglog.Label{Kind: "kvstore index", Format: 1}, Role: kv.Index, WriteBuffer: s.limits.indexBuffer, Cache: 16 << 20, Scattered: true,
	})
	return err
}

// find returns a key's latest entry, among the changes or else in the index.
func (s *store) find(changes map[string]location, key []byte) (location, error) {
	if at, changed := changes[string(key)]; changed {
		return at, nil
	}
	value, err := s.index.Get(key)
	if len(value) != 12 {
		return location{}, err
	}
	return location{binary.BigEndian.Uint32(value), binary.BigEndian.Uint32(value[4:]), binary.BigEndian.Uint32(value[8:])}, nil
}

// writeIndex takes the changes that have led to a state.
func (s *store) writeIndex(changes map[string]location, to *state) error {
	if len(changes) == 0 {
		return s.index.Err()
	}
	defer s.batch.Reset()
	var value [12]byte
	for _, key := range slices.Sorted(maps.Keys(changes)) { // in order, they are quicker to insert
		at := changes[key]
		for i, n := range [...]uint32{at.page, at.offset, at.size} {
			binary.BigEndian.PutUint32(value[4*i:], n)
		}
		s.batch.Put([]byte(key), value[:])
	}
	s.batch.Put(checkpointKey, seglog.Encode(checkpoint{to.tail, to.head, to.headLink, int64(to.keys), to.liveBytes}))
	return s.index.Write(&s.batch)
}

// resume returns the index's checkpoint if that lies on a run, whose later pages then bring it up to date.
// Otherwise it empties the index, which a power cut may have left ahead of the log.
func (s *store) resume(r run) (checkpoint, error) {
	value, err := s.index.Get(checkpointKey)
	if value == nil && err == nil {
		return checkpoint{}, nil
	}
	if at, ok := seglog.Decode[checkpoint](value); ok && at.Tail <= r.tail && r.tail < at.Head && at.Head <= r.head {
		if page, err := s.readPage(at.Head - 1); err != nil || page.headLink == at.HeadLink {
			return at, err
		}
	}
	return checkpoint{}, s.index.Reset(cmp.Or(err, errors.New("it does not fit the pages")))
}
