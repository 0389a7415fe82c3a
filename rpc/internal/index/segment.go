package index

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"slices"

	abcitypes "github.com/cometbft/cometbft/abci/types"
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

type hasher struct {
	salt, buffer []byte
}

func (h *hasher) of(k kind, tag, value string) term {
	b := append(append(h.buffer[:0], h.salt...), byte(k))
	h.buffer = append(append(binary.AppendUvarint(b, uint64(len(tag))), tag...), value...)
	sum := sha256.Sum256(h.buffer)
	return term(binary.BigEndian.Uint64(sum[:]))
}

// place packs a block's offset in its segment, a transaction and an event, so that places sort in the
// chain's order.
type place uint64

const (
	fieldBits = 24
	fieldMask = 1<<fieldBits - 1
)

func (p place) offset() int64 { return int64(p >> (2 * fieldBits)) }
func (p place) tx() uint32    { return uint32(p>>fieldBits) & fieldMask }
func (p place) event() int    { return int(p & fieldMask) }

type posting struct {
	term  term
	place place
}

// openSegment holds the newest blocks' postings, in the chain's order. It is only ever appended to, so
// a copy of the struct is a snapshot.
type openSegment struct {
	first    int64
	postings []posting
}

func (s *openSegment) add(t term, height int64, tx, event int) {
	at := place(height-s.first)<<(2*fieldBits) | place(tx)<<fieldBits | place(min(event, fieldMask))
	s.postings = append(s.postings, posting{t, at})
}

func (s *openSegment) addResults(terms *hasher, height int64, results *abcitypes.ResponseFinalizeBlock) {
	// Most attributes repeat their tag's last value, whose hash is then at hand.
	type seen struct {
		tag, value string
		term       term
	}
	tags := make(map[[2]string]*seen)
	addEvents := func(valueKind, tagKind kind, tx int, events []abcitypes.Event) {
		for i, event := range events {
			for _, attribute := range event.Attributes {
				if !indexed(event, attribute) {
					continue
				}
				name := [2]string{event.Type, attribute.Key}
				last, known := tags[name]
				if !known {
					last = &seen{tag: event.Type + "." + attribute.Key}
					tags[name] = last
					s.add(terms.of(tagKind, last.tag, ""), height, 0, 0)
				}
				if !known || last.value != attribute.Value {
					last.value, last.term = attribute.Value, terms.of(valueKind, last.tag, attribute.Value)
				}
				s.add(last.term, height, tx, i)
			}
		}
	}
	addEvents(blockValue, blockTag, 0, results.Events)
	clear(tags)
	for tx, result := range results.TxResults {
		addEvents(txValue, txTag, tx, result.GetEvents())
	}
	if n := len(results.TxResults); n > 0 {
		s.add(terms.of(txCount, "", ""), height, n, 0)
	}
}

// sorted returns a copy of the postings, by term and then by place. Terms are uniform, so dealing them
// out by their first bits leaves little to compare, and keeps a common term's places in order.
func (s openSegment) sorted() []posting {
	const bits = 16
	next := make([]int32, 1<<bits+1)
	for _, p := range s.postings {
		next[p.term>>(64-bits)+1]++
	}
	for i := 1; i < len(next); i++ {
		next[i] += next[i-1]
	}
	sorted := make([]posting, len(s.postings))
	for _, p := range s.postings {
		sorted[next[p.term>>(64-bits)]] = p
		next[p.term>>(64-bits)]++
	}
	start := int32(0)
	for _, end := range next {
		slices.SortStableFunc(sorted[start:end], func(a, b posting) int { return cmp.Compare(a.term, b.term) })
		start = end
	}
	return sorted
}

func indexed(event abcitypes.Event, attribute abcitypes.EventAttribute) bool {
	return attribute.Index && event.Type != "" && attribute.Key != ""
}

// segment is a run of blocks, in memory or on disk.
type segment struct {
	first int64
	// find returns a term's places, ascending and without repeats.
	find func(term) ([]place, error)
}

func (s openSegment) segment() segment {
	return segment{s.first, func(t term) ([]place, error) {
		var places []place
		for _, p := range s.postings {
			if p.term == t {
				places = append(places, p.place)
			}
		}
		return slices.Compact(places), nil
	}}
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
