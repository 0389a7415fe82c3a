package store

import (
	"errors"
	"flag"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/internal/base/seglog"
	"github.com/lifefin/lifefin/internal/base/vfs/faultfs"
)

var crashStride = flag.Int("crash.stride", 47, "try a fault at one in this many persistence points")

// life creates a store, abandons a state sync, grows, prunes, rolls back and grows again. It returns the
// height that must survive.
func life(t *testing.T, c *chain, dir string) (kept int64, err error) {
	var s *Store
	var pruner *Pruner
	grow := func(tip int64) func() error {
		return func() error {
			synced, err := c.grow(s, tip)
			kept = max(kept, synced)
			return err
		}
	}
	prune := func(floor, base, tip int64) func() error {
		return func() error { return pruner.Prune(t.Context(), floor, base, tip) }
	}
	start := func() (err error) {
		if s, err = open(dir, id, tiny, quiet); err == nil {
			pruner = s.Pruner()
		}
		return err
	}
	stop := func() error { return errors.Join(s.Close(), s.Err()) }
	stage := func() error {
		stage, err := s.Stage(1)
		if err != nil {
			return err
		}
		return stage.Block(c.block(40), c.certificate(40), c.results[40])
	}
	rollback := func() error {
		kept = 26
		return s.Rollback(Tips{28, 28, 27})
	}
	for _, step := range []func() error{
		start, stage, func() error { return s.Unstage() }, grow(20), prune(3, 15, 20), grow(28), rollback, stop,
		start, grow(36), prune(22, 30, 36), prune(31, 33, 36), stop,
	} {
		if err = step(); err != nil {
			if s != nil {
				_ = s.Close()
			}
			break
		}
	}
	return kept, err
}

func TestAFaultAtEachPointLosesNothingSynced(t *testing.T) {
	c := newChain(t)
	for seed, fault := range []struct {
		cause error
		loss  faultfs.Loss
	}{{faultfs.ErrPowerCut, faultfs.LoseAll}, {faultfs.ErrPowerCut, faultfs.Tear}, {syscall.ENOSPC, faultfs.KeepAll}} {
		for point := 1 + seed%*crashStride; ; point += *crashStride {
			dir, disk := fast(t)
			disk.Inject(func(at int, _ faultfs.Op, _ string) error { return map[int]error{point: fault.cause}[at] })
			kept, err := life(t, c, dir)
			if disk.Points() < point {
				require.NoError(t, err)
				t.Logf("%d points", disk.Points())
				break
			}
			require.ErrorIs(t, err, fault.cause, "point %d", point)
			require.NoError(t, disk.Restart(fault.loss, uint64(point)))

			var log strings.Builder
			s, err := open(dir, id, tiny, slog.New(slog.NewTextHandler(&log, nil)))
			require.NoError(t, err, "%v at point %d", fault, point)
			require.NotContains(t, log.String(), "again", "no crash calls for a rebuild")
			tips, err := s.Tips()
			require.NoError(t, err)
			require.GreaterOrEqual(t, tips.Executed, kept, "%v at point %d", fault, point)
			require.LessOrEqual(t, tips.Saved, tips.Executed+1)
			_, err = c.grow(s, 38)
			require.NoError(t, err)
			c.check(s, 38)
			require.NoError(t, s.Pruner().Prune(t.Context(), 34, 36, 38))
			c.check(s, 38)
			require.NoError(t, s.Close())
			require.NoError(t, os.RemoveAll(dir))
		}
	}
}

func TestRollbackForgetsTheUncertified(t *testing.T) {
	dir, _ := fast(t)
	c := newChain(t)
	s := c.grown(dir, 21)
	require.NoError(t, s.Rollback(Tips{21, 21, 20}))
	require.NoError(t, s.Close())
	for range 2 {
		s, err := open(dir, id, tiny, quiet)
		require.NoError(t, err)
		tips, err := s.Tips()
		require.NoError(t, err)
		require.Equal(t, Tips{20, 19, 20}, tips)
		undone, err := s.Undone()
		require.NoError(t, err)
		require.EqualValues(t, 21, undone)
		reported, err := s.Reported(offence(19))
		require.NoError(t, err)
		require.Zero(t, reported)
		_, found, err := s.Find(c.block(20).Hashes[0], true)
		require.NoError(t, err)
		require.False(t, found)
		require.NoError(t, s.Close())
		require.NoError(t, os.RemoveAll(filepath.Join(dir, "index")))
	}
}

// readEverything returns the first error in reading all that a store holds.
func readEverything(c *chain, s *Store, tip int64) (err error) {
	for height := s.Floor(); height <= tip && err == nil; height++ {
		_, err = s.State(height)
		for _, k := range []kind{kindMeta, kindPart, kindResults, kindCertificate, kindCommits} {
			if _, e := s.read(nil, key(height, k)); !errors.Is(e, ErrNotFound) {
				err = errors.Join(err, e)
			}
		}
		_, _, e := s.Find(c.block(height).Hashes[0], true)
		err = errors.Join(err, e)
	}
	return err
}

