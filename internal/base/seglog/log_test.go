package seglog

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/internal/base/vfs"
	"github.com/lifefin/lifefin/internal/base/vfs/faultfs"
)

var small = Options{Label: Label{"test", 1}, SegmentBytes: 4 << 10}

func body(i int) []byte { return bytes.Repeat(fmt.Appendf(nil, "%d,", i), i*i%700) }

func readAll(l *Log) (bodies [][]byte, err error) {
	err = l.Replay(0, func(_ Pos, b []byte) error {
		bodies = append(bodies, append([]byte{}, b...))
		return nil
	})
	return bodies, err
}

// fast returns a directory in which syncs cost nothing.
func fast(t testing.TB) (string, *faultfs.FS) {
	root := t.TempDir()
	return filepath.Join(root, "a", "log"), faultfs.Mount(t, root)
}

func TestRecordsAndValuesAreReadBack(t *testing.T) {
	dir := t.TempDir()
	l, err := Open(dir, small)
	require.NoError(t, err)
	_, err = Open(dir, small)
	require.ErrorIs(t, err, vfs.ErrLocked)

	var parts [][]byte
	for i := range 3000 { // more than one system call takes
		parts = append(parts, body(i))
	}
	whole, err := l.Append(parts...)
	require.NoError(t, err)
	empty, err := l.Append()
	require.NoError(t, err)
	require.NoError(t, l.Close())
	_, err = l.Append()
	require.ErrorIs(t, err, ErrClosed)

	l, err = Open(dir, small)
	require.NoError(t, err)
	got, err := l.Read(whole)
	require.NoError(t, err)
	require.Equal(t, bytes.Join(parts, nil), got)
	got, err = l.AppendSpan(nil, spanOf(whole, len(parts[1]), parts[2]))
	require.NoError(t, err)
	require.Equal(t, parts[2], got)
	require.NoError(t, l.DropBefore(empty))
	_, err = l.Read(whole)
	require.ErrorIs(t, err, ErrDropped)
	got, err = l.Read(empty)
	require.NoError(t, err)
	require.Empty(t, got)
	require.NoError(t, l.Close())

	entries, err := os.ReadDir(dir)
	require.NoError(t, err)
	require.Len(t, entries, 3)
	for _, entry := range entries {
		info, err := entry.Info()
		require.NoError(t, err)
		require.EqualValues(t, 0o600, info.Mode())
	}
}

func TestAppendsSyncsAndReadsRunTogether(t *testing.T) {
	dir, _ := fast(t)
	l, err := Open(dir, small)
	require.NoError(t, err)
	var wg sync.WaitGroup
	for range 4 {
		wg.Go(func() {
			var at []Pos
			for i := range 60 {
				pos, err := l.Append(body(i))
				assert.NoError(t, err)
				assert.NoError(t, l.Sync())
				assert.Greater(t, l.Synced(), pos)
				at = append(at, pos)
				got, err := l.Read(at[i/2])
				assert.NoError(t, err)
				assert.Equal(t, string(body(i/2)), string(got))
			}
		})
	}
	wg.Wait()
	require.Greater(t, len(l.Segments()), 2*maxIdle)
	require.Len(t, l.idle, maxIdle)
	require.NoError(t, l.Close())
}

// work appends, syncs and drops until it fails. It returns the records' positions, how many were
// synced, and the position before which it asked to drop.
func work(dir string) (at []Pos, synced int, dropped Pos, err error) {
	l, err := Open(dir, small)
	if err != nil {
		return nil, 0, 0, err
	}
	for i := 0; i < 24 && err == nil; i++ {
		var pos Pos
		if pos, err = l.Append(body(i)); err == nil {
			at = append(at, pos)
		}
		if err == nil && i%5 == 4 {
			if err = l.Sync(); err == nil {
				synced = len(at)
			}
		}
		if err == nil && i == 22 {
			dropped = at[19]
			err = l.DropBefore(dropped)
		}
	}
	if closing := l.Close(); err == nil {
		err = closing
	}
	return at, synced, dropped, err
}

func TestACrashAtEachPointKeepsWhatWasSynced(t *testing.T) {
	for seed, loss := range []faultfs.Loss{faultfs.LoseAll, faultfs.KeepAll, faultfs.Tear, faultfs.Tear, faultfs.Tear} {
		for point := 1; ; point++ {
			dir, disk := fast(t)
			disk.CrashAt(point)
			at, synced, dropped, err := work(dir)
			if err == nil {
				require.Greater(t, point, 60)
				break
			}
			require.ErrorIs(t, err, faultfs.ErrPowerCut)
			require.NoError(t, disk.Restart(loss, uint64(seed<<16+point)))

			l, err := Open(dir, small)
			require.NoError(t, err, "loss %d at point %d", loss, point)
			require.LessOrEqual(t, l.Start(), dropped)
			next := 0
			for next < len(at) && at[next] < l.Start() {
				next++
			}
			found, err := readAll(l)
			require.NoError(t, err)
			for i, b := range found {
				require.Equal(t, string(body(next+i)), string(b))
			}
			require.GreaterOrEqual(t, next+len(found), synced)

			// What a restart has shown must outlive a second crash.
			disk.Crash()
			require.Error(t, l.Close())
			require.NoError(t, disk.Restart(faultfs.LoseAll, 0))
			l, err = Open(dir, small)
			require.NoError(t, err)
			again, err := readAll(l)
			require.NoError(t, err)
			require.Equal(t, found, again)
			require.NoError(t, l.Close())
		}
	}
}

func TestAFailedWriteOrSyncIsSticky(t *testing.T) {
	for op, cause := range map[faultfs.Op]error{faultfs.Write: syscall.ENOSPC, faultfs.Sync: syscall.EIO} {
		dir, disk := fast(t)
		l, err := Open(dir, small)
		require.NoError(t, err)
		disk.Inject(func(_ int, o faultfs.Op, _ string) error { return map[faultfs.Op]error{op: cause}[o] })
		_, _ = l.Append(body(9))
		require.ErrorIs(t, l.Sync(), cause)
		disk.Inject(nil)
		require.ErrorIs(t, l.Err(), cause)
		_, err = l.Append(body(1))
		require.ErrorIs(t, err, cause)
		require.ErrorContains(t, l.Sync(), l.path(0))
		require.ErrorIs(t, l.Close(), cause)

		l, err = Open(dir, small)
		require.NoError(t, err)
		require.NoError(t, l.Close())
	}
}
