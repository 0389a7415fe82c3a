package journal

import (
	"bytes"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/internal/base/seglog"
	"github.com/lifefin/lifefin/internal/base/vfs/faultfs"
	"github.com/lifefin/lifefin/mempool/internal/pool"
)

var update = flag.Bool("update", false, "write the fixture, which a released format must not")

func newPool() (*pool.Pool, error) {
	return pool.New(pool.DefaultConfig(), func(pool.Hash) bool { return false })
}

func hash(text string) pool.Hash { return pool.Sum([]byte(text)) }

func add(text string) pool.Change {
	return pool.Change{Kind: pool.ChangeAdd, Tx: pool.Tx{Data: []byte(text), Hash: hash(text), Gas: 300}}
}

func remove(text string) pool.Change {
	return pool.Change{Kind: pool.ChangeRemove, Tx: pool.Tx{Hash: hash(text)}}
}

var (
	rewritten = pool.Change{Kind: pool.ChangeDrop, Tx: pool.Tx{Hash: hash("b")}, Other: hash("B"), Reason: "rewritten"}
	hearsay   = pool.Change{Kind: pool.ChangePeerDrop, Tx: pool.Tx{Hash: hash("d")}, Other: hash("D"), Reason: "a peer says so"}
	everyKind = []pool.Change{remove("a"), rewritten, {Kind: pool.ChangeAdd, Tx: add("B").Tx, Other: hash("c")}, hearsay}
)

func open(t *testing.T, dir string) (*Journal, []pool.Change, int64) {
	j, pool, height, err := Open(dir, newPool)
	require.NoError(t, err)
	return j, pool.Snapshot(), height
}

func copyFixture(t *testing.T) string {
	dir := t.TempDir()
	require.NoError(t, os.CopyFS(dir, os.DirFS("testdata/format1")))
	return dir
}

func TestFormat1Opens(t *testing.T) {
	if *update {
		require.NoError(t, os.RemoveAll("testdata/format1"))
		j, _, _ := open(t, "testdata/format1")
		require.NoError(t, j.Rewrite([]pool.Change{add("a"), add("b"), add("c"), add("d")}, 7))
		require.NoError(t, j.Append(everyKind, 200))
		require.NoError(t, j.Close())
	}
	j, got, height := open(t, copyFixture(t))
	require.Equal(t, []pool.Change{rewritten, hearsay, add("B"), add("c")}, got)
	require.EqualValues(t, 200, height)
	require.NoError(t, j.Close())
}

func TestDamageIsNamed(t *testing.T) {
	dir := copyFixture(t)
	paths, err := filepath.Glob(filepath.Join(dir, "*"))
	require.NoError(t, err)
	var damaged string
	for _, path := range paths {
		if data, _ := os.ReadFile(path); bytes.Contains(data, []byte("rewritten")) {
			damaged = path
			require.NoError(t, os.WriteFile(path, bytes.Replace(data, []byte("rewritten"), []byte("REWRITTEN"), 1), 0o600))
		}
	}
	_, _, _, err = Open(dir, newPool)
	var damage *seglog.DamageError
	require.ErrorAs(t, err, &damage)
	require.Equal(t, damaged, damage.File)
}

// After a power cut at any point the pool is that of the last write that returned, or of the one under way.
func TestPowerCutAtEachPoint(t *testing.T) {
	big := func(name string) pool.Change { return add(name + string(make([]byte, recordBytes))) }
	a, b := big("a"), big("b")
	states := [][]pool.Change{{}, {add("x")}, {add("x"), a, b}, {a, add("y")}, {a}}
	steps := []func(*Journal) error{
		func(j *Journal) error { return j.Append(states[1], 1) },
		func(j *Journal) error { return j.Append([]pool.Change{a, b}, 2) },
		func(j *Journal) error { return j.Rewrite(states[3], 3) },
		func(j *Journal) error { return j.Append([]pool.Change{remove("y")}, 4) },
	}
	for point, done := 1, 0; done < len(steps); point++ {
		for _, loss := range []faultfs.Loss{faultfs.LoseAll, faultfs.Tear} {
			dir := filepath.Join(t.TempDir(), "journal")
			fs := faultfs.Mount(t, filepath.Dir(dir))
			j, _, _ := open(t, dir)
			fs.CrashAt(fs.Points() + point)
			for done = 0; done < len(steps) && steps[done](j) == nil; {
				done++
			}
			fs.Crash()
			_ = j.Close() // the power is cut
			require.NoError(t, fs.Restart(loss, uint64(point)))

			j, got, height := open(t, dir)
			require.Contains(t, []int{done, done + 1}, int(height), "point %d", point)
			require.Len(t, got, len(states[height]), "point %d", point)
			// What the cut left of a group must not join the next.
			require.NoError(t, j.Append([]pool.Change{add("z")}, 9))
			require.NoError(t, j.Close())
			j, got, _ = open(t, dir)
			require.Len(t, got, len(states[height])+1, "point %d", point)
			for i, want := range states[height] {
				require.Equal(t, want.Hash, got[i].Hash, "point %d", point)
			}
			require.NoError(t, j.Close())
			require.NoError(t, os.RemoveAll(dir))
		}
	}
}

func FuzzRecord(f *testing.F) {
	encode := func(rec record) []byte {
		body := appendHeader(nil, rec.flags, rec.height)
		for i := range rec.changes {
			body = appendChange(body, &rec.changes[i])
		}
		return body
	}
	f.Add(encode(record{flagFirst | flagLast, 200, append([]pool.Change{add("a"), add("b"), add("c")}, everyKind...)}))
	f.Add(encode(record{flags: flagSnapshot}))
	f.Fuzz(func(t *testing.T, body []byte) {
		rec, err := decode(body)
		if err != nil {
			return
		}
		again, err := decode(encode(rec))
		require.NoError(t, err)
		require.Equal(t, rec, again)

		// Whatever the changes, they make a pool that its own snapshot makes again.
		pool, _ := newPool()
		twin, _ := newPool()
		for _, change := range rec.changes {
			pool.Restore(change)
		}
		for _, change := range pool.Snapshot() {
			twin.Restore(change)
		}
		require.Equal(t, pool.Snapshot(), twin.Snapshot())
		count, _ := pool.Size()
		require.Len(t, pool.Recheck(), count)
	})
}

// BenchmarkAppend journals and removes 512-byte transactions, 200 to a sync.
func BenchmarkAppend(b *testing.B) {
	j, _, _, err := Open(b.TempDir(), newPool)
	require.NoError(b, err)
	var changes []pool.Change
	for i := range 200 {
		tx := fmt.Sprintf("%0512d", i)
		changes = append(changes, add(tx), remove(tx))
	}
	for b.Loop() {
		if j.Outgrown(0) {
			require.NoError(b, j.Rewrite(nil, 1))
		}
		require.NoError(b, j.Append(changes, 1))
	}
	b.ReportMetric(float64(200*b.N)/b.Elapsed().Seconds(), "tx/s")
	require.NoError(b, j.Close())
}
