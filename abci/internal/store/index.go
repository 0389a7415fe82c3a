package store

import (
	"encoding/binary"
	"errors"
	"fmt"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/syndtr/goleveldb/leveldb"

	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/mempool"
)

// The index is never synced: it can be rebuilt from the blocks, starting at the height that it records.
// Successes and failures have separate keys, so that neither write needs a read nor hides the other.
const (
	keyIndexed    = "i"
	prefixNote    = "n"
	prefixSuccess = 's'
	prefixFailure = 'f'
	placeBytes    = 12
)

func txKey(hash mempool.Hash, succeeded bool) (key [1 + len(mempool.Hash{})]byte) {
	key[0] = prefixFailure
	if succeeded {
		key[0] = prefixSuccess
	}
	copy(key[1:], hash[:])
	return key
}

// Index records the transactions of the next height.
func (s *Store) Index(height int64, hashes []mempool.Hash, results []*abcitypes.ExecTxResult) error {
	batch := leveldb.MakeBatch(64 * (len(hashes) + 1))
	var place [placeBytes]byte
	binary.BigEndian.PutUint64(place[:], uint64(height))
	for i, hash := range hashes {
		key := txKey(hash, results[i].IsOK())
		binary.BigEndian.PutUint32(place[8:], uint32(i))
		batch.Put(key[:], place[:])
	}
	batch.Put([]byte(keyIndexed), place[:])
	_, err := s.index.write(batch)
	return err
}

// Indexed returns the last indexed height, or the one before the chain's first.
func (s *Store) Indexed() (int64, error) {
	place, ok, err := s.place([]byte(keyIndexed))
	if !ok {
		return s.id.InitialHeight - 1, err
	}
	return place.Height, nil
}

// Find returns where a transaction last succeeded, or last failed.
func (s *Store) Find(hash mempool.Hash, succeeded bool) (ledger.Place, bool, error) {
	key := txKey(hash, succeeded)
	return s.place(key[:])
}

func (s *Store) place(key []byte) (ledger.Place, bool, error) {
	value, err := s.index.Get(key, nil)
	switch {
	case errors.Is(err, ErrNotFound):
		return ledger.Place{}, false, nil
	case err != nil:
		return ledger.Place{}, false, fmt.Errorf("cannot read the transaction index: %w", err)
	case len(value) != placeBytes:
		return ledger.Place{}, false, fmt.Errorf("the transaction index is damaged at key %X", key)
	}
	return ledger.Place{Height: int64(binary.BigEndian.Uint64(value)), Index: binary.BigEndian.Uint32(value[8:])}, true, nil
}

// SetNote keeps a small record that is no part of the chain. A power cut may undo it.
func (s *Store) SetNote(name string, value []byte) error {
	var batch leveldb.Batch
	batch.Put([]byte(prefixNote+name), value)
	_, err := s.index.write(&batch)
	return err
}

// Note returns a note, or nil.
func (s *Store) Note(name string) ([]byte, error) {
	value, err := s.index.Get([]byte(prefixNote+name), nil)
	if errors.Is(err, ErrNotFound) {
		return nil, nil
	}
	return value, err
}
