package index

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"strings"

	"github.com/lifefin/lifefin/internal/base/seglog"
	"github.com/lifefin/lifefin/internal/base/vfs"
)

var (
	label      = seglog.Label{Kind: "events", Format: 1}
	headerSize = len(label.Seal(make([]byte, binary.Size(header{}))))
	order      = binary.BigEndian
)

// span is the heights of a segment, which name its file.
type span struct{ first, last int64 }

const nameFormat = "%019d-%019d.seg"

func (s span) name() string { return fmt.Sprintf(nameFormat, s.first, s.last) }

func parseName(name string) (s span, ok bool) {
	_, err := fmt.Sscanf(name, nameFormat, &s.first, &s.last)
	return s, err == nil && s.first > 0 && s.last >= s.first && s.last-s.first <= maxOffset && name == s.name()
}

// header starts a segment's file, and the buckets follow it.
type header struct {
	First, Last int64
	Hash        [sha256.Size]byte // of the last block
	Salt        hasher
	Events      bool
	// Buckets holds the offset after the header at which each ends, and then its checksum.
	Buckets [buckets * 8]byte
}

func (h *header) bucket(i int) (start, end int64, checksum uint32) {
	if i > 0 {
		start = int64(order.Uint32(h.Buckets[8*i-8:]))
	}
	return start, int64(order.Uint32(h.Buckets[8*i:])), order.Uint32(h.Buckets[8*i+4:])
}

func encodeSegment(s *openSegment, events bool) ([]byte, error) {
	h, size := header{First: s.first, Last: s.last, Salt: s.salt, Events: events}, 0
	copy(h.Hash[:], s.hash)
	for i, b := range &s.buckets {
		size += len(b.encoded)
		order.PutUint32(h.Buckets[8*i:], uint32(size))
		order.PutUint32(h.Buckets[8*i+4:], seglog.Checksum(b.encoded))
	}
	content, err := binary.Append(nil, order, &h)
	file := append(make([]byte, 0, headerSize+size), label.Seal(content)...)
	for _, b := range &s.buckets {
		file = append(file, b.encoded...)
	}
	return file, err
}

// segmentFile reads one segment, and checks all that it reads.
type segmentFile struct {
	io.ReaderAt
	path string
	size int64
	header
}

func (f *segmentFile) damage(offset int64, cause string) error {
	return &seglog.DamageError{File: f.path, Offset: offset, Cause: cause}
}

func (f *segmentFile) read(start, end int64) ([]byte, error) {
	if start > end || end > f.size {
		return nil, f.damage(f.size, "the file is cut short")
	}
	b := make([]byte, end-start)
	if n, err := f.ReadAt(b, start); n < len(b) {
		return nil, err
	}
	return b, nil
}

func (f *segmentFile) readHeader(want span) error {
	b, err := f.read(0, int64(headerSize))
	if err == nil {
		b, err = label.Unseal(f.path, b)
	}
	if err != nil {
		return err
	}
	f.First, f.Last, f.Hash = int64(order.Uint64(b)), int64(order.Uint64(b[8:])), [sha256.Size]byte(b[16:])
	f.Salt, f.Events, f.Buckets = hasher{order.Uint64(b[48:]), order.Uint64(b[56:])}, b[64] != 0, [buckets * 8]byte(b[65:])
	if got := (span{f.First, f.Last}); got != want {
		return f.damage(0, "it was written as "+got.name())
	}
	if _, end, _ := f.bucket(buckets - 1); int64(headerSize)+end != f.size {
		return f.damage(f.size, fmt.Sprintf("the file has %d bytes, but %d were written", f.size, int64(headerSize)+end))
	}
	return nil
}

func (f *segmentFile) find(t term) ([]place, error) {
	start, end, checksum := f.bucket(t.bucket())
	start, end = start+int64(headerSize), end+int64(headerSize)
	b, err := f.read(start, end)
	if err != nil {
		return nil, err
	}
	if seglog.Checksum(b) != checksum {
		return nil, f.damage(start, "a bucket fails its checksum")
	}
	places, err := findInBucket(b, t)
	if err != nil {
		return nil, f.damage(start, err.Error())
	}
	return places, nil
}

var errStale = errors.New("it does not fit this node")

// unusable reports an error that building the segment again would cure.
func unusable(err error) bool {
	_, damaged := errors.AsType[*seglog.DamageError](err)
	_, otherFormat := errors.AsType[*seglog.FormatError](err)
	return damaged || otherFormat || errors.Is(err, errStale) || errors.Is(err, fs.ErrNotExist) || errors.Is(err, vfs.ErrIO)
}

// disk is the directory. Files are open only while they are read or written.
type disk struct {
	dir    string
	fs     vfs.FS
	lock   io.Closer
	salt   hasher
	events bool
}

func openDisk(dir string, events bool) (d *disk, err error) {
	var salt [16]byte
	_, _ = rand.Read(salt[:]) // it never fails
	d = &disk{dir: dir, fs: vfs.For(dir), salt: hasher{order.Uint64(salt[:]), order.Uint64(salt[8:])}, events: events}
	if err = vfs.MkdirAll(d.fs, dir); err == nil {
		d.lock, err = vfs.Lock(dir)
	}
	return d, err
}

func (d *disk) path(s span) string { return filepath.Join(d.dir, s.name()) }

// list returns the segments in order, and deletes the drafts that a crash has left.
func (d *disk) list() (spans []span, _ error) {
	entries, err := d.fs.ReadDir(d.dir)
	for _, entry := range entries {
		name, draft := strings.CutSuffix(entry.Name(), ".new")
		if s, ok := parseName(name); ok && draft {
			err = errors.Join(err, d.fs.Remove(filepath.Join(d.dir, entry.Name())))
		} else if ok {
			spans = append(spans, s)
		}
	}
	return spans, err
}

func (d *disk) write(s *openSegment) error {
	content, err := encodeSegment(s, d.events)
	if err != nil {
		return err
	}
	return vfs.WriteFile(d.fs, d.path(s.span), content)
}

func (d *disk) remove(s span) error {
	if err := d.fs.Remove(d.path(s)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

func (d *disk) read(s span, use func(*segmentFile) error) error {
	file, err := d.fs.Open(d.path(s))
	if err != nil {
		return err
	}
	defer file.Close() //nolint:errcheck // it was only read
	f := &segmentFile{ReaderAt: file, path: d.path(s)}
	if f.size, err = file.Size(); err != nil {
		return err
	}
	if err := f.readHeader(s); err != nil {
		return err
	}
	if f.Events != d.events {
		return fmt.Errorf("%w: %s was written with events = %t", errStale, f.path, f.Events)
	}
	return use(f)
}

func (d *disk) find(s span, t term) (places []place, err error) {
	err = d.read(s, func(f *segmentFile) (err error) {
		if f.Salt != d.salt {
			return fmt.Errorf("%w: %s belongs to another index", errStale, f.path)
		}
		places, err = f.find(t)
		return err
	})
	return places, err
}

// adopt takes a segment's salt if its last block is the node's, and so all the blocks before that.
func (d *disk) adopt(s span, source Source) error {
	return d.read(s, func(f *segmentFile) error {
		if earliest, latest := source.Heights(); s.last >= earliest && s.last <= latest {
			header, err := source.Header(s.last)
			if err != nil {
				return err
			}
			if bytes.Equal(header.Hash(), f.Hash[:]) {
				d.salt = f.Salt
				return nil
			}
		}
		return fmt.Errorf("%w: the node does not hold the last block of %s", errStale, f.path)
	})
}
