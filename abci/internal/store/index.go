package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/syndtr/goleveldb/leveldb"
	"golang.org/x/sync/errgroup"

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

type txKey [1 + len(mempool.Hash{})]byte

func keyOf(hash mempool.Hash, succeeded bool) (key txKey) {
	key[0] = prefixFailure
	if succeeded {
		key[0] = prefixSuccess
	}
	copy(key[1:], hash[:])
	return key
}

// Entries wait in memory until there are this many, or those of this many blocks. goleveldb takes a
// large sorted batch at a third of the cost of small ones.
const (
	maxUnwrittenEntries = 1 << 15
	maxUnwrittenBlocks  = 256
)

// unwritten holds two runs of index entries: the one that is filling, and the one being written.
type unwritten struct {
	mu               sync.Mutex
	filling, writing map[txKey]ledger.Place

	// These belong to the caller of Index.
	height int64
	blocks int
	writer errgroup.Group
}

// Index records the transactions of the next height. Only one goroutine may call it.
func (s *Store) Index(height int64, hashes []mempool.Hash, results []*abcitypes.ExecTxResult) error {
	u := &s.unwritten
	u.mu.Lock()
	if u.filling == nil {
		u.filling = make(map[txKey]ledger.Place, len(u.writing))
	}
	for i, hash := range hashes {
		u.filling[keyOf(hash, results[i].IsOK())] = ledger.Place{Height: height, Index: uint32(i)}
	}
	entries := len(u.filling)
	u.mu.Unlock()
	u.height = height
	if u.blocks++; entries < maxUnwrittenEntries && u.blocks < maxUnwrittenBlocks {
		return nil
	}
	return s.flushIndex()
}

// flushIndex waits for the last write, and starts the next.
func (s *Store) flushIndex() error {
	u := &s.unwritten
	if err := u.writer.Wait(); err != nil || u.blocks == 0 {
		return err
	}
	entries, height := u.filling, u.height
	u.mu.Lock()
	u.filling, u.writing = nil, entries
	u.mu.Unlock()
	u.blocks = 0
	u.writer.Go(func() error {
		keys := slices.AppendSeq(make([]txKey, 0, len(entries)), maps.Keys(entries))
		slices.SortFunc(keys, func(a, b txKey) int { return bytes.Compare(a[:], b[:]) })
		batch := leveldb.MakeBatch(64 * (len(keys) + 1))
		value := make([]byte, 0, placeBytes)
		for i := range keys {
			batch.Put(keys[i][:], appendPlace(value, entries[keys[i]]))
		}
		batch.Put([]byte(keyIndexed), appendPlace(value, ledger.Place{Height: height}))
		s.indexing.Lock()
		defer s.indexing.Unlock()
		_, err := s.index.write(batch)
		return err
	})
	return nil
}

func appendPlace(to []byte, place ledger.Place) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(to, uint64(place.Height)), place.Index)
}

// Indexed returns the last height whose entries are written, or the one before the chain's first.
func (s *Store) Indexed() (int64, error) {
	place, ok, err := s.place([]byte(keyIndexed))
	if !ok {
		return s.id.InitialHeight - 1, err
	}
	return place.Height, nil
}

// Find returns where a transaction last succeeded, or last failed, unless that is below [Store.Earliest].
func (s *Store) Find(hash mempool.Hash, succeeded bool) (ledger.Place, bool, error) {
	key, u := keyOf(hash, succeeded), &s.unwritten
	u.mu.Lock()
	place, ok := u.filling[key]
	if !ok {
		place, ok = u.writing[key]
	}
	u.mu.Unlock()
	var err error
	if !ok {
		place, ok, err = s.place(key[:])
	}
	return place, ok && place.Height >= s.Earliest(), err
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
