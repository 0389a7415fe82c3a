package store

import "fmt"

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
	var w writer
	for height := last; height <= tips.Saved; height++ {
		for _, k := range []kind{kindResults, kindState, kindValidators, kindParams} {
			w.delete(key(height, k))
		}
		if height > last {
			if err := s.deleteBlock(&w, height); err != nil {
				return err
			}
		}
	}
	// The index goes first, because it can be rebuilt from the blocks if they stay.
	if err := s.unindex(max(last, s.id.InitialHeight)); err != nil {
		return err
	}
	// A note may explain the rollback.
	if err := s.notes.Sync(); err != nil {
		return err
	}
	ticket, err := s.amend(&w, func(b *summary) {
		if b.Top = last; tips.Saved > last {
			b.Undone = last + 1
		}
	})
	if err != nil {
		return err
	}
	s.blocks.clear()
	s.results.clear()
	return s.Sync(ticket)
}

func (s *Store) deleteBlock(w *writer, height int64) error {
	block, err := s.Block(height)
	if err != nil {
		return err
	}
	for _, key := range offenceKeys(block.Block) {
		w.delete(key)
	}
	for part := range Parts(int64(len(block.Encoded))) {
		w.delete(partKey(height, part))
	}
	for _, k := range []kind{kindMeta, kindCertificate, kindCommits} {
		w.delete(key(height, k))
	}
	return nil
}
