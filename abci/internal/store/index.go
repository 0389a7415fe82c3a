package store

import (
	"fmt"

	abcitypes "github.com/cometbft/cometbft/abci/types"

	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/store/runs"
	"github.com/lifefin/lifefin/mempool"
)

// txKey is the first 191 bits of a hash, which no one can make collide, and whether the transaction
// succeeded. With separate keys, neither write needs a read nor hides the other.
func txKey(hash *mempool.Hash, succeeded bool) runs.Key {
	key := words(hash[:])
	if key[2] &^= 1; succeeded {
		key[2] |= 1
	}
	return key
}

func (s *Store) openTxs(dir string) error {
	executed, err := s.lastWith(kindState, s.summary.Load().Top)
	if err != nil {
		return err
	}
	table, mark, err := runs.Open(dir, runs.Options{
		Label: label("txs"), Live: s.liveTxs, Settle: s.log.Sync, OnFailure: s.fail,
		Usable: func(mark []byte) bool {
			at, ok := decodeFixed[txMark](mark)
			return ok && at.Stamp == s.stamp && at.Height <= executed
		},
	})
	s.txs, s.indexed = table, s.id.InitialHeight-1
	if at, ok := decodeFixed[txMark](mark); ok {
		s.indexed = at.Height
	}
	return err
}

func (s *Store) liveTxs() func(*runs.Entry) bool {
	base := uint64(s.Base())
	return func(e *runs.Entry) bool { return e.Value[0] >= base }
}

// Index records the transactions of the next height. Only one goroutine may call it.
func (s *Store) Index(height int64, hashes []mempool.Hash, results []*abcitypes.ExecTxResult) error {
	waiting := s.txs.Put(len(hashes), func(i int) runs.Entry {
		return runs.Entry{Key: txKey(&hashes[i], results[i].IsOK()), Value: runs.Value{uint64(height), uint64(i)}}
	})
	s.indexed = height
	if s.unflushed++; waiting < s.sizes.flushEntries && s.unflushed < s.sizes.flushBlocks {
		return nil
	}
	return s.flushTxs()
}

func (s *Store) flushTxs() error {
	s.unflushed = 0
	return s.txs.Flush(encodeFixed(txMark{s.stamp, s.indexed}))
}

// Indexed returns the last height in the index, or the one before the chain's first. After a crash, or
// if the index was lost or damaged, the caller of Index must go on from there.
func (s *Store) Indexed() (int64, error) { return s.indexed, s.Err() }

// Find returns where a transaction last succeeded, or last failed, unless that is below [Store.Earliest].
func (s *Store) Find(hash mempool.Hash, succeeded bool) (ledger.Place, bool, error) {
	value, found, err := s.txs.Get(txKey(&hash, succeeded))
	if err != nil {
		return ledger.Place{}, false, fmt.Errorf("cannot read the transaction index: %w", err)
	}
	place := ledger.Place{Height: int64(value[0]), Index: uint32(value[1])}
	return place, found && place.Height >= s.Earliest(), nil
}
