package store

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/internal/base/seglog"
	"github.com/lifefin/lifefin/internal/base/vfs/faultfs"
	"github.com/lifefin/lifefin/internal/tests/fixture"
)

// The fixture was rolled back once and pruned, so it has deletions, kept items and every kind.
func writeFixture(t *testing.T, dir string) {
	c := newChain(t)
	s := c.grown(dir, 14)
	require.NoError(t, errors.Join(s.SetNote("name", []byte("value")), s.Rollback(Tips{14, 14, 13}), s.Close()))
	s = c.grown(dir, 16)
	require.NoError(t, errors.Join(s.Pruner().Prune(t.Context(), 4, 9, 16), s.Close()))
}

// checkFixture checks all that a fixture holds, and that its chain goes on.
func checkFixture(t *testing.T, s *Store) {
	require.Equal(t, summary{Top: 16, Floor: 4, Base: 9, NoBlocks: 9, NoItems: 2, Undone: 14}, *s.summary.Load())
	require.NotZero(t, s.log.Start())
	note, err := s.Note("name")
	require.NoError(t, err)
	require.Equal(t, "value", string(note))
	c := newChain(t)
	for _, tip := range []int64{16, 17} {
		_, err = c.grow(s, tip)
		require.NoError(t, err)
		c.check(s, tip)
	}
	require.NoError(t, s.Close())
}

// requireMigrated requires that no file of format 1 is left, and that its release would refuse the notes.
func requireMigrated(t *testing.T, dir string) {
	for _, pattern := range []string{"index/*/manifest", "index/*/*.run", "notes/seg-*", "notes/mark"} {
		left, err := filepath.Glob(filepath.Join(dir, pattern))
		require.NoError(t, err)
		require.Empty(t, left)
	}
	_, err := seglog.Open(filepath.Join(dir, "notes"), seglog.Options{Label: label("notes")})
	require.ErrorContains(t, err, "has notes format 2, and this release reads format 1")
}

func TestFormat1(t *testing.T) {
	for _, lost := range []bool{false, true} {
		dir := fixture.Copy(t, "format1", nil)
		if lost {
			require.NoError(t, os.RemoveAll(filepath.Join(dir, "index")))
		}
		var log strings.Builder
		s, err := Open(dir, id, slog.New(slog.NewTextHandler(&log, nil)))
		require.NoError(t, err)
		checkFixture(t, s)
		requireMigrated(t, dir)
		if !lost {
			require.Regexp(t, "(?s)items percent=.*built.*items.*txs percent=.*built.*txs", log.String())
		}
	}
}

func TestAFaultAtEachPointOfAMigrationLosesNothing(t *testing.T) {
	for seed, loss := range []faultfs.Loss{faultfs.LoseAll, faultfs.Tear, faultfs.KeepAll} {
		stride := min(*crashStride, 7)
		for point, done := 1+seed%stride, false; !done; point += stride {
			dir := fixture.Copy(t, "format1", nil)
			disk := faultfs.Mount(t, dir)
			disk.CrashAt(point)
			s, err := open(dir, id, tiny, quiet)
			if done = err == nil; done {
				disk.Crash()
				_ = s.Close() // the power is cut
			} else {
				require.ErrorIs(t, err, faultfs.ErrPowerCut)
			}
			require.NoError(t, disk.Restart(loss, uint64(point)))
			s, err = open(dir, id, tiny, quiet)
			require.NoError(t, err, "loss %d at point %d", loss, point)
			checkFixture(t, s)
			requireMigrated(t, dir)
		}
	}
}

func TestFormat2(t *testing.T) {
	for _, rebuilt := range []bool{false, true} {
		dir := fixture.Copy(t, "format2", writeFixture)
		if rebuilt {
			require.NoError(t, os.RemoveAll(filepath.Join(dir, "index")))
		}
		s, err := Open(dir, id, quiet)
		require.NoError(t, err)
		require.Equal(t, rebuilt, s.flushed == s.log.Start()+s.kept.Start())
		require.Equal(t, rebuilt, s.indexed == 0)
		checkFixture(t, s)
	}
}

