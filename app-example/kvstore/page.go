package kvstore

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
)

type digest = [sha256.Size]byte

var errFraming = errors.New("a length is cut short, or runs past the end")

// link returns the link of the page that follows another.
func link(before digest, page []byte) (after digest) {
	h := sha256.New()
	h.Write(before[:])
	h.Write(page)
	h.Sum(after[:0])
	return after
}

// run names the pages of a state: the numbers from tail up to head, and the links at those two places.
// Numbers are local to a node.
type run struct {
	tail, head         uint64
	tailLink, headLink digest
}

func (r run) appHash() []byte {
	sum := link(r.tailLink, r.headLink[:])
	return sum[:]
}

// appendItem adds an entry to a page, or a page to a snapshot's chunk.
func appendItem(list, item []byte) []byte {
	return append(binary.AppendUvarint(list, uint64(len(item))), item...)
}

// eachItem visits the items in list[from:], with their offsets in list.
func eachItem(list []byte, from int, visit func(offset int, item []byte) error) error {
	for from < len(list) {
		size, n := binary.Uvarint(list[from:])
		if from += n; n <= 0 || size > uint64(len(list)-from) {
			return errFraming
		}
		if err := visit(from, list[from:][:size]); err != nil {
			return err
		}
		from += int(size)
	}
	return nil
}

// pageHeight returns the height that wrote a page, and where its entries start.
func pageHeight(page []byte) (height int64, start int) {
	number, n := binary.Uvarint(page)
	return int64(number), n
}

// eachEntry visits the entries of the page with that number.
func eachEntry(number uint64, page []byte, visit func(tx, location) error) error {
	_, start := pageHeight(page)
	if start <= 0 {
		return errFraming
	}
	return eachItem(page, start, func(offset int, entry []byte) error {
		t, fail := parseTx(entry)
		if fail != nil {
			return errors.New(fail.log)
		}
		return visit(t, location{uint32(number), uint32(offset), uint32(len(entry))})
	})
}

// record is what the log holds.
type record struct {
	// height is 0 if more of the block follows.
	height int64
	run
	// page has the number head-1. It is empty if the block added none.
	page []byte
}

const recordHeaderBytes = 3*8 + 2*sha256.Size

func (r *record) appendHeader(b []byte) []byte {
	for _, n := range [...]uint64{uint64(r.height), r.tail, r.head} {
		b = binary.BigEndian.AppendUint64(b, n)
	}
	return append(append(b, r.tailLink[:]...), r.headLink[:]...)
}

func parseRecord(b []byte) (record, error) {
	if len(b) < recordHeaderBytes {
		return record{}, errors.New("a record is too short")
	}
	number := func(i int) uint64 { return binary.BigEndian.Uint64(b[8*i:]) }
	r := record{int64(number(0)), run{number(1), number(2), digest(b[24:]), digest(b[24+sha256.Size:])}, b[recordHeaderBytes:]}
	if r.height < 0 || r.tail > r.head || r.head == 0 && len(r.page) > 0 {
		return record{}, errors.New("a record's numbers are impossible")
	}
	return r, nil
}
