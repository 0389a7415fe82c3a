package kvstore

import (
	"context"
	"encoding/hex"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/internal/base/seglog"
	"github.com/lifefin/lifefin/internal/base/vfs"
	"github.com/lifefin/lifefin/internal/base/vfs/faultfs"
	"github.com/lifefin/lifefin/internal/tests/fixture"
)

var (
	crashSeeds  = flag.Int("crash-seeds", 1, "ways to tear the unsynced writes at each persistence point")
	crashStride = flag.Int("crash.stride", 11, "try one in this many of the index's persistence points, beside all of the log's")
)

// history has empty blocks, blocks of several pages, overwrites, and validators that come and go.
func history(blocks int) (all [][]string) {
	rng := rand.New(rand.NewPCG(3, 4))
	for height := range blocks {
		var txs []string
		for range []int{0, 1, 2, 6}[rng.IntN(4)] {
			txs = append(txs, fmt.Sprintf("k%d=%d%s", rng.IntN(8), height, strings.Repeat("v", rng.IntN(60))))
		}
		if height%5 == 2 {
			txs = append(txs, valTx(2, int64(height%3)))
		}
		all = append(all, txs)
	}
	return all
}

// drive takes an app to the end of the blocks, as a node would. It returns the lowest height that the
// app may report from then on, after what it has told the node.
func drive(ctx context.Context, app *App, blocks [][]string) (promised int64, err error) {
	if app.store.height == 0 {
		if _, err := app.InitChain(ctx, genesis); err != nil {
			return 0, err
		}
	}
	for height := app.store.height + 1; height <= int64(len(blocks)); height++ {
		if _, err := app.FinalizeBlock(ctx, request(height, blocks[height-1])); err != nil {
			return promised, err
		}
		res, err := app.Commit(ctx, nil)
		if app.settle(); err != nil {
			return promised, err
		}
		promised = max(promised, res.RetainHeight-1)
		list, err := app.ListSnapshots(ctx, nil)
		if err != nil {
			return promised, err
		}
		for _, snapshot := range list.Snapshots {
			promised = max(promised, int64(snapshot.Height))
		}
	}
	return promised, nil
}

// atEachPoint cuts the power at each change that work makes to a new store, and has it opened again.
func atEachPoint(t *testing.T, options Options, limits limits, work func(*App) (promised int64, _ error), check func(*chain)) (points int) {
	losses := []faultfs.Loss{faultfs.LoseAll, faultfs.KeepAll}
	for range *crashSeeds {
		losses = append(losses, faultfs.Tear)
	}
	root := t.TempDir()
	disk := faultfs.Mount(t, root)
	for seed, loss := range losses {
		for points = 1; ; points++ {
			c := &chain{t: t, dir: filepath.Join(root, fmt.Sprint(seed, "-", points))}
			passed, ofIndex := 0, seed
			disk.Inject(func(_ int, _ faultfs.Op, path string) error {
				if strings.HasPrefix(path, filepath.Join(c.dir, "index")) {
					if ofIndex++; ofIndex%*crashStride != 0 {
						return nil
					}
				}
				passed++
				return map[int]error{points: faultfs.ErrPowerCut}[passed]
			})
			var promised int64
			app, err := open(c.dir, options, limits)
			if err == nil {
				promised, err = work(app)
				if closed := app.Close(); err == nil {
					err = closed
				}
			}
			if err == nil {
				break
			}
			require.ErrorIs(t, err, faultfs.ErrPowerCut)
			require.NoError(t, disk.Restart(loss, uint64(seed<<16+points)))
			c.open(options, limits)
			require.GreaterOrEqual(t, c.info().LastBlockHeight, promised, "loss %d at point %d", loss, points)
			check(c)
			require.NoError(t, c.Close())
		}
	}
	return points
}

