package store

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci/internal/evidence"
)

// offenceKey has the offence's height, and 15 bytes of the address. The item is written with the block
// that reports it, and holds that block's height.
func offenceKey(offence evidence.Offence) itemKey {
	key := key(offence.Height, kindOffence)
	copy(key[9:], offence.Validator)
	return key
}

func offenceKeys(block *types.Block) (keys []itemKey) {
	for _, ev := range block.Evidence.Evidence {
		if duplicate, ok := ev.(*types.DuplicateVoteEvidence); ok {
			if offence := evidence.OffenceOf(duplicate); offence.Height >= 0 && offence.Height <= block.Height {
				keys = append(keys, offenceKey(offence))
			}
		}
	}
	return keys
}

func (w *writer) putNumber(key itemKey, number uint64) {
	w.putBytes(key, binary.BigEndian.AppendUint64(nil, number))
}

// Reported returns the height of the block that holds evidence of an offence, or 0.
func (s *Store) Reported(offence evidence.Offence) (int64, error) {
	height, err := s.number(offenceKey(offence))
	return int64(height), err
}

// number reads an item that is one number, or returns 0 if there is none.
func (s *Store) number(key itemKey) (uint64, error) {
	value, err := s.read(nil, key)
	switch {
	case errors.Is(err, ErrNotFound):
		return 0, nil
	case err != nil:
		return 0, fmt.Errorf("cannot read the block store: %w", err)
	case len(value) != 8:
		return 0, s.damaged(key.height(), fmt.Errorf("record %d is no number", key.kind()))
	}
	return binary.BigEndian.Uint64(value), nil
}
