package store

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func diskUse(t *testing.T, dir string) (bytes int64) {
	require.NoError(t, filepath.Walk(dir, func(_ string, info fs.FileInfo, err error) error {
		if err == nil && !info.IsDir() {
			bytes += info.Size()
		} else if errors.Is(err, fs.ErrNotExist) { // a compaction has just deleted it
			return nil
		}
		return err
	}))
	return bytes
}

func TestPruningThatIsCutShortIsFinishedLater(t *testing.T) {
	const tip, floor, base = 120, 95, 110
	dir, _ := fast(t)
	c := newChain(t)
	s := c.grown(dir, tip)
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	require.ErrorIs(t, s.Pruner().Prune(ended, 30, 70, tip), context.Canceled)
	require.NoError(t, s.Close())
	full := diskUse(t, dir)

	s = c.grown(dir, tip)
	require.EqualValues(t, 70, s.Base())
	require.Zero(t, s.log.Start(), "the pruning was not cut short")
	c.check(s, tip)
	pruner := s.Pruner()
	require.NoError(t, pruner.Prune(t.Context(), 45, 75, tip))
	c.check(s, tip)
	require.NoError(t, pruner.Prune(t.Context(), floor, base, tip))
	require.NoError(t, s.Close())
	require.Less(t, diskUse(t, dir), full/3)

	for range 2 {
		s = c.grown(dir, tip)
		require.Equal(t, []int64{floor, base}, []int64{s.Floor(), s.Base()})
		c.check(s, tip)
		require.NoError(t, s.Close())
		require.NoError(t, os.RemoveAll(filepath.Join(dir, "index")))
	}
}

func TestReadsGoOnWhileItemsMove(t *testing.T) {
	const tip = 100
	dir, _ := fast(t)
	s := newChain(t).grown(dir, tip)
	done := make(chan error, 1)
	go func() {
		var err error
		for base, pruner := int64(3), s.Pruner(); base < tip && err == nil; base += 2 {
			err = pruner.Prune(t.Context(), base/2, base, tip)
		}
		done <- err
	}()
	for height := int64(0); len(done) == 0; height++ {
		_, err := s.State(tip/2 + height%(tip/2))
		require.NoError(t, err)
	}
	require.NoError(t, <-done)
}

func TestStagedHeightsDoNotOutlastARestart(t *testing.T) {
	dir, _ := fast(t)
	c := newChain(t)
	s := c.grown(dir, 0)
	_, err := s.Stage(1)
	require.NoError(t, err)
	_, err = c.grow(s, 30)
	require.NoError(t, err)
	require.NoError(t, s.Close())

	s = c.grown(dir, 3)
	c.check(s, 3)
	// Nothing comes back once the chain is that long again.
	require.NoError(t, c.save(s, 9))
	_, err = s.Meta(5)
	require.ErrorIs(t, err, ErrNotFound)
	_, found, err := s.Find(c.block(5).Hashes[0], true)
	require.NoError(t, err)
	require.False(t, found)
}
