// Package store lays an epoch out on a key-value store, and reads it back: for a restart, for the
// stream of commits, and to answer peers.
//
// A key is view (4 bytes), round (8), section (1), author (2), digest (32) and part (1), all
// big-endian, so writes come in nearly ascending order. Records of a whole view use the highest round.
package store

import (
	"crypto/sha256"
	"encoding/binary"
	"math"

	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// KV is the read side of a sorted key-value store.
type KV interface {
	// Get returns nil for a missing key. The caller may keep the value.
	Get(key []byte) ([]byte, error)
	// Scan visits keys in [from, to) until visit returns false. A key is valid only then. It reads
	// no values, so that a peer's request cannot make it read payloads that the answer leaves out.
	Scan(from, to []byte, visit func(key []byte) bool) error
	// Last returns the highest key, or nil.
	Last() ([]byte, error)
}

// Write is one record to put.
type Write struct{ Key, Value []byte }

type section uint8

const (
	sectionVertex section = iota + 1
	sectionRoundVote
	sectionFallback
	sectionDecision
	sectionCheckpoint
	sectionCommit
)

// The parts of a vertex. In Sailfish the certificate is written when the vertex enters the DAG.
const (
	partCert uint8 = iota
	partHead
	partPayload
	partEcho
	partEquivocation
)

const (
	wholeView = math.MaxUint64
	keySize   = 48
)

type key struct {
	view    uint32
	section section
	wire.Ref
	part uint8
}

func (k key) bytes() []byte {
	b := binary.BigEndian.AppendUint32(make([]byte, 0, keySize), k.view)
	b = append(binary.BigEndian.AppendUint64(b, k.Round), byte(k.section))
	b = append(binary.BigEndian.AppendUint16(b, uint16(k.Author)), k.Digest[:]...)
	return append(b, k.part)
}

func parseKey(b []byte) (key, bool) {
	if len(b) != keySize {
		return key{}, false
	}
	ref := wire.Ref{Round: binary.BigEndian.Uint64(b[4:]), Author: int(binary.BigEndian.Uint16(b[13:])), Digest: wire.Digest(b[15:47])}
	return key{binary.BigEndian.Uint32(b), section(b[12]), ref, b[47]}, true
}

func roundKey(view uint32, round uint64, s section) key {
	return key{view: view, section: s, Ref: wire.Ref{Round: round}}
}

func vertexKey(view uint32, r wire.Ref, part uint8) key { return key{view, sectionVertex, r, part} }

func fallbackKey(c wire.Claim, certified bool) key {
	k := roundKey(c.View, wholeView, sectionFallback)
	k.Author, k.part = c.Ref.Author, 2*uint8(c.Kind)
	if certified {
		k.part++
	}
	return k
}

func messageKey(m wire.Message) key {
	switch m := m.(type) {
	case *wire.Vertex:
		return vertexKey(m.View, m.Ref, partHead)
	case *wire.Cert:
		if m.Kind == wire.Echo {
			return vertexKey(m.View, m.Ref, partCert)
		}
		return fallbackKey(m.Claim, true)
	case *wire.Vote:
		switch m.Kind {
		case wire.Echo:
			return vertexKey(m.View, m.Ref, partEcho)
		case wire.Authored:
			return vertexKey(m.View, m.Ref, partEquivocation)
		case wire.Timeout, wire.NoVote:
			return key{m.View, sectionRoundVote, m.Ref, uint8(m.Kind)}
		}
		return fallbackKey(m.Claim, false)
	case *wire.Ballot:
		k := roundKey(m.View, wholeView, sectionFallback)
		k.Digest = sha256.Sum256(m.Bytes)
		return k
	}
	return roundKey(m.InView(), wholeView, sectionDecision)
}

// scan visits a view's keys from a key on.
func scan(kv KV, from key, visit func(key) bool) error {
	if from.view == math.MaxUint32 {
		return nil // only a peer's request can name it, and the range would wrap
	}
	return kv.Scan(from.bytes(), key{view: from.view + 1}.bytes(), func(raw []byte) bool {
		k, ok := parseKey(raw)
		return !ok || visit(k)
	})
}
