package index

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/internal/base/seglog"
	"github.com/lifefin/lifefin/internal/base/vfs"
	"github.com/lifefin/lifefin/internal/base/vfs/faultfs"
	"github.com/lifefin/lifefin/internal/tests/fixture"
)

var crashStride = flag.Int("crash.stride", 3, "try a crash at one in this many persistence points")

// steady has, in block h, h%3 transactions whose n.tx is their index, and whose n.h is h.
func steady(blocks int) *chain {
	event := func(key string, value int) abcitypes.Event {
		return abcitypes.Event{Type: "n", Attributes: []abcitypes.EventAttribute{{Key: key, Value: fmt.Sprint(value), Index: true}}}
	}
	c := &chain{first: 1, earliest: 1}
	for height := 1; height <= blocks; height++ {
		block := &abcitypes.ResponseFinalizeBlock{Events: []abcitypes.Event{event("h", height)}}
		for tx := range height % 3 {
			block.TxResults = append(block.TxResults, &abcitypes.ExecTxResult{Events: []abcitypes.Event{event("h", height), event("tx", tx)}})
		}
		c.blocks = append(c.blocks, block)
	}
	return c
}

// requireSteady checks searches that the index answers alone, with every kind of term that it does so by.
func requireSteady(t *testing.T, x *Index, c *chain) {
	t.Helper()
	earliest, latest := c.Heights()
	var seconds []Match
	total := 0
	for height := earliest; height <= latest; height++ {
		if total += int(height % 3); height%3 == 2 {
			seconds = append(seconds, Match{height, 1})
		}
		found, err := x.Blocks(t.Context(), parse(t, fmt.Sprint("n.h = ", height)), everything)
		require.NoError(t, err)
		require.Equal(t, []Match{{Height: height}}, found.Matches)
		header, _ := c.Header(height)
		at, err := x.HeightOf(t.Context(), header.Hash())
		require.NoError(t, err)
		require.Equal(t, height, at)
	}
	found, err := x.Txs(t.Context(), parse(t, "n.tx = 1"), everything)
	require.NoError(t, err)
	require.Equal(t, seconds, found.Matches)
	found, err = x.Txs(t.Context(), parse(t, "tx.height > 0"), everything)
	require.NoError(t, err)
	require.Equal(t, total, found.Total)
}

// onlyFile returns the one file in dir that matches.
func onlyFile(t *testing.T, dir, pattern string) string {
	paths, err := filepath.Glob(filepath.Join(dir, pattern))
	require.NoError(t, err)
	require.Len(t, paths, 1)
	return paths[0]
}

func TestWhatDoesNotFitIsNamedAndBuiltAgain(t *testing.T) {
	edit := func(pattern string, change func([]byte) []byte) func(*chain, string) {
		return func(c *chain, dir string) {
			if pattern == "*.ldb" { // a start makes a table of the journal
				require.NoError(t, follow(t, dir, c, true).Close())
			}
			path := onlyFile(t, dir, pattern)
			content, err := os.ReadFile(path)
			require.NoError(t, err)
			require.NoError(t, os.WriteFile(path, change(content), 0o600))
		}
	}
	remove := func(from, to []byte) func(*chain, string) {
		return func(c *chain, dir string) {
			x := follow(t, dir, c, true)
			require.NoError(t, errors.Join(x.remove(from, to), x.Close()))
		}
	}
	for name, test := range map[string]struct {
		change func(c *chain, dir string)
		reads  int
		log    string
	}{
		"another chain":       {func(c *chain, _ string) { c.id = "other" }, 20, "does not hold the last block"},
		"a rollback":          {func(c *chain, _ string) { c.blocks = c.blocks[:19] }, 5, "does not hold the last block"},
		"events were off":     {func(c *chain, dir string) { require.NoError(t, follow(t, dir, c, false).Close()) }, 20, "events = false"},
		"another format":      {edit("CURRENT", func([]byte) []byte { return seglog.Label{Kind: label.Kind, Format: 3}.Seal(nil) }), 20, "format 3"},
		"a journal cut short": {edit("*.log", func(b []byte) []byte { return b[:len(b)-1] }), 20, ".log is damaged"},
		"an empty table":      {edit("*.ldb", func([]byte) []byte { return nil }), 20, ".ldb is damaged"},
		"a damaged header":    {edit("*.ldb", func(b []byte) []byte { b[20] ^= 1; return b }), 20, "checksum mismatch"},
		"missing buckets":     {remove(bucketKey(8, 0), headerKey(15)), 7, "heights 8 to 14 is missing"},
		"a missing segment":   {remove(headerKey(8), headerKey(15)), 13, "should begin at height 8"},
		"a missing start":     {remove(nil, headerKey(8)), 20, "should begin at height 1"},
	} {
		c, dir := steady(20), t.TempDir()
		faultfs.Mount(t, dir)
		require.NoError(t, follow(t, dir, c, true).Close())
		test.change(c, dir)
		c.log.Reset()
		c.reads = 0
		x := follow(t, dir, c, true)
		requireSteady(t, x, c)
		require.Contains(t, c.log.String(), test.log, name)
		require.Equal(t, test.reads, c.reads, name)

		// The repair lasts.
		require.NoError(t, x.Close())
		requireSteady(t, follow(t, dir, c, true), c)
		require.Equal(t, test.reads, c.reads, name)
	}
}

