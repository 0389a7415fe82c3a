package store

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/syndtr/goleveldb/leveldb"
)

// keyBounds holds the bounds of a store that is pruned or state-synced.
const keyBounds = "b"

// bounds say where the stored chain begins.
type bounds struct {
	// floor is the first height with a header and validators, and base the first with its whole block.
	floor, base int64
	// synced is the height that state sync restored, or 0. Results up to it are only what headers cover.
	synced int64
}

func (b bounds) put(batch *leveldb.Batch) {
	value, _ := binary.Append(nil, binary.BigEndian, [3]int64{b.floor, b.base, b.synced}) // the size is fixed
	batch.Put([]byte(keyBounds), value)
}

func (s *Store) loadBounds() error {
	numbers := [3]int64{s.id.InitialHeight, s.id.InitialHeight, 0}
	value, err := s.blocks.Get([]byte(keyBounds), nil)
	if err == nil {
		_, err = binary.Decode(value, binary.BigEndian, &numbers)
	}
	if err != nil && !errors.Is(err, ErrNotFound) {
		return fmt.Errorf("cannot read where the block store begins: %w", err)
	}
	s.bounds.Store(&bounds{numbers[0], numbers[1], numbers[2]})
	return s.Unstage()
}

// Floor returns the first height of which the store has the header and the validators, for evidence.
func (s *Store) Floor() int64 { return s.bounds.Load().floor }

// Base returns the first height of which the store has the block.
func (s *Store) Base() int64 { return s.bounds.Load().base }

// Earliest returns the first height of which the store has the block and all that the app said of it.
func (s *Store) Earliest() int64 {
	b := s.bounds.Load()
	return max(b.base, b.synced+1)
}