func TestDamageToAnyFileIsNamedOrRebuilt(t *testing.T) {
	const tip = 30
	original, _ := fast(t)
	c := newChain(t)
	s := c.grown(original, tip)
	require.NoError(t, errors.Join(s.SetNote("a", []byte("b")), s.Pruner().Prune(t.Context(), 2, 12, tip), s.Close()))
	files, err := filepath.Glob(filepath.Join(original, "*", "*", "*"))
	require.NoError(t, err)
	notes, err := filepath.Glob(filepath.Join(original, "notes", "*"))
	require.NoError(t, err)

	for _, file := range append(append(files, notes...), filepath.Join(original, "blocks", "identity")) {
		content, err := os.ReadFile(file)
		require.NoError(t, err)
		name, garbled := strings.TrimPrefix(file, original), append([]byte{}, content...)
		for i := len(content) / 3; i < len(content); i++ {
			garbled[i] ^= 1
		}
		harms := map[string][]byte{"removed": nil}
		if len(content) > 0 { // a journal may have no entry yet
			harms["cut short"], harms["garbled"] = content[:len(content)-1], garbled
		}
		for harm, content := range harms {
			dir, _ := fast(t)
			require.NoError(t, os.CopyFS(dir, os.DirFS(original)))
			require.NoError(t, os.Remove(dir+name))
			if content != nil {
				require.NoError(t, os.WriteFile(dir+name, content, 0o600))
			}
			s, err := open(dir, id, tiny, quiet)
			if err == nil {
				if err = readEverything(c, s, tip); err != nil {
					<-s.Failed()
					require.Error(t, s.SyncAll(), "nothing can be signed")
				}
				require.NoError(t, s.Close())
			}
			derived := strings.HasPrefix(name, "/index") || strings.HasSuffix(name, "/mark") || name == "/notes/bounds" && content == nil
			if err != nil || !derived {
				var damage *seglog.DamageError
				require.ErrorAs(t, err, &damage, "%s %s", name, harm)
				require.Equal(t, dir+name, damage.File, harm)
			}
			if derived {
				c.check(c.grown(dir, tip), tip)
			}
		}
	}
}

func TestAnIndexOfAnotherStoreOrALongerChainIsRebuilt(t *testing.T) {
	c := newChain(t)
	dir, _ := fast(t)
	backup, _ := fast(t)
	other, _ := fast(t)
	require.NoError(t, c.grown(dir, 10).Close())
	require.NoError(t, os.CopyFS(filepath.Join(backup, "blocks"), os.DirFS(filepath.Join(dir, "blocks"))))
	require.NoError(t, c.grown(dir, 30).Close())
	require.NoError(t, os.CopyFS(filepath.Join(backup, "index"), os.DirFS(filepath.Join(dir, "index"))))
	c.check(c.grown(backup, 10), 10)

	s := c.grown(other, 0) // its positions differ, since the genesis state is there twice
	_, err := c.grow(s, 40)
	require.NoError(t, errors.Join(err, s.Close(), os.RemoveAll(filepath.Join(other, "index"))))
	require.NoError(t, os.Rename(filepath.Join(dir, "index"), filepath.Join(other, "index")))
	c.check(c.grown(other, 40), 40)
}

func TestNotesThatAreRewrittenTakeLittleRoom(t *testing.T) {
	dir, _ := fast(t)
	c := newChain(t)
	s := c.grown(dir, 0)
	require.NoError(t, s.SetNote("once", []byte("1")))
	for i := range 100 {
		require.NoError(t, s.SetNote("often", append(make([]byte, 10_000), byte(i))))
	}
	require.Eventually(t, func() bool { return diskUse(t, filepath.Join(dir, "notes")) < 256<<10 }, time.Minute, time.Millisecond)
	require.NoError(t, s.Close())
	s = c.grown(dir, 0)
	for name, last := range map[string]byte{"once": '1', "often": 99} {
		note, err := s.Note(name)
		require.NoError(t, err)
		require.Equal(t, last, note[len(note)-1])
	}
}

// restore does what state sync does for a snapshot at tip, with the blocks from base on.
func (c *chain) restore(s *Store, base, tip int64) error {
	c.block(tip)
	stage, err := s.Stage(1)
	for height := tip + 2; height >= 1 && err == nil; height-- {
		_, err = stage.Validators(height, c.states[max(height-2, 0)].Next.ValidatorSet)
		if err == nil && height >= base && height <= tip {
			err = stage.Block(c.blocks[height], c.certificate(height), c.results[height])
		}
	}
	if err != nil {
		return err
	}
	return stage.Adopt(base, c.states[0], c.states[tip])
}

func TestStateSyncCountsWholeOrNotAtAll(t *testing.T) {
	const base, tip = 5, 12
	c := newChain(t)
	for point, done := 1, false; !done; point += min(*crashStride, 7) {
		dir, disk := fast(t)
		s := c.grown(dir, 0)
		disk.CrashAt(disk.Points() + point)
		done = c.restore(s, base, tip) == nil
		disk.Crash()
		_ = s.Close() // the power is cut
		require.NoError(t, disk.Restart(faultfs.Tear, uint64(point)))

		s, err := open(dir, id, tiny, quiet)
		require.NoError(t, err)
		tips, err := s.Tips()
		require.NoError(t, err)
		if !done && tips == (Tips{}) {
			_, err := s.Meta(tip)
			require.ErrorIs(t, err, ErrNotFound)
			require.NoError(t, c.restore(s, base, tip))
			tips, err = s.Tips()
			require.NoError(t, err)
		}
		require.Equal(t, Tips{tip, tip, tip}, tips, "point %d", point)
		require.Equal(t, []int64{base, tip + 1}, []int64{s.Base(), s.Earliest()})
		for height := int64(base); height <= tip; height++ {
			_, err := s.Block(height)
			require.NoError(t, err)
		}
		c.checkHeader(s, tip, tip)
		require.NoError(t, s.Close())
	}
}
