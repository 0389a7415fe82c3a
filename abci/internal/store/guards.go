package store

// Commits returns how many commits led to the last block from first to last that this node built, or 0.
func (s *Store) Commits(first, last int64) (uint64, error) {
	for height := last; height >= first; height-- {
		if commits, err := s.number(key(height, kindCommits)); commits > 0 || err != nil {
			return commits, err
		}
	}
	return 0, nil
}

// Undone returns the highest height that may have been signed before a rollback removed it, or 0.
func (s *Store) Undone() (int64, error) { return s.summary.Load().Undone, s.Err() }
