package index

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"os"
	"slices"

	"github.com/syndtr/goleveldb/leveldb"
	leveldberrors "github.com/syndtr/goleveldb/leveldb/errors"
	"github.com/syndtr/goleveldb/leveldb/iterator"
	"github.com/syndtr/goleveldb/leveldb/opt"
	"github.com/syndtr/goleveldb/leveldb/util"
)

// Page keys ascend with the height and are written once, so goleveldb need not rewrite old tables. For
// the same reason the tip is in a segment's last key, and not in one of its own.
const (
	format      = 1
	keyIdentity = "a"
	prefixPage  = 'p'
	pageKeySize = 17
	pageBytes   = 4 << 10
	saltBytes   = 16
)

var (
	errDamaged = errors.New("the event index is damaged: stop the node and delete its directory, and it is built again")
	errStale   = errors.New("it does not fit this node")
)

type disk struct {
	db   *leveldb.DB
	salt []byte
}

func (d *disk) newHasher() *hasher { return &hasher{salt: d.salt} }

// pageKey names the page of a segment whose highest term is last.
func pageKey(first int64, last term) []byte {
	key := binary.BigEndian.AppendUint64(append(make([]byte, 0, pageKeySize+1), prefixPage), uint64(first))
	return binary.BigEndian.AppendUint64(key, uint64(last))
}

func tipKey(first int64) []byte { return append(pageKey(first, math.MaxUint64), 't') }

// openDisk starts afresh if what it finds is damaged, or not an index of this chain's blocks.
func openDisk(dir string, source Source, events bool, log *slog.Logger) (*disk, tip, error) {
	d, last, err := loadDisk(dir, source, events)
	if errors.Is(err, errStale) || leveldberrors.IsCorrupted(err) {
		log.Warn("building the event index again from the blocks", "dir", dir, "cause", err)
		if err = os.RemoveAll(dir); err == nil {
			return loadDisk(dir, source, events)
		}
	}
	return d, last, err
}

func loadDisk(dir string, source Source, events bool) (*disk, tip, error) {
	db, err := leveldb.OpenFile(dir, &opt.Options{
		Compression: opt.NoCompression, DisableSeeksCompaction: true, CompactionTableSize: 16 * opt.MiB,
		// A write that was torn by a crash is dropped whole, and indexed again.
		DisableLargeBatchTransaction: true,
	})
	if err != nil {
		return nil, tip{}, err
	}
	d := &disk{db: db}
	var last tip
	if err = d.identify(events); err == nil {
		last, err = d.checkTip(source)
	}
	if err != nil {
		_ = db.Close() // the first error is the cause
		return nil, tip{}, err
	}
	return d, last, nil
}

func (d *disk) identify(events bool) error {
	want := fmt.Appendf(nil, "format = %d, events = %t\n", format, events)
	stored, err := d.db.Get([]byte(keyIdentity), nil)
	if errors.Is(err, leveldb.ErrNotFound) {
		stored = append(want, rand.Text()[:saltBytes]...) //nolint:gocritic // want keeps its length
		err = d.db.Put([]byte(keyIdentity), stored, &opt.WriteOptions{Sync: true})
	}
	if err != nil {
		return err
	}
	var same bool
	if d.salt, same = bytes.CutPrefix(stored, want); !same {
		have, _, _ := bytes.Cut(stored, []byte("\n"))
		return fmt.Errorf("%w: it was written with %.60q", errStale, have)
	}
	return nil
}

func (d *disk) checkTip(source Source) (tip, error) {
	pages := d.pages()
	defer pages.Release()
	if !pages.Last() {
		return tip{}, pages.Error()
	}
	if len(pages.Key()) != pageKeySize+1 || len(pages.Value()) < 8 {
		return tip{}, fmt.Errorf("%w: its last segment is incomplete", errStale)
	}
	last := tip{int64(binary.BigEndian.Uint64(pages.Value())), bytes.Clone(pages.Value()[8:])}
	if earliest, latest := source.Heights(); last.height >= earliest && last.height <= latest {
		header, err := source.Header(last.height)
		if err != nil || bytes.Equal(header.Hash(), last.hash) {
			return last, err
		}
	}
	return tip{}, fmt.Errorf("%w: the node does not hold its block %d", errStale, last.height)
}

