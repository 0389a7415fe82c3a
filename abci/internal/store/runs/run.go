package runs

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"math/rand/v2"
	"path/filepath"
	"sort"

	"github.com/lifefin/lifefin/internal/base/seglog"
	"github.com/lifefin/lifefin/internal/base/vfs"
)

// A run's file is a row of pages. Each has entries, zeros to fill it, and a checksum.
const (
	pageBytes   = 2048
	pageEntries = (pageBytes - 4) / entryBytes
	// bufferPages is how much a merge reads or writes at a time.
	bufferPages = 32
	// syncPages keeps a long merge from leaving so much to write that the logs' syncs wait behind it.
	syncPages = 4096
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// listing describes a run in the manifest.
type listing struct {
	ID, Tier, Count uint64
	// First and Last are the extremes of the keys' first word, and High the highest of the values'.
	First, Last, High uint64
}

// run is a sorted file that never changes.
type run struct {
	listing
	path string
	file vfs.File
	busy bool // a merge is reading it
}

func runName(id uint64) string { return fmt.Sprintf("%016x.run", id) }

func (r *run) pages() int64 { return int64((r.Count + pageEntries - 1) / pageEntries) }

// checksum ties a page to its run and place.
func (r *run) checksum(page []byte, number int64) uint32 {
	return crc32.Update(uint32(r.ID)+uint32(number), castagnoli, page[:pageBytes-4])
}

func (r *run) damage(page int64, cause string) error {
	return &seglog.DamageError{File: r.path, Offset: page * pageBytes, Cause: cause}
}

func (t *Table) openRun(l listing) (*run, error) {
	r := &run{listing: l, path: filepath.Join(t.dir, runName(l.ID))}
	var err error
	if r.file, err = t.fs.Open(r.path); errors.Is(err, fs.ErrNotExist) {
		return nil, r.damage(0, "the file is missing")
	} else if err != nil {
		return nil, err
	}
	size, err := r.file.Size()
	if err == nil && (size != r.pages()*pageBytes || r.Count == 0 || r.Count > uint64(size)) {
		err = r.damage(size/pageBytes, "the file has the wrong size")
	}
	if err != nil {
		return nil, errors.Join(err, r.file.Close())
	}
	return r, nil
}

// read fills buffer with whole pages, from that one on, and checks them.
func (r *run) read(buffer []byte, first int64) error {
	if _, err := r.file.ReadAt(buffer, first*pageBytes); errors.Is(err, io.EOF) {
		return r.damage(first, "the file is cut short")
	} else if err != nil {
		return err
	}
	for number := first; len(buffer) > 0; number, buffer = number+1, buffer[pageBytes:] {
		if r.checksum(buffer, number) != order.Uint32(buffer[pageBytes-4:]) {
			return r.damage(number, "a page fails its checksum")
		}
	}
	return nil
}

// find guesses a key's page from its first word. It halves the range at every third step, so that keys
// which are bunched, by chance or on purpose, cost at most three times a binary search.
func (r *run) find(key Key, page []byte) (Value, bool, error) {
	low, high, lowWord, highWord := int64(0), r.pages()-1, r.First, r.Last
	for step := 1; low <= high && lowWord <= key[0] && key[0] <= highWord; step++ {
		share := 0.5
		if step%3 != 0 {
			share = float64(key[0]-lowWord) / (float64(highWord-lowWord) + 1)
		}
		number := min(low+int64(share*float64(high-low+1)), high)
		if err := r.read(page, number); err != nil {
			return Value{}, false, err
		}
		var e Entry
		count := int(min(pageEntries, r.Count-uint64(number)*pageEntries))
		at, found := sort.Find(count, func(i int) int {
			e.parse(page[i*entryBytes:])
			return key.compare(&e.Key)
		})
		e.parse(page[min(at, count-1)*entryBytes:])
		switch {
		case found:
			return e.Value, true, nil
		case at == 0:
			high, highWord = number-1, e.Key[0]
		case at == count:
			low, lowWord = number+1, e.Key[0]
		default:
			return Value{}, false, nil
		}
	}
	return Value{}, false, nil
}

// cursor reads a run in order.
type cursor struct {
	Entry
	run    *run
	next   uint64
	buffer []byte
}

// advance reports false at the end.
func (c *cursor) advance() (bool, error) {
	if c.next == c.run.Count {
		return false, nil
	}
	page, slot := int64(c.next/pageEntries), c.next%pageEntries
	if slot == 0 && page%bufferPages == 0 {
		if err := c.run.read(c.buffer[:min(bufferPages, c.run.pages()-page)*pageBytes], page); err != nil {
			return false, err
		}
	}
	c.parse(c.buffer[page%bufferPages*pageBytes+int64(slot)*entryBytes:])
	c.next++
	return true, nil
}

// builder writes a run from ascending entries.
type builder struct {
	*run
	buffer  []byte
	written int64 // pages
}

// build makes a run of what fill adds. It returns nil if that is nothing.
func (t *Table) build(tier uint64, fill func(*builder) error) (*run, error) {
	r := &run{listing: listing{ID: rand.Uint64(), Tier: tier}}
	r.path = filepath.Join(t.dir, runName(r.ID))
	var err error
	if r.file, err = t.fs.Create(r.path); err != nil {
		return nil, err
	}
	b := &builder{run: r, buffer: make([]byte, bufferPages*pageBytes)}
	if err = fill(b); err == nil {
		err = b.flush()
	}
	if err == nil {
		err = r.file.Sync()
	}
	if err == nil {
		err = t.fs.SyncDir(t.dir)
	}
	if err != nil || r.Count == 0 {
		return nil, errors.Join(err, t.discard(r))
	}
	return r, nil
}

func (t *Table) discard(r *run) error { return errors.Join(r.file.Close(), t.fs.Remove(r.path)) }

func (b *builder) add(e *Entry) error {
	if b.Count == 0 {
		b.First = e.Key[0]
	}
	b.Last, b.High = e.Key[0], max(b.High, e.Value[0])
	e.put(b.buffer[b.Count/pageEntries%bufferPages*pageBytes+b.Count%pageEntries*entryBytes:])
	if b.Count++; b.Count%(pageEntries*bufferPages) == 0 {
		return b.flush()
	}
	return nil
}

func (b *builder) flush() error {
	filled, offset := b.buffer[:(b.pages()-b.written)*pageBytes], b.written*pageBytes
	for page := filled; len(page) > 0; page, b.written = page[pageBytes:], b.written+1 {
		order.PutUint32(page[pageBytes-4:], b.checksum(page, b.written))
	}
	err := b.file.WriteAt([][]byte{filled}, offset)
	if clear(filled); err == nil && b.written > 0 && b.written%syncPages == 0 {
		return b.file.Sync()
	}
	return err
}