func TestDamageThatASearchFindsIsMended(t *testing.T) {
	c, dir := steady(7), t.TempDir()
	padding := abcitypes.Event{Type: "padding"}
	for i := range 10_000 {
		padding.Attributes = append(padding.Attributes, abcitypes.EventAttribute{Key: "n", Value: fmt.Sprint(i), Index: true})
	}
	c.blocks[0].Events = append(c.blocks[0].Events, padding)
	faultfs.Mount(t, dir)
	require.NoError(t, follow(t, dir, c, true).Close())
	x := follow(t, dir, c, true)
	path := onlyFile(t, dir, "*.ldb")
	require.NoError(t, os.Truncate(path, 5000)) // the start has read only the segment's header
	c.reads = 0
	requireSteady(t, x, c)
	require.Contains(t, c.log.String(), path+" is damaged")
	require.Equal(t, 7, c.reads)

	// The repair lasts.
	require.NoError(t, x.Close())
	requireSteady(t, follow(t, dir, c, true), c)
	require.Equal(t, 7, c.reads)
}

func TestACrashAtEachPointLosesOnlyWhatIsReadAgain(t *testing.T) {
	for seed, loss := range []faultfs.Loss{faultfs.LoseAll, faultfs.KeepAll, faultfs.Tear} {
		for point := 1 + seed%*crashStride; ; point += *crashStride {
			c, root := steady(20), t.TempDir()
			c.onResults = func() { c.earliest = max(1, int64(c.reads-5)) }
			dir, disk := filepath.Join(root, "events"), faultfs.Mount(t, root)
			disk.CrashAt(point)
			x, err := c.open(dir, true)
			if err == nil {
				err = x.Run(t.Context())
				if closed := x.Close(); err == nil {
					err = closed
				}
			}
			if err == nil {
				require.Greater(t, point, 15)
				break
			}
			require.ErrorIs(t, err, faultfs.ErrPowerCut)
			require.NoError(t, disk.Restart(loss, uint64(seed<<16+point)))
			c.onResults = nil
			x = follow(t, dir, c, true)
			requireSteady(t, x, c)
			require.Empty(t, c.log.String(), "a crash damages nothing")
			stored, err := x.list()
			require.NoError(t, err)
			require.ElementsMatch(t, x.sealed, stored)
			require.NoError(t, x.db.Close())
		}
	}
}

// waiting is a chain that goes on, but has no new blocks.
type waiting struct{ *chain }

func (w waiting) WaitHeight(ctx context.Context, _ int64) error {
	<-ctx.Done()
	return ctx.Err()
}

