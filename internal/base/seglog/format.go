package seglog

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"strconv"
	"strings"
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

func (l Label) sealNumbers(numbers ...uint64) []byte {
	var content []byte
	for _, n := range numbers {
		content = order.AppendUint64(content, n)
	}
	return l.Seal(content)
}

func (l Label) unsealNumbers(file string, b []byte, numbers ...*uint64) error {
	content, err := l.Unseal(file, b)
	if err != nil {
		return err
	}
	if len(content) != 8*len(numbers) {
		return &DamageError{file, 0, "its header has the wrong length"}
	}
	for i, n := range numbers {
		*n = order.Uint64(content[8*i:])
	}
	return nil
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
