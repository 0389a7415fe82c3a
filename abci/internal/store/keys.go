package store

import (
	"encoding/binary"

	"github.com/lifefin/lifefin/internal/base/seglog"
)

type kind byte

const (
	kindMeta kind = iota + 1
	kindPart
	kindResults
	kindState
	kindValidators
	kindParams
	kindCertificate
	// kindCommits is how many of its epoch's commits were in this node's DAG log when it built a block.
	kindCommits
	kindOffence
	kindSummary
)

// bulky kinds are pruned with their block. The others stay as long as its header.
func (k kind) bulky() bool { return k == kindPart || k == kindResults || k == kindCertificate }

// itemKey is a height (8 bytes, big-endian), a kind, and 15 bytes that tell apart its items of that kind.
type itemKey [24]byte

func key(height int64, k kind) (key itemKey) {
	binary.BigEndian.PutUint64(key[:], uint64(height))
	key[8] = byte(k)
	return key
}

func partKey(height int64, part int) itemKey {
	key := key(height, kindPart)
	binary.BigEndian.PutUint64(key[9:], uint64(part))
	return key
}

func (k itemKey) height() int64 { return int64(binary.BigEndian.Uint64(k[:])) }
func (k itemKey) kind() kind    { return kind(k[8]) }

// parseKey reads a key as the logs have it, where a last, extra 0 deletes the item.
func parseKey(raw []byte) (key itemKey, deleted, ok bool) {
	deleted = len(raw) == len(key)+1 && raw[len(key)] == 0
	copy(key[:], raw)
	return key, deleted, (deleted || len(raw) == len(key)) && key.height() >= 0 && key.kind() >= kindMeta && key.kind() <= kindSummary
}

// location is an item's entry in the index. The zero location is no item.
type location struct {
	seglog.Span
	Kept bool
}
