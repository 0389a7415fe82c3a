package index

import (
	"encoding/binary"
	"errors"
	"slices"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/dchest/siphash"
)

// term is the hash of something that can be looked up. It is salted, so nobody can aim at a collision.
type term uint64

// kind keeps the terms of different things apart.
type kind byte

const (
	blockHash  kind = iota + 1
	txCount         // once for each block with transactions, whose number stands in for the tx
	txValue         // an attribute with its value, at its event
	txTag           // an attribute with any value, once for each block
	blockValue      // the same two for the block's own events
	blockTag
)

// hasher is a SipHash key: the index's salt, or a key that is derived from it for one tag.
type hasher [2]uint64

func (h hasher) forTag(k kind, tag string) hasher {
	a, b := siphash.Hash128(h[0], h[1], append([]byte{byte(k)}, tag...))
	return hasher{a, b}
}

func (h hasher) sum(value []byte) term { return term(siphash.Hash(h[0], h[1], value)) }

func (h hasher) of(k kind, tag, value string) term { return h.forTag(k, tag).sum([]byte(value)) }

// place packs a block's offset in its segment, a transaction and an event, so that places sort in the
// chain's order.
type place uint64

const (
	fieldBits = 24
	fieldMask = 1<<fieldBits - 1
	maxOffset = 1<<(64-2*fieldBits) - 2 // cutBlock adds 1
)

func (p place) offset() int64 { return int64(p >> (2 * fieldBits)) }
func (p place) tx() uint32    { return uint32(p>>fieldBits) & fieldMask }
func (p place) event() int    { return int(p & fieldMask) }

const buckets = 256

func (t term) bucket() int { return int(t % buckets) }

// bucket holds postings in the chain's order, already as they will be on disk, so nothing is ever sorted.
type bucket struct {
	encoded []byte
	// These are the last posting's.
	term   term
	offset int64
}

func (b *bucket) add(t term, offset int64, tx, event int) {
	step, out := uint64(offset-b.offset)<<1, b.encoded
	if t == b.term {
		out = binary.AppendUvarint(out, step)
	} else {
		out = binary.BigEndian.AppendUint64(binary.AppendUvarint(out, step|1), uint64(t))
	}
	b.encoded = binary.AppendUvarint(binary.AppendUvarint(out, uint64(min(tx, fieldMask))), uint64(min(event, fieldMask)))
	b.term, b.offset = t, offset
}

var errPosting = errors.New("a posting is malformed")

// findInBucket returns a term's places, ascending and without repeats.
func findInBucket(encoded []byte, want term) (places []place, _ error) {
	var t term
	var offset uint64
	for len(encoded) > 0 {
		step, n := binary.Uvarint(encoded)
		if offset += step >> 1; n <= 0 || offset > maxOffset || len(encoded) < n+int(step&1)*8 {
			return nil, errPosting
		}
		if encoded = encoded[n:]; step&1 == 1 {
			t, encoded = term(binary.BigEndian.Uint64(encoded)), encoded[8:]
		}
		at := place(offset)
		for range 2 {
			field, n := binary.Uvarint(encoded)
			if n <= 0 || field > fieldMask {
				return nil, errPosting
			}
			at, encoded = at<<fieldBits|place(field), encoded[n:]
		}
		if t == want && (len(places) == 0 || at > places[len(places)-1]) {
			places = append(places, at)
		}
	}
	return places, nil
}

// openSegment takes the postings of a run of blocks.
type openSegment struct {
	span
	// hash is the last block's.
	hash     []byte
	postings int
	buckets  [buckets]bucket

	salt      hasher
	tags      map[tagName]*tag
	tagBytes  int
	byOrdinal [64]*tag // transactions mostly have the tags of the one before, in the same order
	value     []byte
}

type tagName struct {
	kind       kind
	event, key string
}

type tag struct {
	tagName
	values hasher
	exists term
	// height is the last in which the tag occurred.
	height int64
}

// newSegment starts a segment, with room for as much as the one before held, if there was one.
func newSegment(salt hasher, first int64, before *openSegment) *openSegment {
	s := &openSegment{span: span{first: first}, salt: salt, tags: make(map[tagName]*tag)}
	if before != nil {
		for i, b := range &before.buckets {
			s.buckets[i].encoded = make([]byte, 0, len(b.encoded)+len(b.encoded)/4)
		}
	}
	return s
}

func (s *openSegment) add(t term, tx, event int) {
	s.buckets[t.bucket()].add(t, s.last-s.first, tx, event)
	s.postings++
}

// addBlock takes a later block. Its results are nil if events are not indexed.
func (s *openSegment) addBlock(height int64, hash []byte, results *abcitypes.ResponseFinalizeBlock) {
	s.last, s.hash = height, hash
	s.add(s.salt.forTag(blockHash, "").sum(hash), 0, 0)
	s.addEvents(blockValue, blockTag, 0, results.GetEvents())
	for tx, result := range results.GetTxResults() {
		s.addEvents(txValue, txTag, tx, result.GetEvents())
	}
	if n := len(results.GetTxResults()); n > 0 {
		s.add(s.salt.of(txCount, "", ""), n, 0)
	}
}

func (s *openSegment) addEvents(valueKind, tagKind kind, tx int, events []abcitypes.Event) {
	ordinal := 0
	for i := range events {
		event := &events[i]
		for j := range event.Attributes {
			attribute := &event.Attributes[j]
			if !indexed(event, attribute) {
				continue
			}
			guess := &s.byOrdinal[ordinal%len(s.byOrdinal)]
			ordinal++
			t := *guess
			if t == nil || t.kind != valueKind || t.key != attribute.Key || t.event != event.Type {
				t = s.tag(tagName{valueKind, event.Type, attribute.Key}, tagKind)
				*guess = t
			}
			if t.height != s.last {
				t.height = s.last
				s.add(t.exists, 0, 0)
			}
			s.value = append(s.value[:0], attribute.Value...)
			s.add(t.values.sum(s.value), tx, i)
		}
	}
}

func (s *openSegment) tag(name tagName, tagKind kind) *tag {
	const maxTagBytes, overhead = 1 << 20, 200
	t := s.tags[name]
	if t == nil {
		text := name.event + "." + name.key
		if s.tagBytes += len(text) + overhead; s.tagBytes > maxTagBytes {
			clear(s.tags)
			s.tagBytes = len(text) + overhead
		}
		t = &tag{tagName: name, values: s.salt.forTag(name.kind, text), exists: s.salt.of(tagKind, text, "")}
		s.tags[name] = t
	}
	return t
}

func indexed(event *abcitypes.Event, attribute *abcitypes.EventAttribute) bool {
	return attribute.Index && event.Type != "" && attribute.Key != ""
}

// segment is a run of blocks, in memory or on disk.
type segment struct {
	span
	// find returns a term's places, ascending and without repeats.
	find func(term) ([]place, error)
}

// findAll returns the places that all the terms share.
func (s segment) findAll(terms []term) ([]place, error) {
	shared, err := s.find(terms[0])
	for _, t := range terms[1:] {
		if err != nil || len(shared) == 0 {
			break
		}
		var others []place
		others, err = s.find(t)
		shared = slices.DeleteFunc(shared, func(p place) bool {
			_, found := slices.BinarySearch(others, p)
			return !found
		})
	}
	return shared, err
}
