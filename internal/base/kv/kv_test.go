package kv

import (
	"bytes"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"github.com/syndtr/goleveldb/leveldb/journal"

	"github.com/lifefin/lifefin/internal/base/seglog"
	"github.com/lifefin/lifefin/internal/base/vfs"
	"github.com/lifefin/lifefin/internal/base/vfs/faultfs"
	"github.com/lifefin/lifefin/internal/tests/fixture"
)

var crashStride = flag.Int("crash.stride", 13, "try a fault at one in this many persistence points")

func tiny(role Role) Options {
	return Options{Label: seglog.Label{Kind: "test", Format: 1}, Role: role, WriteBuffer: 4 << 10, Logger: slog.New(slog.DiscardHandler)}
}

func mustOpen(t *testing.T, dir string, options Options) *DB {
	t.Helper()
	db, err := Open(dir, options)
	require.NoError(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func fast(t *testing.T) (string, *faultfs.FS) {
	dir := t.TempDir()
	return filepath.Join(dir, "db"), faultfs.Mount(t, dir)
}

// step is what batch n puts: a key of its own, which shows up a gap, and one that all share.
func step(n int) map[string]string {
	return map[string]string{fmt.Sprintf("key %04d", n): strings.Repeat(fmt.Sprint(n%10), 300+n), "last": fmt.Sprint(n)}
}

func write(db *DB, from, to int) error {
	for n := from; n <= to; n++ {
		var batch Batch
		for key, value := range step(n) {
			batch.Put([]byte(key), []byte(value))
		}
		if err := db.Write(&batch); err != nil {
			return err
		}
	}
	return nil
}

func content(db *DB) (map[string]string, error) {
	all := map[string]string{}
	return all, db.Scan(nil, nil, func(key, value []byte) bool {
		all[string(key)] = string(value)
		return true
	})
}

// requirePrefix requires that a store holds some first batches and nothing else, and returns their number.
func requirePrefix(t *testing.T, db *DB) int {
	t.Helper()
	got, err := content(db)
	require.NoError(t, err)
	want, count := map[string]string{}, max(len(got)-1, 0)
	for n := 1; n <= count; n++ {
		maps.Copy(want, step(n))
	}
	require.Equal(t, want, got)
	return count
}

func diskUse(t *testing.T, dir string) (bytes int64) {
	entries, err := os.ReadDir(dir)
	require.NoError(t, err)
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil {
			require.EqualValues(t, 0o600, info.Mode(), entry.Name())
			bytes += info.Size()
		}
	}
	return bytes
}

// The store is Primary, so that a crash which looked like damage would fail the test.
func TestAFaultAtEachPointKeepsAPrefixOfTheBatches(t *testing.T) {
	life := func(dir string) (written, synced int, err error) {
		for range 2 {
			db, err := Open(dir, tiny(Primary))
			if err != nil {
				return written, synced, err
			}
			for i := 0; i < 30 && err == nil; i++ {
				if err = write(db, written+1, written+1); err == nil {
					if written++; written%17 == 0 {
						if err = db.Sync(); err == nil {
							synced = written
						}
					}
				}
			}
			if err := errors.Join(err, db.Close()); err != nil {
				return written, synced, err
			}
			synced = written
		}
		return written, synced, nil
	}
	for seed, fault := range []struct {
		cause error
		loss  faultfs.Loss
	}{{faultfs.ErrPowerCut, faultfs.LoseAll}, {faultfs.ErrPowerCut, faultfs.Tear}, {syscall.EIO, faultfs.Tear}, {syscall.ENOSPC, faultfs.KeepAll}} {
		for point := 1 + 3*seed%*crashStride; ; point += *crashStride {
			dir, disk := fast(t)
			disk.Inject(func(at int, _ faultfs.Op, _ string) error { return map[int]error{point: fault.cause}[at] })
			written, synced, err := life(dir)
			if disk.Points() < point {
				require.NoError(t, err)
				require.Greater(t, point, 200)
				break
			}
			require.ErrorIs(t, err, fault.cause, "point %d", point)
			require.ErrorContains(t, err, filepath.Dir(dir))
			require.NoError(t, disk.Restart(fault.loss, uint64(point)))
			if fault.loss == faultfs.KeepAll {
				synced = written
			}

			// The power fails again during the recovery.
			disk.CrashAt(disk.Points() + 1 + point%40)
			if db, err := Open(dir, tiny(Primary)); err == nil {
				_ = db.Close()
			} else {
				require.ErrorIs(t, err, faultfs.ErrPowerCut, "%v at point %d", fault, point)
				if fault.loss == faultfs.KeepAll {
					synced = written / 17 * 17
				}
			}
			require.NoError(t, disk.Restart(faultfs.Tear, uint64(point)))

			db, err := Open(dir, tiny(Primary))
			require.NoError(t, err, "%v at point %d", fault, point)
			kept := requirePrefix(t, db)
			require.GreaterOrEqual(t, kept, synced, "%v at point %d", fault, point)
			require.NoError(t, write(db, kept+1, kept+15))
			require.Equal(t, kept+15, requirePrefix(t, db))
			require.NoError(t, errors.Join(db.Close(), os.RemoveAll(dir)))
		}
	}
}

// hooked calls afterWrite after each write to a journal.
type hooked struct {
	vfs.FS
	afterWrite func()
}

type hookedFile struct {
	vfs.File
	afterWrite func()
}

func (h hooked) Create(path string) (vfs.File, error) {
	file, err := h.FS.Create(path)
	if err != nil || filepath.Ext(path) != ".log" {
		return file, err
	}
	return hookedFile{file, h.afterWrite}, nil
}

func (f hookedFile) WriteAt(parts [][]byte, offset int64) error {
	defer f.afterWrite()
	return f.File.WriteAt(parts, offset)
}

// A large batch takes several writes. Were part of it noted as synced, a power cut would look like damage.
func TestASyncNeverVouchesForPartOfABatch(t *testing.T) {
	dir, disk := fast(t)
	var db *DB
	writes, synced := 0, make(chan struct{})
	t.Cleanup(vfs.Mount(filepath.Dir(dir), &hooked{disk, func() {
		if writes++; writes != 2 {
			return
		}
		go func() {
			defer close(synced)
			_ = db.Sync() // the power is cut before it, or after
		}()
		select {
		case <-synced:
		case <-time.After(100 * time.Millisecond): // it rightly waits for the batch
		}
		disk.Crash()
	}}))
	options := tiny(Primary)
	options.WriteBuffer = 1 << 20
	db = mustOpen(t, dir, options)
	var batch Batch
	batch.Put([]byte("large"), make([]byte, 100<<10))
	require.ErrorIs(t, db.Write(&batch), faultfs.ErrPowerCut)
	<-synced
	require.ErrorIs(t, db.Close(), faultfs.ErrPowerCut)
	require.NoError(t, disk.Restart(faultfs.LoseAll, 0))
	require.Zero(t, requirePrefix(t, mustOpen(t, dir, options)))
}

func TestAFullDiskInTheBackgroundIsReportedAndHangsNothing(t *testing.T) {
	for _, victim := range []string{".ldb", "MANIFEST", currentName} {
		for spared := range int32(12) {
			dir, disk := fast(t)
			options, failed := tiny(Index), make(chan error, 1)
			options.OnFailure = func(err error) { failed <- err }
			db := mustOpen(t, dir, options)
			var writes atomic.Int32
			disk.Inject(func(_ int, op faultfs.Op, path string) error {
				if op == faultfs.Write && strings.Contains(filepath.Base(path), victim) && writes.Add(1) > spared {
					return syscall.ENOSPC
				}
				return nil
			})
			swept := make(chan error)
			go func() {
				var err error
				for err == nil {
					err = db.Sweep(t.Context(), []byte("last"), nil, func(_, _ []byte) bool { return true })
				}
				swept <- err
			}()
			require.ErrorIs(t, write(db, 1, 9999), syscall.ENOSPC)
			require.ErrorIs(t, <-swept, syscall.ENOSPC)
			require.ErrorContains(t, <-failed, victim)
			require.ErrorIs(t, db.Sync(), syscall.ENOSPC)
			require.ErrorIs(t, db.Reset(nil), syscall.ENOSPC)
			require.ErrorIs(t, db.Close(), syscall.ENOSPC)
		}
	}
}

func TestDamageToAnyFileIsNamedOrEmptiesAnIndex(t *testing.T) {
	original, _ := fast(t)
	options := tiny(Primary)
	options.WriteBuffer = 64 << 10
	for _, from := range []int{1, 21} { // a table, and a journal
		db := mustOpen(t, original, options)
		require.NoError(t, errors.Join(write(db, from, from+19), db.Close()))
	}
	entries, err := os.ReadDir(original)
	require.NoError(t, err)
	require.Len(t, entries, 4)
	for _, entry := range entries {
		whole, err := os.ReadFile(filepath.Join(original, entry.Name()))
		require.NoError(t, err)
		flipped := bytes.Clone(whole)
		flipped[len(whole)/2] ^= 1
		for harm, harmed := range map[string][]byte{"removed": nil, "emptied": {}, "cut short": whole[:len(whole)-1], "flipped": flipped} {
			for _, options.Role = range []Role{Primary, Index} {
				dir, _ := fast(t)
				path := filepath.Join(dir, entry.Name())
				require.NoError(t, errors.Join(os.CopyFS(dir, os.DirFS(original)), os.Remove(path)))
				if harmed != nil {
					require.NoError(t, os.WriteFile(path, harmed, 0o600))
				}
				db, err := Open(dir, options)
				if err == nil {
					if _, err = content(db); err != nil {
						require.ErrorIs(t, write(db, 41, 41), err)
					}
					require.ErrorIs(t, db.Close(), err)
				}
				if err != nil || options.Role == Primary {
					require.ErrorContains(t, err, path+" is damaged at offset", harm)
				}
				if options.Role == Index {
					require.Zero(t, requirePrefix(t, mustOpen(t, dir, options)), "%s %s", path, harm)
				}
			}
		}
	}
}

func TestAnotherFormatOrProcess(t *testing.T) {
	dir, _ := fast(t)
	db := mustOpen(t, dir, tiny(Primary))
	_, err := Open(dir, tiny(Index))
	require.ErrorIs(t, err, vfs.ErrLocked)
	require.NoError(t, errors.Join(write(db, 1, 3), db.Close()))
	_, err = db.Get([]byte("last"))
	require.ErrorIs(t, err, ErrClosed)

	var log strings.Builder
	options := tiny(Primary)
	options.Format, options.Superseded, options.Logger = 2, []string{"*.old"}, slog.New(slog.NewTextHandler(&log, nil))
	_, err = Open(dir, options)
	require.ErrorContains(t, err, "has test format 1, and this release reads format 2")

	options.Role = Index
	for _, cause := range []string{"has test format 1", "a.old is in an earlier format"} {
		log.Reset()
		db = mustOpen(t, dir, options)
		require.Zero(t, requirePrefix(t, db))
		db.Progress(1, 4)
		db.Progress(4, 4)
		require.Regexp(t, "(?s)"+cause+".*percent=25.*the index is built", log.String())
		require.NoError(t, errors.Join(write(db, 1, 3), db.Close()))
		require.NoFileExists(t, filepath.Join(dir, "a.old"))
		for _, name := range []string{"a.old", "stranger"} {
			require.NoError(t, os.WriteFile(filepath.Join(dir, name), nil, 0o600))
		}
	}
	require.NoError(t, os.Remove(filepath.Join(dir, currentName)))
	mustOpen(t, dir, options)
	require.FileExists(t, filepath.Join(dir, "stranger"))
}

func TestSweptKeysLeaveTheDisk(t *testing.T) {
	dir, _ := fast(t)
	db, random := mustOpen(t, dir, tiny(Index)), rand.New(rand.NewPCG(1, 2))
	for round := range 60 {
		count := 50
		if round < 2 {
			count = sweepStep + 1
		}
		var batch Batch
		for range count {
			batch.Put(binary.BigEndian.AppendUint64(nil, random.Uint64()), []byte{byte(round)})
		}
		require.NoError(t, db.Write(&batch))
		require.NoError(t, db.Sweep(t.Context(), nil, nil, func(_, value []byte) bool { return int(value[0]) < round }))
		all, err := content(db)
		require.NoError(t, err)
		require.Len(t, all, count)
	}
	// The manifest alone would be larger, were it never renewed.
	require.Eventually(t, func() bool { return diskUse(t, dir) < 4000 }, time.Minute, time.Millisecond)
}

func TestScratchLeavesNothing(t *testing.T) {
	dir, _ := fast(t)
	db := mustOpen(t, dir, tiny(Scratch))
	require.NoError(t, write(db, 1, 100))
	require.Equal(t, 100, requirePrefix(t, db))
	require.NoError(t, db.Scan([]byte("key 0090"), []byte("key 0002"), func(_, _ []byte) bool { panic("the range is empty") }))
	require.NoError(t, db.Close())
	require.NoDirExists(t, dir)
}

func TestFormat1(t *testing.T) {
	dir := fixture.Copy(t, "format1", func(t *testing.T, dir string) {
		db := mustOpen(t, dir, tiny(Primary))
		require.NoError(t, errors.Join(write(db, 1, 20), db.Close()))
	})
	require.Equal(t, 20, requirePrefix(t, mustOpen(t, dir, tiny(Primary))))
}

// FuzzJournal takes its input as a file's name, a journal, and the tail of a sound one.
func FuzzJournal(f *testing.F) {
	var sound bytes.Buffer
	w := journal.NewWriter(&sound)
	for _, size := range []int{0, 32750, 40_000, 9} {
		record, _ := w.Next()
		_, _ = record.Write(make([]byte, size))
		require.NoError(f, w.Flush())
	}
	for _, seed := range [][]byte{nil, []byte("MANIFEST-000002"), []byte("000007.ldb"), sound.Bytes()[:100], make([]byte, 20)} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if fd, ok := parseName(string(data)); ok {
			require.Equal(t, string(data), fd.String())
		}
		end := intactLength(data)
		require.Equal(t, end, intactLength(data[:end]))
		require.GreaterOrEqual(t, intactLength(append(bytes.Clone(sound.Bytes()), data...)), int64(sound.Len()))
	})
}

// BenchmarkScatteredPuts writes what the transaction index does, in blocks of 300.
func BenchmarkScatteredPuts(b *testing.B) {
	options := tiny(Index)
	options.WriteBuffer, options.Scattered = 4<<20, true
	db, err := Open(b.TempDir(), options)
	require.NoError(b, err)
	random, key := rand.NewChaCha8([32]byte{}), make([]byte, 24)
	var batch Batch
	var before, after syscall.Rusage
	require.NoError(b, syscall.Getrusage(syscall.RUSAGE_SELF, &before))
	for b.Loop() {
		_, _ = random.Read(key)
		if batch.Put(key, key[:5]); batch.Len() == 300 {
			require.NoError(b, db.Write(&batch))
			batch.Reset()
		}
	}
	require.NoError(b, errors.Join(db.Close(), syscall.Getrusage(syscall.RUSAGE_SELF, &after)))
	b.ReportMetric(float64(after.Utime.Nano()+after.Stime.Nano()-before.Utime.Nano()-before.Stime.Nano())/float64(b.N), "cpu-ns/op")
}
