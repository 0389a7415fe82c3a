package seglog

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"strconv"
	"strings"

	"github.com/lifefin/lifefin/internal/base/vfs"
)

// docs/storage.md describes these files byte by byte.
const (
	magic      = "lifefin\n"
	kindSize   = 16
	boundsName = "bounds"
	markName   = "mark"

	// labelSize covers what starts every file in every format: magic, kind and format.
	labelSize = len(magic) + kindSize + 4
	// segmentHeaderSize adds the segment's start, the start of the one before, a salt and a checksum.
	segmentHeaderSize = labelSize + 3*8 + 4
	// recordHeaderSize covers the length, the body's checksum, the synced offset and a checksum.
	recordHeaderSize = 16

	// maxSealed bounds what is read of a sealed file.
	maxSealed = 1 << 20
	// MaxRecord is the longest body.
	MaxRecord = 1 << 30
)

var order = binary.BigEndian

// DamageError means that something which had reached the disk is no longer there as it was written.
type DamageError struct {
	File   string
	Offset int64
	Cause  string
}

func (e *DamageError) Error() string {
	return fmt.Sprintf("%s is damaged at offset %d: %s", e.File, e.Offset, e.Cause)
}

// FormatError means that a file is intact, but of another kind or format.
type FormatError struct {
	File        string
	Found, Want Label
}

func (e *FormatError) Error() string {
	if e.Found.Kind != e.Want.Kind {
		return fmt.Sprintf("%s belongs to a %q store, not to a %q store", e.File, e.Found.Kind, e.Want.Kind)
	}
	return fmt.Sprintf("%s has %s format %d, and this release reads format %d", e.File, e.Found.Kind, e.Found.Format, e.Want.Format)
}

// Unreadable reports a [*DamageError] or a [*FormatError].
func Unreadable(err error) bool {
	return errors.As(err, new(*DamageError)) || errors.As(err, new(*FormatError))
}

// Label says what a file holds.
type Label struct {
	// Kind names the store, in up to 16 bytes.
	Kind string
	// Format rises with any change that an older release would misread.
	Format uint32
}

// Seal puts the label before content and a checksum after it.
func (l Label) Seal(content []byte) []byte {
	b := make([]byte, len(magic)+kindSize, labelSize+len(content)+4)
	copy(b[copy(b, magic):], l.Kind)
	b = append(order.AppendUint32(b, l.Format), content...)
	return order.AppendUint32(b, Checksum(b))
}

// Unseal returns the content that [Label.Seal] was given, or a [*DamageError] or [*FormatError].
func (l Label) Unseal(file string, b []byte) ([]byte, error) {
	end := len(b) - 4
	if end < labelSize || string(b[:len(magic)]) != magic || Checksum(b[:end]) != order.Uint32(b[end:]) {
		return nil, &DamageError{file, 0, "its header fails its checksum"}
	}
	found := Label{string(bytes.TrimRight(b[len(magic):][:kindSize], "\x00")), order.Uint32(b[labelSize-4:])}
	if found != l {
		return nil, &FormatError{file, found, l}
	}
	return b[labelSize:end], nil
}

// ReadFile returns the content of a sealed file.
func (l Label) ReadFile(path string) ([]byte, error) {
	b, err := vfs.ReadFile(vfs.For(path), path, maxSealed)
	if err != nil {
		return nil, err
	}
	return l.Unseal(path, b)
}

// WriteFile replaces a sealed file, atomically and to last.
func (l Label) WriteFile(path string, content []byte) error {
	return vfs.WriteFile(vfs.For(path), path, l.Seal(content))
}

// Encode gives the fields of a value in order, big-endian. Its type must have a fixed size.
func Encode[T any](value T) []byte {
	b, _ := binary.Append(nil, order, value) // it fails only for another type
	return b
}

// Decode undoes [Encode]. It reports false if b has another length.
func Decode[T any](b []byte) (value T, ok bool) {
	n, err := binary.Decode(b, order, &value)
	return value, err == nil && n == len(b)
}

// Load reads a sealed file that holds one encoded value.
func Load[T any](l Label, path string) (T, error) {
	content, err := l.ReadFile(path)
	value, ok := Decode[T](content)
	if err == nil && !ok {
		err = &DamageError{path, 0, "it has the wrong length"}
	}
	return value, err
}

type bounds struct{ First, Last Pos }

type segmentHeader struct {
	Start, Previous Pos
	Salt            uint64
}

func segmentName(start Pos) string { return fmt.Sprintf("seg-%016x.log", uint64(start)) }

func parseSegmentName(name string) (Pos, bool) {
	n, err := strconv.ParseUint(strings.TrimSuffix(strings.TrimPrefix(name, "seg-"), ".log"), 16, 62)
	return Pos(n), err == nil && name == segmentName(Pos(n))
}

type recordHeader struct {
	length, checksum uint32
	// synced is how much of the segment was known to be on disk when the record was written.
	synced uint32
}

// seal ties a header to its place. The salt is secret, so a client cannot put into a transaction
// what would pass for a record when a torn tail is searched.
func seal(header []byte, salt uint64, offset int64) uint32 {
	place := (salt + uint64(offset)) * 0x9e3779b97f4a7c15
	return crc32.Update(uint32(place>>32), castagnoli, header[:12])
}

func (h recordHeader) put(b []byte, salt uint64, offset int64) {
	order.PutUint32(b, h.length)
	order.PutUint32(b[4:], h.checksum)
	order.PutUint32(b[8:], h.synced)
	order.PutUint32(b[12:], seal(b, salt, offset))
}

func parseRecordHeader(b []byte, salt uint64, offset int64) (recordHeader, bool) {
	h := recordHeader{order.Uint32(b), order.Uint32(b[4:]), order.Uint32(b[8:])}
	plausible := h.length <= MaxRecord && h.synced >= uint32(segmentHeaderSize) && int64(h.synced) <= offset
	return h, plausible && order.Uint32(b[12:]) == seal(b, salt, offset)
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Checksum is CRC32C.
func Checksum(b []byte) uint32 { return crc32.Checksum(b, castagnoli) }