func TestAFailedWriteStopsRun(t *testing.T) {
	c, dir := steady(20), t.TempDir()
	disk := faultfs.Mount(t, dir)
	x, err := c.open(dir, true)
	require.NoError(t, err)
	_, err = c.open(dir, true)
	require.ErrorIs(t, err, vfs.ErrLocked)
	full := func(_ int, op faultfs.Op, _ string) error {
		return map[faultfs.Op]error{faultfs.Write: syscall.ENOSPC}[op]
	}
	disk.Inject(full)
	require.ErrorIs(t, x.Run(t.Context()), syscall.ENOSPC)
	require.ErrorIs(t, x.Close(), syscall.ENOSPC)

	// So does that of a search's repair.
	disk.Inject(nil)
	x = follow(t, dir, c, true)
	x.source = waiting{c}
	require.NoError(t, x.remove(nil, headerKey(8)))
	disk.Inject(full)
	done := make(chan error)
	go func() { done <- x.Run(t.Context()) }()
	_, err = x.Txs(t.Context(), parse(t, "n.tx = 1"), everything)
	require.ErrorIs(t, err, syscall.ENOSPC)
	require.ErrorIs(t, <-done, syscall.ENOSPC)
}

func TestManyTagsTakeBoundedMemory(t *testing.T) {
	s, event := newSegment(hasher{}, 1, nil), abcitypes.Event{Type: "e"}
	for i := range 20_000 {
		event.Attributes = append(event.Attributes, abcitypes.EventAttribute{Key: fmt.Sprint(i), Value: "v", Index: true})
	}
	s.addBlock(1, nil, &abcitypes.ResponseFinalizeBlock{Events: []abcitypes.Event{event, event}})
	require.Less(t, len(s.tags), 6000)
	for want, term := range map[int]term{1: s.salt.of(blockTag, "e.7", ""), 2: s.salt.of(blockValue, "e.7", "v")} {
		places, err := findInBucket(s.buckets[term.bucket()].encoded, term)
		require.NoError(t, err)
		require.Len(t, places, want)
	}
}

func requireFixture(t *testing.T, x *Index, c *chain) {
	for _, query := range []string{"n.tx EXISTS", "n.h > 0"} {
		found, err := x.Txs(t.Context(), parse(t, query), everything)
		require.NoError(t, err)
		require.Equal(t, 12, found.Total)
	}
	requireSteady(t, x, c)
}

func TestFormat1(t *testing.T) {
	c, dir := steady(12), fixture.Copy(t, "format1", nil)
	requireFixture(t, follow(t, dir, c, true), c)
	require.Regexp(t, "(?s).seg is in an earlier format.*percent=.*the index is built", c.log.String())
	left, err := filepath.Glob(filepath.Join(dir, "*.seg"))
	require.NoError(t, err)
	require.Empty(t, left)
}

func TestFormat2(t *testing.T) {
	c, dir := steady(12), fixture.Copy(t, "format2", func(t *testing.T, dir string) {
		require.NoError(t, follow(t, dir, steady(12), true).Close())
	})
	x := follow(t, dir, c, true)
	requireSteady(t, x, c)
	require.Zero(t, c.reads, "nothing was built again")
	requireFixture(t, x, c)
}

// FuzzSegment takes its input as a bucket, and as postings to encode.
func FuzzSegment(f *testing.F) {
	s := newSegment(hasher{1, 2}, 1, nil)
	for i, block := range steady(5).blocks {
		s.addBlock(int64(i+1), nil, block)
	}
	wanted := s.salt.of(txValue, "n.tx", "0")
	f.Add(s.buckets[wanted.bucket()].encoded)
	f.Add([]byte{1, 0, 0})
	f.Add(bytes.Repeat([]byte{0xfe}, 12))
	f.Fuzz(func(t *testing.T, data []byte) {
		places, err := findInBucket(data, wanted)
		require.True(t, slices.IsSorted(places) && len(places) <= len(data)/3 && (err == nil || places == nil))

		var b bucket
		var want []place
		offset := int64(0)
		for i, choice := range data[:min(len(data), 200)] {
			offset += int64(choice>>2&3) * 70
			tx, event := i*1000, 1<<(choice>>4)
			if b.add(term(choice&3), offset, tx, event); choice&3 == 0 {
				want = append(want, place(offset)<<(2*fieldBits)|place(tx)<<fieldBits|place(event))
			}
		}
		places, err = findInBucket(b.encoded, 0)
		require.NoError(t, err)
		require.Equal(t, want, places)
	})
}
