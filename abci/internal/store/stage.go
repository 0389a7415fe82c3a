package store

import (
	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/pb"
)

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
	_, err := s.amend(new(writer), func(b *summary) { b.Staging = true })
	return &Stage{store: s, committeeAt: s.setAt(epochStart)}, err
}

// Unstage deletes what has been staged and not adopted.
func (s *Store) Unstage() error {
	if !s.summary.Load().Staging {
		return nil
	}
	start, err := s.log.Roll()
	if err != nil {
		return err
	}
	// The flag stays until the segments are gone, so that a crash in between brings us back here.
	empty := s.emptySummary()
	empty.Staging, empty.Undone = true, s.summary.Load().Undone
	if _, err := s.amend(new(writer), func(b *summary) { *b = empty }); err != nil {
		return err
	}
	if err := s.log.DropBefore(start); err != nil {
		return err
	}
	s.blocks.clear()
	s.results.clear()
	_, err = s.amend(new(writer), func(b *summary) { b.Staging = false })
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
	w := new(writer)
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
	w := new(writer)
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
	ticket, err := s.amend(new(writer), func(b *summary) { b.Floor, b.Base, b.Synced, b.Staging = base, base, state.Height, false })
	if err != nil {
		return err
	}
	return s.Sync(ticket)
}