func TestACrashAtEachPointKeepsAWholeBlockAndEveryPromise(t *testing.T) {
	limits, blocks, hashes := tiny, history(9), [][]byte{nil}
	limits.slackBytes = 2000
	reference := newChainWith(t, Options{}, limits)
	for _, txs := range blocks {
		hashes = append(hashes, reference.commit(txs...).AppHash)
		reference.settle()
	}
	require.Positive(t, reference.store.log.Start(), "a segment was dropped")

	// With large segments, only the promises make the app sync.
	roomy := limits
	roomy.segmentBytes = 1 << 20
	for name, options := range map[string]Options{"compaction": {}, "retain height": {RetainBlocks: 3}, "snapshots": {SnapshotInterval: 4}} {
		t.Run(name, func(t *testing.T) {
			use := roomy
			if options == (Options{}) {
				use = limits
			}
			points := atEachPoint(t, options, use, func(app *App) (int64, error) { return drive(t.Context(), app, blocks) }, func(c *chain) {
				info := c.info()
				require.Equal(t, hashes[info.LastBlockHeight], info.LastBlockAppHash)
				_, err := drive(t.Context(), c.App, blocks)
				require.NoError(t, err)
				c.restart()
				require.Equal(t, reference.info(), c.info())
			})
			require.Greater(t, points, 2*len(blocks))
		})
	}
}

func TestACrashAtEachPointOfARestoreKeepsAllOrNothing(t *testing.T) {
	source := newChainWith(t, Options{SnapshotInterval: 20}, tiny)
	_, err := drive(t.Context(), source.App, history(20))
	require.NoError(t, err)
	snapshot, chunks := source.lastSnapshot()
	restore := func(app *App) (int64, error) {
		_, err := app.OfferSnapshot(t.Context(), &abci.RequestOfferSnapshot{Snapshot: snapshot, AppHash: source.info().LastBlockAppHash})
		if err == nil {
			_, err = app.ApplySnapshotChunk(t.Context(), &abci.RequestApplySnapshotChunk{Chunk: chunks[0]})
		}
		return app.store.height, err
	}
	limits := tiny
	limits.segmentBytes = 1500
	atEachPoint(t, Options{}, limits, restore, func(c *chain) {
		if c.info().LastBlockHeight == 0 {
			require.Zero(t, c.store.keys)
			_, err := restore(c.App)
			require.NoError(t, err)
			c.restart()
		}
		require.Equal(t, source.info(), c.info())
	})
}

func TestAFailedWriteFailsEveryLaterCommit(t *testing.T) {
	c := newChain(t)
	c.commit("a=1")
	c.finalize("a=2")
	c.disk.Inject(func(int, faultfs.Op, string) error { return syscall.ENOSPC })
	for range 2 {
		_, err := c.Commit(t.Context(), nil)
		require.ErrorIs(t, err, syscall.ENOSPC)
		require.ErrorContains(t, err, "height 2")
		require.Equal(t, "1", c.get("a"))
		c.disk.Inject(nil)
	}
	require.ErrorIs(t, c.Close(), syscall.ENOSPC)
	c.open(Options{}, defaultLimits)
	c.commit("a=2")
	require.Equal(t, "2", c.get("a"))
}

func TestDamageIsNamed(t *testing.T) {
	c := newChain(t)
	c.commit("a=precious")
	c.commit("b=1")
	c.restart()
	path := filepath.Join(c.dir, "seg-0000000000000000.log")
	content, err := os.ReadFile(path)
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(path, []byte(strings.Replace(string(content), "precious", "previous", 1)), 0o600))

	_, err = c.Query(t.Context(), &abci.RequestQuery{Data: []byte("a")})
	require.ErrorContains(t, err, path+" is damaged at offset")
	require.Error(t, c.Close())
	_, err = Open(c.dir, Options{})
	require.ErrorContains(t, err, path+" is damaged at offset")
	require.ErrorContains(t, err, "delete the kvstore's directory")
}

func TestAnIndexThatIsBehindAheadForeignOrDamagedIsMended(t *testing.T) {
	answers := func(c *chain) (all []string) {
		for key := range 8 {
			all = append(all, c.get(fmt.Sprint("k", key)))
		}
		return append(all, c.info().String(), fmt.Sprint(c.store.liveBytes))
	}
	grown := func(blocks [][]string) (*chain, []string) {
		c := newChainWith(t, Options{}, tiny)
		_, err := drive(t.Context(), c.App, blocks)
		require.NoError(t, err)
		all := answers(c)
		require.NoError(t, c.Close())
		return c, all
	}
	blocks := history(70)
	for name, other := range map[string][][]string{
		"behind": blocks[:56], "far behind": blocks[:5], "ahead": blocks, "foreign": blocks[1:57], "damaged": blocks[:60],
	} {
		c, want := grown(blocks[:60])
		from, _ := grown(other)
		index := filepath.Join(c.dir, "index")
		require.NoError(t, os.RemoveAll(index))
		require.NoError(t, os.Rename(filepath.Join(from.dir, "index"), index))
		if name == "damaged" {
			journals, err := filepath.Glob(filepath.Join(index, "*.log"))
			require.NoError(t, err)
			require.NoError(t, os.Truncate(journals[0], 100))
		}
		c.open(Options{}, tiny)
		require.Equal(t, want, answers(c), name)
		require.Empty(t, c.get(""), "the checkpoint is no key")
	}
}

