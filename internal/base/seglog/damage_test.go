package seglog

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/internal/base/vfs/faultfs"
)

// fill writes the records from 0 to count, each synced, and returns their positions.
func fill(t testing.TB, l *Log, count int) (at []Pos) {
	for i := range count {
		pos, err := l.Append(body(i))
		require.NoError(t, errors.Join(err, l.Sync()))
		at = append(at, pos)
	}
	return at
}

func reopen(dir string, options Options) (bodies [][]byte, err error) {
	l, err := Open(dir, options)
	if err != nil {
		return nil, err
	}
	bodies, err = readAll(l)
	return bodies, errors.Join(err, l.Close())
}

func requireDamage(t *testing.T, err error, file string, atMost int) {
	t.Helper()
	var damage *DamageError
	require.ErrorAs(t, err, &damage)
	require.Equal(t, file, damage.File)
	require.LessOrEqual(t, damage.Offset, int64(atMost))
}

func TestEveryByteOfAClosedLogIsProtected(t *testing.T) {
	dir, _ := fast(t)
	options := Options{Label: small.Label, SegmentBytes: 100}
	l, err := Open(dir, options)
	require.NoError(t, err)
	fill(t, l, 6)
	require.NoError(t, l.Close())
	files, err := filepath.Glob(filepath.Join(dir, "[bs]*"))
	require.NoError(t, err)
	require.Len(t, files, 4)

	for _, file := range files {
		content, err := os.ReadFile(file)
		require.NoError(t, err)
		for i := range content {
			flipped := slices.Clone(content)
			flipped[i] ^= 1 << (i % 8)
			for _, harmed := range [][]byte{flipped, content[:i]} {
				require.NoError(t, os.WriteFile(file, harmed, 0o600))
				_, err := reopen(dir, options)
				requireDamage(t, err, file, i)
				after, err := os.ReadFile(file)
				require.NoError(t, err)
				require.True(t, bytes.Equal(harmed, after), "it was repaired")
			}
		}
		require.NoError(t, os.Remove(file))
		_, err = reopen(dir, options)
		requireDamage(t, err, file, 0)
		require.NoError(t, os.WriteFile(file, content, 0o600))
	}
}

// After a power cut the mark is stale, and only later records can tell damage from a torn tail.
func TestLaterRecordsShowThatAnEarlierOneWasSynced(t *testing.T) {
	for harmed, torn := range map[int]bool{2: false, 3: false, 4: true} {
		dir, disk := fast(t)
		l, err := Open(dir, small)
		require.NoError(t, err)
		at := fill(t, l, 5)
		// A client's bytes look like a record that proves the last one synced, but for the salt.
		forged := make([]byte, recordHeaderSize)
		recordHeader{synced: uint32(l.End())}.put(forged, 0, int64(l.End()))
		disk.Crash()
		require.Error(t, l.Close())
		require.NoError(t, disk.Restart(faultfs.LoseAll, 0))
		content, err := os.ReadFile(l.path(0))
		require.NoError(t, err)
		clear(content[at[harmed] : at[harmed]+recordHeaderSize])
		require.NoError(t, os.WriteFile(l.path(0), append(content, forged...), 0o600))

		bodies, err := reopen(dir, small)
		if torn {
			require.NoError(t, err)
			require.Len(t, bodies, harmed)
		} else {
			requireDamage(t, err, l.path(0), int(at[harmed]))
		}
	}
}

func TestAnotherKindOrFormatIsRefusedByName(t *testing.T) {
	dir, _ := fast(t)
	_, err := reopen(dir, Options{Label: Label{"test", 2}})
	require.NoError(t, err)
	_, err = reopen(dir, small)
	require.ErrorContains(t, err, "has test format 2, and this release reads format 1")
	_, err = reopen(dir, Options{Label: Label{"other", 2}})
	require.ErrorContains(t, err, `belongs to a "test" store, not to a "other" store`)
}
