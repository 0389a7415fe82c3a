package store

import (
	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"
	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/util"

	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/pb"
)

// keyStaging marks all heights as state sync's unfinished work, which the next Open deletes.
const keyStaging = "c"

// Stage fills an empty store with the history before a snapshot. None of it counts until Adopt, so a
// crash leaves the store empty. Its methods may be called concurrently.
type Stage struct {
	store *Store
	// committeeAt is where the committee of the snapshot's epoch is stored.
	committeeAt int64
}

// Stage starts afresh, for a snapshot in the epoch that starts at that height.
func (s *Store) Stage(epochStart int64) (*Stage, error) {
	if err := s.Unstage(); err != nil {
		return nil, err
	}
	var batch leveldb.Batch
	batch.Put([]byte(keyStaging), nil)
	_, err := s.blocks.write(&batch)
	return &Stage{store: s, committeeAt: s.setAt(epochStart)}, err
}

// Unstage deletes what has been staged and not adopted.
func (s *Store) Unstage() error {
	if staging, err := s.blocks.Has([]byte(keyStaging), nil); err != nil || !staging {
		return err
	}
	for _, prefix := range []byte{prefixHeight, prefixOffence} {
		if _, err := s.blocks.deleteIn(util.BytesPrefix([]byte{prefix}), func([]byte) bool { return true }); err != nil {
			return err
		}
	}
	var batch leveldb.Batch
	batch.Delete([]byte(keyStaging))
	_, err := s.blocks.write(&batch)
	return err
}

// setAt is the height whose execution settles the validators of another.
func (s *Store) setAt(height int64) int64 { return max(height-2, s.id.InitialHeight-1) }

// Validators stages the set that certifies a height. The state record that leads to it has nothing else
// but the committee, so that pruning spares that.
func (g *Stage) Validators(height int64, vals *types.ValidatorSet) (*ledger.Set, error) {
	set := ledger.NewSet(vals, g.store.setAt(height))
	message, err := set.ToProto()
	if err != nil {
		return nil, err
	}
	w := &writer{batch: new(leveldb.Batch)}
	w.put(set.At, kindValidators, message)
	w.put(set.At, kindState, &pb.State{NextAt: set.At, CommitteeAt: g.committeeAt})
	_, err = g.store.write(w)
	return set, err
}

// Block stages a block. Its certificate and results may be nil, if it only precedes the epoch.
func (g *Stage) Block(block *ledger.Block, certificate *types.Commit, res *abcitypes.ResponseFinalizeBlock) error {
	if _, err := g.store.SaveBlock(block, certificate); err != nil || res == nil {
		return err
	}
	w := &writer{batch: new(leveldb.Batch)}
	w.put(block.Height, kindResults, res)
	_, err := g.store.write(w)
	return err
}

// Adopt makes the staged blocks, from base on, the store's own, with the state after the last of them
// and the one that its epoch starts from. Their sets must have been staged.
func (g *Stage) Adopt(base int64, anchor, state *ledger.State) error {
	s := g.store
	for _, state := range []*ledger.State{anchor, state} {
		if _, err := s.SaveState(state, nil); err != nil {
			return err
		}
	}
	adopted := bounds{floor: base, base: base, synced: state.Height}
	var batch leveldb.Batch
	adopted.put(&batch)
	batch.Delete([]byte(keyStaging))
	ticket, err := s.blocks.write(&batch)
	if err != nil {
		return err
	}
	s.bounds.Store(&adopted)
	return s.Sync(ticket)
}
