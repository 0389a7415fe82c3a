package disk

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus/internal/store"
	"github.com/lifefin/lifefin/internal/base/seglog"
	"github.com/lifefin/lifefin/internal/base/vfs/faultfs"
)

var owner = [32]byte{1}

func write(key, value string) []store.Write {
	return []store.Write{{Key: []byte(key), Value: []byte(value)}}
}

func TestOnlySyncedWritesSurvive(t *testing.T) {
	dir := t.TempDir()
	db, err := Open(dir, owner)
	require.NoError(t, err)
	db.Stage(write("a", "1"))
	require.NoError(t, db.Sync())
	db.Stage(write("b", "2"))
	require.NoError(t, db.Close())

	db, err = Open(dir, owner)
	require.NoError(t, err)
	last, err := db.Last()
	require.NoError(t, err)
	require.Equal(t, []byte("a"), last)
	require.NoError(t, db.Close())

	_, err = Open(dir, [32]byte{2})
	require.ErrorContains(t, err, "it was written for another chain")
}

func TestTheScratchOfAKilledFirstReleaseIsDeleted(t *testing.T) {
	dir := t.TempDir()
	old, err := seglog.Open(filepath.Join(dir, "scratch"), seglog.Options{Label: seglog.Label{Kind: "dag scratch", Format: 1}})
	require.NoError(t, err)
	require.NoError(t, old.Close())
	db, err := Open(dir, owner)
	require.NoError(t, err)
	require.NoError(t, db.Close())
	require.NoDirExists(t, filepath.Join(dir, "scratch"))
}

func TestANewerFormatIsRefused(t *testing.T) {
	dir := t.TempDir()
	log, err := seglog.Open(dir, seglog.Options{Label: seglog.Label{Kind: label.Kind, Format: 2}})
	require.NoError(t, err)
	require.NoError(t, log.Close())
	_, err = Open(dir, owner)
	require.ErrorContains(t, err, "has dag format 2, and this release reads format 1")
}

func requireHolds(t *testing.T, db *DB, want map[string]string, from, to string) {
	t.Helper()
	var expected, found []string
	keys := slices.Sorted(maps.Keys(want))
	for _, key := range keys {
		if key >= from && key < to {
			expected = append(expected, key+"="+want[key])
		}
	}
	require.NoError(t, db.Scan([]byte(from), []byte(to), func(key []byte) bool {
		value, err := db.Get(key)
		require.NoError(t, err)
		found = append(found, string(key)+"="+string(value))
		return true
	}))
	require.Equal(t, expected, found)
	for _, key := range []string{from, to} {
		value, err := db.Get([]byte(key))
		require.NoError(t, err)
		_, present := want[key]
		require.Equal(t, present, value != nil)
		require.Equal(t, want[key], string(value))
	}
	last, err := db.Last()
	require.NoError(t, err)
	require.Equal(t, keys[len(keys)-1], string(last))
}

func TestItBehavesAsASortedMapWithLittleInMemory(t *testing.T) {
	dir, tiny := t.TempDir(), 4<<10
	faultfs.Mount(t, dir)
	db, err := open(dir, owner, tiny)
	require.NoError(t, err)
	random, want := rand.New(rand.NewPCG(1, 2)), map[string]string{}
	name := func(n int) string { return fmt.Sprintf("%05d", n) }
	for round := range 400 {
		// Mostly ascending, with stragglers, rewrites and a checkpoint.
		for _, key := range []string{name(5 * round), name(5*round + 1), name(5*round + 2), name(random.IntN(5*round + 1)), "checkpoint"} {
			want[key] = string(bytes.Repeat(fmt.Append(nil, round), random.IntN(3)))
			db.Stage(write(key, want[key]))
		}
		require.NoError(t, db.Sync())
		from := random.IntN(5*round + 1)
		requireHolds(t, db, want, name(from), name(from+random.IntN(200)))
		if round%150 == 149 {
			require.NoError(t, db.Close())
			db, err = open(dir, owner, tiny)
			require.NoError(t, err)
		}
	}
	requireHolds(t, db, want, "", "z")
	tables, err := filepath.Glob(filepath.Join(dir, "scratch", "*.ldb"))
	require.NoError(t, err)
	require.NotEmpty(t, tables)
	require.NoError(t, db.Close())
	require.NoDirExists(t, filepath.Join(dir, "scratch"))
}

func TestDamageIsFoundAtOpenAndByReads(t *testing.T) {
	dir := t.TempDir()
	db, err := Open(dir, owner)
	require.NoError(t, err)
	for _, key := range []string{"a", "b"} {
		db.Stage(write(key, "vote "+key))
		require.NoError(t, db.Sync())
	}
	path := filepath.Join(dir, "seg-0000000000000000.log")
	content, err := os.ReadFile(path)
	require.NoError(t, err)
	// Even the last record is no torn tail, since what it held may have been sent.
	require.NoError(t, os.WriteFile(path, bytes.Replace(content, []byte("vote b"), []byte("vote c"), 1), 0o600))

	var damage *seglog.DamageError
	_, err = db.Get([]byte("b"))
	require.ErrorAs(t, err, &damage)
	db.Stage(write("c", "vote c"))
	require.ErrorAs(t, db.Sync(), &damage)
	require.ErrorAs(t, db.Close(), &damage)
	_, err = Open(dir, owner)
	require.ErrorAs(t, err, &damage)
	require.Equal(t, path, damage.File)
}

func BenchmarkRound(b *testing.B) {
	db, err := Open(b.TempDir(), owner)
	require.NoError(b, err)
	head, payload, key := make([]byte, 300), make([]byte, 64<<10), make([]byte, 0, 48)
	b.SetBytes(4 * int64(len(payload)))
	b.ReportAllocs()
	for round := 0; b.Loop(); round++ {
		for i := range 8 {
			db.Stage([]store.Write{{Key: fmt.Appendf(key, "%047d%d", round, i), Value: [][]byte{head, payload}[i%2]}})
		}
		require.NoError(b, db.Sync())
	}
	require.NoError(b, db.Close())
}
