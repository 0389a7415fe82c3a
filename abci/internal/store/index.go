package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"slices"

	abcitypes "github.com/cometbft/cometbft/abci/types"

	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/internal/base/kv"
	"github.com/lifefin/lifefin/internal/base/seglog"
	"github.com/lifefin/lifefin/mempool"
)

// markKey holds how far an index has come. Every batch writes it. It is longer than all other keys, and after them.
var markKey = bytes.Repeat([]byte{0xff}, 25)

var errForeignIndex = errors.New("it belongs to other blocks, or to more than the node holds")

// openIndex returns an index and its mark, which is nil if the index is empty. It is emptied unless the mark fits.
func openIndex[T checkpoint | txMark](s *Store, dir, kind string, options kv.Options, fits func(T) bool) (*kv.DB, *T, error) {
	options.Label, options.Role = seglog.Label{Kind: kind, Format: 2}, kv.Index
	options.Superseded, options.OnFailure = []string{"manifest", "manifest.new", "*.run"}, s.fail
	db, err := kv.Open(dir, options)
	if err != nil {
		return nil, nil, err
	}
	value, err := db.Get(markKey)
	if err != nil || value == nil {
		return db, nil, err
	}
	if mark, ok := seglog.Decode[T](value); ok && fits(mark) {
		return db, &mark, nil
	}
	return db, nil, db.Reset(errForeignIndex)
}

// txKey is the first 191 bits of a hash, which no one can make collide, and whether the transaction
// succeeded. With separate keys, neither write needs a read nor hides the other.
func txKey(hash *mempool.Hash, succeeded bool) [24]byte {
	key := [24]byte(hash[:])
	if key[23] &^= 1; succeeded {
		key[23] |= 1
	}
	return key
}

func appendPlace(b []byte, place ledger.Place) []byte {
	return binary.AppendUvarint(binary.AppendUvarint(b, uint64(place.Height)), uint64(place.Index))
}

// parsePlace returns the zero place for no value.
func parsePlace(b []byte) ledger.Place {
	height, n := binary.Uvarint(b)
	index, _ := binary.Uvarint(b[max(n, 0):])
	return ledger.Place{Height: int64(height), Index: uint32(index)}
}

func (s *Store) openTxs(dir string, log *slog.Logger) (err error) {
	if s.executedAtOpen, err = s.lastWith(kindState, s.summary.Load().Top); err != nil {
		return err
	}
	var at *txMark
	options := kv.Options{WriteBuffer: s.sizes.txBuffer, Cache: 4 << 20, Scattered: true, Logger: log}
	s.txs, at, err = openIndex(s, dir, "txs", options, func(at txMark) bool { return at.Stamp == s.stamp && at.Height <= s.executedAtOpen })
	if s.indexed = s.id.InitialHeight - 1; at != nil {
		s.indexed = at.Height
	}
	return err
}

// Index records the transactions of the next height, whose results must have been synced: an index that a
// power cut leaves ahead of them is rebuilt whole. Only one goroutine may call it.
func (s *Store) Index(height int64, hashes []mempool.Hash, results []*abcitypes.ExecTxResult) error {
	// In order, each insertion finds most of its way in the processor's cache. Of equal keys the last counts.
	s.order = s.order[:0]
	for i := range hashes {
		s.order = append(s.order, uint64(binary.BigEndian.Uint32(hashes[i][:]))<<32|uint64(i))
	}
	slices.Sort(s.order)
	var value [2 * binary.MaxVarintLen64]byte
	for _, entry := range s.order {
		i := uint32(entry)
		key := txKey(&hashes[i], results[i].IsOK())
		s.txBatch.Put(key[:], appendPlace(value[:0], ledger.Place{Height: height, Index: i}))
	}
	s.txs.Progress(height-s.Base()+1, s.executedAtOpen-s.Base()+1)
	return s.writeTxs(height)
}

func (s *Store) writeTxs(indexed int64) error {
	defer s.txBatch.Reset()
	s.indexed = indexed
	s.txBatch.Put(markKey, seglog.Encode(txMark{s.stamp, indexed}))
	return s.txs.Write(&s.txBatch)
}

// unindex removes the transactions of a height and all after it.
func (s *Store) unindex(from int64) error {
	for height := max(from, s.Base()); height <= s.indexed; height++ {
		block, err := s.Block(height)
		if err != nil {
			return err
		}
		for _, hash := range block.Hashes {
			for _, key := range [...][24]byte{txKey(&hash, true), txKey(&hash, false)} {
				if value, err := s.txs.Get(key[:]); err != nil {
					return err
				} else if parsePlace(value).Height >= from {
					s.txBatch.Delete(key[:])
				}
			}
		}
	}
	return errors.Join(s.writeTxs(min(s.indexed, from-1)), s.txs.Sync())
}

// Indexed returns the last height in the index, or the one before the chain's first. After a crash, or
// if the index was lost or damaged, the caller of Index must go on from there.
func (s *Store) Indexed() (int64, error) { return s.indexed, s.Err() }

// Find returns where a transaction last succeeded, or last failed, unless that is below [Store.Earliest].
func (s *Store) Find(hash mempool.Hash, succeeded bool) (ledger.Place, bool, error) {
	key := txKey(&hash, succeeded)
	value, err := s.txs.Get(key[:])
	if err != nil {
		return ledger.Place{}, false, fmt.Errorf("cannot read the transaction index: %w", err)
	}
	place := parsePlace(value)
	return place, value != nil && place.Height >= s.Earliest(), nil
}
