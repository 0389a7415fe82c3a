package runs

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/internal/base/seglog"
	"github.com/lifefin/lifefin/internal/base/vfs/faultfs"
)

func all(*Entry) bool { return true }

func open(t testing.TB, dir string) (*Table, []byte) {
	table, mark, err := Open(dir, Options{
		Label: seglog.Label{Kind: "test", Format: 1}, Usable: func([]byte) bool { return true },
		Live: func() func(*Entry) bool { return all }, Settle: func() error { return nil }, OnFailure: func(error) {},
	})
	require.NoError(t, err)
	return table, mark
}

func (t *Table) settle() error {
	err := t.Wait()
	t.merging.Wait()
	return errors.Join(err, t.Wait())
}

func requireHolds(t *testing.T, table *Table, want map[Key]Value) {
	t.Helper()
	for key, value := range want {
		near := Key{key[0], key[1], key[2] + 1}
		for key, value := range map[Key]Value{key: value, near: want[near]} {
			got, found, err := table.Get(key)
			if _, present := want[key]; err != nil || found != present || got != value {
				t.Fatalf("key %v has %v (%v, %v), not %v", key, got, found, err, value)
			}
		}
	}
}

func TestItBehavesAsAMap(t *testing.T) {
	for name, draw := range map[string]func(*rand.Rand) Key{
		"spread":    func(r *rand.Rand) Key { return Key{r.Uint64()} },
		"rewritten": func(r *rand.Rand) Key { return Key{r.Uint64N(300), r.Uint64N(3), r.Uint64N(3)} },
		"bunched":   func(r *rand.Rand) Key { return Key{r.Uint64() >> r.IntN(65), r.Uint64N(9)} },
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			faultfs.Mount(t, dir)
			table, _ := open(t, dir)
			random, want := rand.New(rand.NewPCG(1, 1)), map[Key]Value{}
			const flushes = fanout*fanout + 11
			for flush := range uint64(flushes) {
				table.Put(random.IntN(100), func(i int) Entry {
					e := Entry{draw(random), Value{flush, uint64(i)}}
					want[e.Key] = e.Value
					return e
				})
				require.NoError(t, table.Flush(fmt.Append(nil, flush)))
				if flush%25 == fanout-1 {
					requireHolds(t, table, want)
				}
			}
			require.NoError(t, table.settle())
			require.Less(t, len(table.runs), 2*fanout)
			require.NoError(t, table.Close())

			table, mark := open(t, dir)
			require.Equal(t, fmt.Sprint(flushes-1), string(mark))
			requireHolds(t, table, want)
			require.NoError(t, table.Rewrite(t.Context(), 0, all, nil))
			require.Len(t, table.runs, 1)
			require.EqualValues(t, len(want), table.runs[0].Count)
			requireHolds(t, table, want)
			require.NoError(t, table.Close())
		})
	}
}

// The pruner puts an item's new place, and then sweeps the old one out of the runs.
func TestAReaderThatIsHeldUpFindsAKeyThatMoves(t *testing.T) {
	dir := t.TempDir()
	faultfs.Mount(t, dir)
	table, _ := open(t, dir)
	put := func(place uint64) { table.Put(1, func(int) Entry { return Entry{Key{7}, Value{place}} }) }
	put(1)
	require.NoError(t, table.Flush([]byte{1}))
	require.NoError(t, table.settle())

	// The reader is held up where it takes a page, before it locks the runs.
	table.pages.New = func() any {
		put(2)
		require.NoError(t, table.Rewrite(t.Context(), 0, func(e *Entry) bool { return e.Value[0] != 1 }, nil))
		return new([pageBytes]byte)
	}
	value, found, err := table.Get(Key{7})
	require.NoError(t, err)
	require.True(t, found)
	require.Equal(t, Value{2}, value)
	require.NoError(t, table.Close())
}

// FuzzTable opens any manifest, and reads and merges any page, both with good checksums.
func FuzzTable(f *testing.F) {
	dir := f.TempDir()
	faultfs.Mount(f, dir)
	page := make([]byte, 2*entryBytes)
	(&Entry{Key{1}, Value{2}}).put(page)
	(&Entry{Key{9}, Value{3}}).put(page[entryBytes:])
	f.Add(encodeManifest([]listing{{ID: 1, Count: 2, First: 1, Last: 9, High: 3}}, []byte("mark")), page, uint64(9))
	f.Add([]byte{0xff, 0xff}, []byte{}, uint64(0))
	f.Fuzz(func(t *testing.T, manifest, entries []byte, word uint64) {
		listings, mark, ok := parseManifest(manifest)
		if ok {
			require.Equal(t, manifest, encodeManifest(listings, mark))
		}
		page := make([]byte, pageBytes)
		copy(page, entries)
		order.PutUint32(page[pageBytes-4:], (&run{listing: listing{ID: 1}}).checksum(page, 0))
		require.NoError(t, os.WriteFile(filepath.Join(dir, runName(1)), page, 0o600))
		require.NoError(t, os.WriteFile(filepath.Join(dir, manifestName), seglog.Label{Kind: "test", Format: 1}.Seal(manifest), 0o600))

		table, _ := open(t, dir)
		value, found, err := table.Get(Key{word})
		require.NoError(t, err)
		if found {
			entry := make([]byte, entryBytes)
			(&Entry{Key{word}, value}).put(entry)
			require.Contains(t, string(page), string(entry))
		}
		require.NoError(t, mergeInto(t.Context(), &builder{run: new(run)}, table.runs, func(*Entry) bool { return false }))
		require.NoError(t, table.Close())
	})
}

func cpuTime(b *testing.B) float64 {
	var usage syscall.Rusage
	require.NoError(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return float64(usage.Utime.Nano() + usage.Stime.Nano())
}

// BenchmarkHashes gives the process's CPU time, merges included. Each iteration is one flush.
func BenchmarkHashes(b *testing.B) {
	const each, lookups = 1 << 15, 2000
	table, _ := open(b, b.TempDir())
	random, start := rand.New(rand.NewPCG(1, 1)), cpuTime(b)
	for b.Loop() {
		table.Put(each, func(int) Entry { return Entry{Key: Key{random.Uint64(), 1, 2}} })
		require.NoError(b, table.Flush([]byte{1}))
	}
	require.NoError(b, table.settle())
	written := cpuTime(b)
	for range lookups {
		_, _, err := table.Get(Key{random.Uint64()})
		require.NoError(b, err)
	}
	b.ReportMetric((written-start)/float64(b.N*each), "cpu-ns/entry")
	b.ReportMetric((cpuTime(b)-written)/lookups, "cpu-ns/miss")
	b.ReportMetric(float64(len(table.runs)), "runs")
	require.NoError(b, table.Close())
}
