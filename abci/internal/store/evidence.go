package store

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci/internal/evidence"
)

// prefixOffence keys the offences that are in blocks. Each is written together with its block.
const prefixOffence = 'o'

func offenceKey(offence evidence.Offence) []byte {
	return append(binary.BigEndian.AppendUint64([]byte{prefixOffence}, uint64(offence.Height)), offence.Validator...)
}

func offenceKeys(block *types.Block) (keys [][]byte) {
	for _, ev := range block.Evidence.Evidence {
		if duplicate, ok := ev.(*types.DuplicateVoteEvidence); ok {
			keys = append(keys, offenceKey(evidence.OffenceOf(duplicate)))
		}
	}
	return keys
}

func (w *writer) putOffences(block *types.Block) {
	for _, key := range offenceKeys(block) {
		w.batch.Put(key, binary.BigEndian.AppendUint64(nil, uint64(block.Height)))
	}
}

// Reported returns the height of the block that holds evidence of an offence, or 0.
func (s *Store) Reported(offence evidence.Offence) (int64, error) {
	height, err := s.number(offenceKey(offence))
	return int64(height), err
}

// number reads a record that is one number, or returns 0 if there is none.
func (s *Store) number(key []byte) (uint64, error) {
	value, err := s.blocks.Get(key, nil)
	switch {
	case errors.Is(err, ErrNotFound):
		return 0, nil
	case err != nil:
		return 0, fmt.Errorf("cannot read the block store: %w", err)
	case len(value) != 8:
		return 0, fmt.Errorf("the block store is damaged at key %X", key)
	}
	return binary.BigEndian.Uint64(value), nil
}