func TestAnotherFormatChainOrProcessIsRefused(t *testing.T) {
	dir := fixture.Copy(t, "format1", nil)
	_, err := Open(dir, Identity{ChainID: id.ChainID, InitialHeight: 1, Rules: []string{"rule = 2"}}, quiet)
	require.ErrorContains(t, err, "was written with rule = 1, but this node has rule = 2")

	s, err := Open(dir, id, quiet)
	require.NoError(t, err)
	_, err = Open(dir, id, quiet)
	require.ErrorContains(t, err, "is in use by another process")
	require.NoError(t, s.Close())

	require.NoError(t, os.WriteFile(filepath.Join(dir, "blocks", "identity"), seglog.Label{Kind: "blocks", Format: 2}.Seal(nil), 0o600))
	_, err = Open(dir, id, quiet)
	require.ErrorContains(t, err, "has blocks format 2, and this release reads format 1")
}

// FuzzItem writes any key and value with a good checksum. The store refuses it by name or reads it back, and
// no reader panics.
func FuzzItem(f *testing.F) {
	dir, _ := fast(f)
	c := newChain(f)
	s := c.grown(dir, 10)
	require.NoError(f, s.log.Replay(0, func(pos seglog.Pos, body []byte) error {
		return s.log.VisitBatch(pos, body, func(raw, value []byte, _ seglog.Span) error {
			if key, _, _ := parseKey(raw); key.height() == 0 || key.height() == 5 {
				f.Add(append([]byte{}, raw...), append([]byte{}, value...))
			}
			return nil
		})
	}))
	summaryKey, sound := key(0, kindSummary), *s.summary.Load()
	f.Add(summaryKey[:], seglog.Encode(sound))
	s.sizes = defaultSizes
	f.Cleanup(func() { _ = s.Close() })

	f.Fuzz(func(t *testing.T, raw, value []byte) {
		if s.log.End() > 8<<20 {
			err := errors.Join(s.Close(), os.RemoveAll(dir))
			require.NoError(t, err)
			s, err = Open(dir, id, quiet)
			require.NoError(t, err)
			_, err = c.grow(s, 10)
			require.NoError(t, err)
		}
		key, deleted, ok := parseKey(raw)
		if !ok || deleted {
			return
		}
		if key.kind() == kindSummary {
			if b, ok := seglog.Decode[summary](value); ok {
				again, _ := seglog.Decode[summary](seglog.Encode(b))
				require.Equal(t, b, again)
			}
			return
		}
		// Each input replaces an item of one of the ten blocks, and then puts it back.
		before, err := s.read(nil, key)
		if err != nil {
			require.ErrorIs(t, err, ErrNotFound)
			return
		}
		for _, value := range [][]byte{value, before} {
			var w writer
			w.putBytes(key, value)
			_, err = s.write(&w)
			require.NoError(t, err)
			got, err := s.read(nil, key)
			require.NoError(t, err)
			require.Equal(t, string(value), string(got))
			s.blocks.clear()
			s.results.clear()
			err = readAs(s, key)
			require.True(t, err == nil || s.Err() != nil || errors.Is(err, ErrNotFound), "%v", err)
			require.True(t, err == nil || string(value) != string(before), "%v", err)
			s.failed, s.fail = context.WithCancelCause(context.Background())
		}
	})
}

// readAs calls the reader that decodes an item.
func readAs(s *Store, key itemKey) (err error) {
	switch height := key.height(); key.kind() {
	case kindMeta, kindPart:
		_, err = s.Block(height)
	case kindResults:
		_, err = s.Results(height)
	case kindCertificate:
		_, err = s.Certificate(height)
	case kindCommits, kindOffence:
		_, err = s.number(key)
	default:
		_, err = s.State(height)
	}
	return err
}