// write stores a segment and its tip at once. A page holds, for each of its terms, the term, the length
// of its places in bytes, and the differences between them.
func (d *disk) write(s openSegment, last tip) error {
	postings := slices.Compact(s.sorted())
	batch := leveldb.MakeBatch(12 * len(postings))
	var page, places []byte
	for len(postings) > 0 {
		t, previous := postings[0].term, place(0)
		for places = places[:0]; len(postings) > 0 && postings[0].term == t; postings = postings[1:] {
			places, previous = binary.AppendUvarint(places, uint64(postings[0].place-previous)), postings[0].place
		}
		page = append(binary.AppendUvarint(binary.BigEndian.AppendUint64(page, uint64(t)), uint64(len(places))), places...)
		if len(postings) == 0 {
			batch.Put(pageKey(s.first, math.MaxUint64), page)
		} else if len(page) >= pageBytes {
			batch.Put(pageKey(s.first, t), page)
			page = page[:0]
		}
	}
	batch.Put(tipKey(s.first), append(binary.BigEndian.AppendUint64(nil, uint64(last.height)), last.hash...))
	// Synced, so that a power cut cannot lose a segment and keep a later one.
	return d.db.Write(batch, &opt.WriteOptions{Sync: true})
}

// prune deletes the segments before the one that holds a height.
func (d *disk) prune(height int64) error {
	const maxBatch = 1 << 12
	pages := d.pages()
	defer pages.Release()
	keep, ok := pages.atOrBefore(height)
	if !ok {
		return pages.Error()
	}
	var batch leveldb.Batch
	pruned := false
	for ok = pages.First(); ok && bytes.Compare(pages.Key(), pageKey(keep, 0)) < 0; ok = pages.Next() {
		pruned = true
		if batch.Delete(pages.Key()); batch.Len() == maxBatch {
			if err := d.db.Write(&batch, nil); err != nil {
				return err
			}
			batch.Reset()
		}
	}
	if err := errors.Join(pages.Error(), d.db.Write(&batch, nil)); err != nil || !pruned {
		return err
	}
	// goleveldb frees nothing until it compacts, nor while an iterator holds the old tables.
	pages.Release()
	return d.db.CompactRange(util.Range{Start: []byte{prefixPage}, Limit: pageKey(keep, 0)})
}

// pages reads a snapshot of the segments on disk.
type pages struct{ iterator.Iterator }

func (d *disk) pages() pages {
	return pages{d.db.NewIterator(util.BytesPrefix([]byte{prefixPage}), nil)}
}

// atOrBefore returns the first height of the last segment that starts at or before a height.
func (p pages) atOrBefore(height int64) (int64, bool) {
	if p.Seek(pageKey(height+1, 0)) {
		return p.firstHeight(p.Prev())
	}
	return p.firstHeight(p.Last())
}

// after returns the first height of the first segment that starts after a height.
func (p pages) after(height int64) (int64, bool) { return p.firstHeight(p.Seek(pageKey(height+1, 0))) }

func (p pages) firstHeight(valid bool) (int64, bool) {
	if !valid || len(p.Key()) < pageKeySize {
		return 0, false
	}
	return int64(binary.BigEndian.Uint64(p.Key()[1:])), true
}

func (p pages) segment(first int64) segment {
	return segment{first, func(t term) ([]place, error) {
		if at, ok := p.firstHeight(p.Seek(pageKey(first, t))); !ok || at != first || len(p.Key()) != pageKeySize {
			return nil, errors.Join(errDamaged, p.Error())
		}
		return findInPage(p.Value(), t)
	}}
}

func findInPage(page []byte, t term) ([]place, error) {
	for len(page) > 8 {
		size, n := binary.Uvarint(page[8:])
		if n <= 0 || size > uint64(len(page)-8-n) {
			return nil, errDamaged
		}
		found, encoded := term(binary.BigEndian.Uint64(page)) == t, page[8+n:][:size]
		if page = page[8+n+len(encoded):]; !found {
			continue
		}
		var places []place
		for at := place(0); len(encoded) > 0; encoded = encoded[n:] {
			var step uint64
			if step, n = binary.Uvarint(encoded); n <= 0 {
				return nil, errDamaged
			}
			at += place(step)
			places = append(places, at)
		}
		return places, nil
	}
	return nil, nil
}
