package kvstore

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"slices"

	"github.com/dchest/siphash"
)

// keyID stands for a key: 96 bits of its SipHash under a secret of this process. Nobody can aim at a
// collision, and the chance of one among maxKeys keys is below 1e-15.
type keyID [3]uint32

// location says where an entry is. The zero location is no entry.
type location struct {
	// page is the low half of the page's number, which is enough to tell the log's pages apart.
	page         uint32
	offset, size uint32
}

type slot struct {
	id keyID
	at location
}

// index finds each key's latest entry. It takes 30 to 40 bytes for each key, where a map would take up
// to 60, and holds no pointers to scan. It is many small tables, so no block waits for all of it to grow.
type index struct {
	secret [2]uint64
	tables [1024]table
	// warmed only keeps the compiler from leaving out warm's reads.
	warmed uint32
}

// table is a hash table with linear probing. Keys are never removed.
type table struct {
	slots []slot
	used  int
}

func newIndex() *index {
	var secret [16]byte
	_, _ = rand.Read(secret[:]) // it never fails
	x := &index{secret: [2]uint64{binary.LittleEndian.Uint64(secret[:]), binary.LittleEndian.Uint64(secret[8:])}}
	for i := range x.tables {
		// Unequal tables grow at different times.
		x.tables[i].slots = make([]slot, 24+i%8)
	}
	return x
}

func (x *index) id(key []byte) keyID {
	a, b := siphash.Hash128(x.secret[0], x.secret[1], key)
	return keyID{uint32(a), uint32(a >> 32), uint32(b)}
}

func (x *index) table(id keyID) *table { return &x.tables[id[0]%uint32(len(x.tables))] }

func (x *index) get(id keyID) location { return x.table(id).find(id).at }

// warm brings the slots that transactions will need into the processor's cache. Reads that do not depend
// on each other overlap, so this takes a fraction of the time of missing the cache once for each.
func (x *index) warm(txs [][]byte) {
	var ids [64]keyID
	for batch := range slices.Chunk(txs, len(ids)) {
		for i, tx := range batch {
			key, _, _ := bytes.Cut(tx[:min(len(tx), maxKeyBytes)], []byte("="))
			ids[i] = x.id(key)
		}
		for _, id := range ids[:len(batch)] {
			t := x.table(id)
			home := t.home(id)
			x.warmed += t.slots[home].at.size + t.slots[min(home+3, len(t.slots)-1)].at.size
		}
	}
}

// put returns the location that it replaces.
func (x *index) put(id keyID, at location) location {
	t := x.table(id)
	s := t.find(id)
	old := s.at
	if *s = (slot{id, at}); old.size == 0 {
		if t.used++; 5*t.used > 4*len(t.slots) {
			t.grow()
		}
	}
	return old
}

func (t *table) home(id keyID) int { return int(uint64(id[1]) * uint64(len(t.slots)) >> 32) }

// find returns a key's slot, or the free one where it belongs.
func (t *table) find(id keyID) *slot {
	for i := t.home(id); ; i++ {
		if i == len(t.slots) {
			i = 0
		}
		if s := &t.slots[i]; s.at.size == 0 || s.id[0] == id[0] && s.id == id {
			return s
		}
	}
}

func (t *table) grow() {
	old := t.slots
	t.slots = make([]slot, len(old)+len(old)/3)
	for i := range old {
		if s := &old[i]; s.at.size != 0 {
			*t.find(s.id) = *s
		}
	}
}
