package store

import "encoding/binary"

// keyUndone holds the highest height that may have been signed before a rollback removed its block.
const keyUndone = "r"

// kindCommits is how many of its epoch's commits were in this node's DAG log when it built a block.
const kindCommits kind = 0x40

func (w *writer) putCommits(height int64, commits uint64) {
	if commits > 0 {
		w.batch.Put(key(height, kindCommits), binary.BigEndian.AppendUint64(nil, commits))
	}
}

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
func (s *Store) Undone() (int64, error) {
	height, err := s.number([]byte(keyUndone))
	return int64(height), err
}