func TestRecordsThatDoNotFitAreNamed(t *testing.T) {
	for cause, change := range map[string]func(r *record){
		"do not match the app hash of height 2": func(r *record) { r.head, r.page = r.head+1, []byte("\x02\x03a=2") },
		"pages of height 2 are missing":         func(r *record) { r.head++ },
		"the page before this one is missing":   func(r *record) { r.head, r.page = r.head+2, []byte("\x02") },
		`has no "="`:                            func(r *record) { r.head, r.page = r.head+1, []byte("\x02\x01a") },
	} {
		c := newChain(t)
		c.commit("a=1")
		r := record{height: 2, run: c.store.run}
		change(&r)
		require.NoError(t, c.store.write(&r))
		require.NoError(t, c.Close())
		_, err := Open(c.dir, Options{})
		require.ErrorContains(t, err, cause)
	}
}

func TestAnotherProcessOrFormatIsRefused(t *testing.T) {
	_, err := Open(newChain(t).dir, Options{})
	require.ErrorIs(t, err, vfs.ErrLocked)

	dir := t.TempDir()
	log, err := seglog.Open(dir, seglog.Options{Label: seglog.Label{Kind: label.Kind, Format: 2}})
	require.NoError(t, err)
	require.NoError(t, log.Close())
	_, err = Open(dir, Options{})
	require.ErrorContains(t, err, "kvstore format 2")
}

func TestTheDiskStaysBounded(t *testing.T) {
	const keys, size = 200, 500
	limits := limits{keys: keys, pageBytes: 32 << 10, slackBytes: 10_000, segmentBytes: 50_000}
	for name, txs := range map[string]int{"large blocks": 10, "tiny blocks": 1, "empty blocks": 0} {
		c := newChainWith(t, Options{}, limits)
		var cold []string
		for i := range keys {
			cold = append(cold, fmt.Sprintf("%d=%0*d", i, size, 0))
		}
		c.commit(cold...)
		for c.store.log.End() < 12*keys*size {
			c.commit(cold[:txs]...)
			c.settle()
			require.Less(t, int64(c.store.log.End()-c.store.log.Start()), 3*keys*size+2*limits.segmentBytes, name)
			require.Less(t, len(c.store.pages), 3*keys*size/pageCharge, name)
		}
		c.restart()
		require.Equal(t, cold[keys-1], fmt.Sprint(keys-1, "=", c.get(fmt.Sprint(keys-1))))
	}
}

// format1 is the first release's, which has no index on disk.
func TestFormat1(t *testing.T) { checkFixture(t, "format1") }

func TestFormat1WithItsIndex(t *testing.T) { checkFixture(t, "format1-index1") }

func checkFixture(t *testing.T, name string) {
	options, limits := Options{SnapshotInterval: 10}, tiny
	limits.segmentBytes = 4000
	c := &chain{t: t, dir: fixture.Copy(t, name, func(t *testing.T, dir string) {
		app, err := open(dir, options, limits)
		require.NoError(t, err)
		_, err = drive(t.Context(), app, history(62))
		require.NoError(t, err)
		require.NoError(t, app.Close())
	})}
	c.open(options, limits)
	require.Equal(t, "43b49a3b406f9014b24d5de60af94e29f896b48d2f3d841241cf1ed3a150640f", hex.EncodeToString(c.info().LastBlockAppHash))
	snapshot, _ := c.lastSnapshot()
	require.EqualValues(t, 60, snapshot.Height)

	// It goes on like a store that this release has written.
	fresh := newChainWith(t, options, limits)
	for _, app := range []*App{c.App, fresh.App} {
		_, err := drive(t.Context(), app, history(70))
		require.NoError(t, err)
	}
	require.Equal(t, fresh.info(), c.info())
	require.NoError(t, c.Close())
}

// Nodes that differed in these would differ in their app hashes.
func TestTheRulesAreFrozen(t *testing.T) {
	require.Equal(t, []int64{10_000_000, 32768, 4194304, 1024, 128},
		[]int64{int64(defaultLimits.keys), int64(defaultLimits.pageBytes), defaultLimits.slackBytes, pageCharge, heightCharge})
}
