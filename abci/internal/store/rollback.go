package store

import (
	"encoding/binary"
	"fmt"

	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/util"

	"github.com/lifefin/lifefin/abci/internal/ledger"
)

// Rollback removes all that no certificate vouches for: the uncertified blocks, and the results of the
// last certified one, which only the next header would cover. A crash leaves all of it or none. The
// store must be closed afterwards.
func (s *Store) Rollback(tips Tips) error {
	last := tips.Certified
	if last >= s.id.InitialHeight {
		if _, err := s.State(last - 1); err != nil {
			return fmt.Errorf("this node does not hold the state before block %d, so it can only be reset: %w", last, err)
		}
	}
	var blocks, index leveldb.Batch
	for height := max(last, s.id.InitialHeight); height <= tips.Saved; height++ {
		block, err := s.Block(height)
		if err != nil {
			return err
		}
		if err := s.unindex(&index, block, last); err != nil {
			return err
		}
		if height > last {
			for _, key := range offenceKeys(block.Block) {
				blocks.Delete(key)
			}
		}
	}
	for _, k := range []kind{kindResults, kindState, kindValidators, kindParams} {
		blocks.Delete(key(last, k))
	}
	it := s.blocks.NewIterator(&util.Range{Start: key(last+1, 0), Limit: []byte{prefixHeight + 1}}, nil)
	defer it.Release()
	for it.Next() {
		blocks.Delete(it.Key())
	}
	if err := it.Error(); err != nil {
		return err
	}
	if tips.Saved > last {
		blocks.Put([]byte(keyUndone), binary.BigEndian.AppendUint64(nil, uint64(last+1)))
	}
	indexed, err := s.Indexed()
	if err != nil {
		return err
	}
	index.Put([]byte(keyIndexed), appendPlace(nil, ledger.Place{Height: min(indexed, max(last, s.id.InitialHeight)-1)}))

	// The index goes first, because it can be rebuilt from the blocks if they stay.
	if err := s.index.writeSynced(&index); err != nil {
		return err
	}
	return s.blocks.writeSynced(&blocks)
}

// unindex removes the entries of a block's transactions that point at a height or past it.
func (s *Store) unindex(batch *leveldb.Batch, block *ledger.Block, from int64) error {
	for _, hash := range block.Hashes {
		for _, key := range []txKey{keyOf(hash, true), keyOf(hash, false)} {
			place, found, err := s.place(key[:])
			if err != nil {
				return err
			}
			if found && place.Height >= from {
				batch.Delete(key[:])
			}
		}
	}
	return nil
}

func (d *db) writeSynced(batch *leveldb.Batch) error {
	ticket, err := d.write(batch)
	if err != nil {
		return err
	}
	return d.sync(ticket)
}
