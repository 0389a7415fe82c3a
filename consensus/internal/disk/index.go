package disk

import (
	"encoding/binary"
	"errors"
	"os"
	"slices"
	"sort"
	"strings"
	"sync"

	"github.com/google/btree"

	"github.com/lifefin/lifefin/internal/base/seglog"
)

// sizes are the most entries in memory, and the entries in a page.
type sizes struct{ memory, page int }

var defaultSizes = sizes{memory: 1 << 15, page: 256}

const (
	// scanStep is how many entries a scan takes from memory at a time.
	scanStep  = 64
	spanBytes = 16
)

type entry struct {
	key  string
	span seglog.Span
}

// page is a record of the scratch log, with the sorted entries from first to last.
type page struct {
	first, last string
	pos         seglog.Pos
}

// index maps keys to their latest values' places. Open builds it anew. Keys nearly ascend, so when memory
// is full its lower half moves to a run of pages on disk, which is seldom read and hardly overlaps the
// others. The key that is rewritten most, the checkpoint's, is among the highest and stays in memory.
type index struct {
	dir   string
	sizes sizes
	fail  func(error)

	mu      sync.RWMutex
	memory  *btree.BTreeG[entry]
	runs    [][]page // oldest first; a run never changes
	scratch *seglog.Log
}

func newIndex(dir string, sizes sizes, fail func(error)) *index {
	return &index{dir: dir, sizes: sizes, fail: fail, memory: btree.NewG(16, func(a, b entry) bool { return a.key < b.key })}
}

// put needs mu, once there are readers.
func (x *index) put(key, _ []byte, span seglog.Span) error {
	x.memory.ReplaceOrInsert(entry{string(key), span})
	if x.memory.Len() < x.sizes.memory {
		return nil
	}
	err := x.spill()
	if err != nil {
		x.fail(err)
	}
	return err
}

func (x *index) spill() (err error) {
	if x.scratch == nil {
		options := seglog.Options{Label: seglog.Label{Kind: "dag scratch", Format: 1}, SegmentBytes: 1 << 30, OnFailure: x.fail}
		if x.scratch, err = seglog.Open(x.dir, options); err != nil {
			return err
		}
	}
	lower := make([]entry, 0, x.sizes.memory/2)
	x.memory.Ascend(func(e entry) bool {
		lower = append(lower, e)
		return len(lower) < cap(lower)
	})
	var run []page
	var batch seglog.Batch
	spans := make([]byte, 0, spanBytes*x.sizes.page)
	for entries := range slices.Chunk(lower, x.sizes.page) {
		batch.Reset()
		for i, e := range entries {
			span := binary.BigEndian.AppendUint64(spans[i*spanBytes:i*spanBytes], uint64(e.span.Pos))
			batch.Put([]byte(e.key), binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(span, e.span.Length), e.span.Checksum))
		}
		pos, err := batch.AppendTo(x.scratch)
		if err != nil {
			return err
		}
		run = append(run, page{entries[0].key, entries[len(entries)-1].key, pos})
	}
	x.runs = append(x.runs, run)
	for range lower {
		x.memory.DeleteMin()
	}
	return nil
}

// read appends a page's entries from low to high.
func (x *index) read(to []entry, p page, low, high string) ([]entry, error) {
	body, err := x.scratch.Read(p.pos)
	if err != nil {
		return nil, err
	}
	err = x.scratch.VisitBatch(p.pos, body, func(key, span []byte, _ seglog.Span) error {
		if len(span) != spanBytes {
			return x.scratch.Damaged(p.pos, "an entry has the wrong length")
		}
		if string(key) >= low && string(key) <= high {
			to = append(to, entry{string(key), seglog.Span{
				Pos: seglog.Pos(binary.BigEndian.Uint64(span)), Length: binary.BigEndian.Uint32(span[8:]), Checksum: binary.BigEndian.Uint32(span[12:]),
			}})
		}
		return nil
	})
	return to, err
}

// seek returns a run's first page that ends at or after key.
func seek(run []page, key string) (page, bool) {
	if run[len(run)-1].last < key {
		return page{}, false
	}
	return run[sort.Search(len(run), func(i int) bool { return run[i].last >= key })], true
}

func (x *index) get(key string) (seglog.Span, bool, error) {
	x.mu.RLock()
	e, found := x.memory.Get(entry{key: key})
	runs := x.runs
	x.mu.RUnlock()
	if found {
		return e.span, true, nil
	}
	for _, run := range slices.Backward(runs) {
		if p, ok := seek(run, key); ok && p.first <= key {
			if entries, err := x.read(nil, p, key, key); err != nil {
				return seglog.Span{}, false, err
			} else if len(entries) > 0 {
				return entries[0].span, true, nil
			}
		}
	}
	return seglog.Span{}, false, nil
}

// from returns the first entries at or after a key, and none only at the end.
func (x *index) from(key string) (entries []entry, err error) {
	x.mu.RLock()
	x.memory.AscendGreaterOrEqual(entry{key: key}, func(e entry) bool {
		entries = append(entries, e)
		return len(entries) < scanStep
	})
	runs := x.runs
	x.mu.RUnlock()
	if len(entries) == 0 {
		return nil, nil // the highest key is always in memory
	}

	// Up to high, one page of each run holds all that the run has.
	high := entries[len(entries)-1].key
	var pages []page
	for _, run := range slices.Backward(runs) {
		if p, ok := seek(run, key); ok && p.first <= high {
			pages, high = append(pages, p), min(high, p.last)
		}
	}
	entries = slices.DeleteFunc(entries, func(e entry) bool { return e.key > high })
	for _, p := range pages {
		if p.first <= high {
			if entries, err = x.read(entries, p, key, high); err != nil {
				return nil, err
			}
		}
	}
	// The newest of a key's entries came first.
	slices.SortStableFunc(entries, func(a, b entry) int { return strings.Compare(a.key, b.key) })
	return slices.CompactFunc(entries, func(a, b entry) bool { return a.key == b.key }), nil
}

func (x *index) last() []byte {
	x.mu.RLock()
	defer x.mu.RUnlock()
	if e, ok := x.memory.Max(); ok {
		return []byte(e.key)
	}
	return nil
}

func (x *index) removeScratch() error { return os.RemoveAll(x.dir) }

func (x *index) close() error {
	if x.scratch == nil {
		return nil
	}
	return errors.Join(x.scratch.Close(), x.removeScratch())
}
