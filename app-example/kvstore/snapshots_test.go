package kvstore

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"
)

// snapshotNow commits a block, and returns its snapshot with the chunks.
func (c *chain) snapshotNow(txs ...string) (*abci.Snapshot, [][]byte) {
	c.options.SnapshotInterval, c.store.snapshots.interval = 1, 1
	c.commit(txs...)
	return c.lastSnapshot()
}

func (c *chain) lastSnapshot() (*abci.Snapshot, [][]byte) {
	list, err := c.ListSnapshots(c.t.Context(), nil)
	require.NoError(c.t, err)
	require.LessOrEqual(c.t, len(list.Snapshots), keptSnapshots)
	snapshot := list.Snapshots[len(list.Snapshots)-1]
	var chunks [][]byte
	for i := range snapshot.Chunks + 1 {
		res, err := c.LoadSnapshotChunk(c.t.Context(), &abci.RequestLoadSnapshotChunk{Height: snapshot.Height, Format: snapshotFormat, Chunk: i})
		require.NoError(c.t, err)
		chunks = append(chunks, res.Chunk)
	}
	require.Empty(c.t, chunks[snapshot.Chunks])
	return snapshot, chunks[:snapshot.Chunks]
}

func (c *chain) offer(snapshot *abci.Snapshot, appHash []byte) abci.ResponseOfferSnapshot_Result {
	res, err := c.OfferSnapshot(c.t.Context(), &abci.RequestOfferSnapshot{Snapshot: snapshot, AppHash: appHash})
	require.NoError(c.t, err)
	return res.Result
}

func (c *chain) apply(index int, chunk []byte) *abci.ResponseApplySnapshotChunk {
	res, err := c.ApplySnapshotChunk(c.t.Context(), &abci.RequestApplySnapshotChunk{Index: uint32(index), Chunk: chunk, Sender: "peer"})
	require.NoError(c.t, err)
	return res
}

func snapshotSource(t *testing.T) (source *chain, snapshot *abci.Snapshot, chunks [][]byte) {
	source = newChain(t)
	for i := range 5 {
		snapshot, chunks = source.snapshotNow(fmt.Sprintf("k%d=%s", i, strings.Repeat("v", chunkBytes/2)), fmt.Sprint("a=", i), valTx(2, int64(i+1)))
	}
	require.Len(t, chunks, 3)
	return source, snapshot, chunks
}

func TestRestoredAppGoesOnLikeItsSource(t *testing.T) {
	source, snapshot, chunks := snapshotSource(t)
	hash, c := source.info().LastBlockAppHash, newChain(t)

	// An unfinished restore is gone after a restart.
	require.Equal(t, abci.ResponseOfferSnapshot_ACCEPT, c.offer(snapshot, hash))
	require.Equal(t, abci.ResponseApplySnapshotChunk_ACCEPT, c.apply(0, chunks[0]).Result)
	c.restart()
	require.Zero(t, c.info().LastBlockHeight)
	require.Empty(t, c.query(abci.RequestQuery{Data: []byte("k0")}).Value)
	require.Equal(t, abci.ResponseApplySnapshotChunk_ABORT, c.apply(1, chunks[1]).Result)

	require.Equal(t, abci.ResponseOfferSnapshot_ACCEPT, c.offer(snapshot, hash))
	for i, chunk := range chunks {
		require.Equal(t, &abci.ResponseApplySnapshotChunk{
			Result: abci.ResponseApplySnapshotChunk_RETRY, RefetchChunks: []uint32{uint32(i)}, RejectSenders: []string{"peer"},
		}, c.apply(i, chunk[1:]))
		require.Equal(t, abci.ResponseApplySnapshotChunk_ACCEPT, c.apply(i, chunk).Result)
	}
	c.restart()
	require.Equal(t, source.info(), c.info())
	require.Equal(t, abci.ResponseOfferSnapshot_ABORT, c.offer(snapshot, hash))
	want, _ := source.snapshotNow("k1=new", valTx(1, 0))
	got, _ := c.snapshotNow("k1=new", valTx(1, 0))
	require.Equal(t, want, got)
	require.Equal(t, source.query(abci.RequestQuery{Path: "/validators"}), c.query(abci.RequestQuery{Path: "/validators"}))
}

func TestFalseSnapshotsAreRejected(t *testing.T) {
	source, snapshot, chunks := snapshotSource(t)
	hash, c := source.info().LastBlockAppHash, newChain(t)
	other := *snapshot
	other.Format++
	require.Equal(t, abci.ResponseOfferSnapshot_REJECT_FORMAT, c.offer(&other, hash))
	other = *snapshot
	other.Chunks++
	require.Equal(t, abci.ResponseOfferSnapshot_REJECT, c.offer(&other, hash))
	require.Equal(t, abci.ResponseOfferSnapshot_REJECT, c.offer(nil, hash))

	require.Equal(t, abci.ResponseOfferSnapshot_REJECT, c.offer(snapshot, make([]byte, 32)))
	require.Equal(t, abci.ResponseOfferSnapshot_REJECT, c.offer(withLinks(snapshot.Metadata[32:]), hash), "it lacks the oldest pages")
	require.Equal(t, abci.ResponseOfferSnapshot_REJECT, c.offer(withLinks(snapshot.Metadata[:96]), hash), "it lacks the newest pages")

	// A liar may choose the links in the middle. Pages that make no sense end it.
	start, end := snapshot.Metadata[:32], snapshot.Metadata[96:]
	lie := func(page string) abci.ResponseApplySnapshotChunk_Result {
		middle := link(digest(start), []byte(page))
		require.Equal(t, abci.ResponseOfferSnapshot_ACCEPT, c.offer(withLinks(slices.Concat(start, middle[:], end)), hash))
		return c.apply(0, appendItem(nil, []byte(page))).Result
	}
	for _, page := range []string{"", "\x01\x03a=1\x09a=1", "\x01\x01x", strings.Repeat("\xff", 20)} {
		require.Equal(t, abci.ResponseApplySnapshotChunk_REJECT_SNAPSHOT, lie(page))
		require.Zero(t, c.store.keys)
	}
	// And after false pages that do, nothing leads to the last link.
	require.Equal(t, abci.ResponseApplySnapshotChunk_ACCEPT, lie("\x01\x06a=lies"))
	for _, chunk := range append(chunks, slices.Concat(chunks...), nil) {
		require.Equal(t, abci.ResponseApplySnapshotChunk_RETRY, c.apply(1, chunk).Result)
	}
	require.Zero(t, c.info().LastBlockHeight)
	require.Empty(t, c.get("a"))
	_, err := c.FinalizeBlock(t.Context(), request(1, nil))
	require.ErrorContains(t, err, "being restored")
}

func withLinks(links []byte) *abci.Snapshot {
	sum := sha256.Sum256(links)
	return &abci.Snapshot{Height: 5, Format: snapshotFormat, Chunks: uint32(len(links)/sha256.Size - 1), Hash: sum[:], Metadata: links}
}

func TestASnapshotOutlivesCompactionAndRestarts(t *testing.T) {
	source, blocks := newChainWith(t, Options{SnapshotInterval: 60}, tiny), history(179)
	var hash []byte
	for i, txs := range blocks {
		if res := source.commit(txs...); i+1 == 120 {
			hash = res.AppHash
		}
		source.settle()
	}
	source.restart()
	require.Greater(t, source.store.tail, source.store.snapshots.kept[1].head)
	snapshot, chunks := source.lastSnapshot()
	c := newChainWith(t, Options{}, tiny)
	require.Equal(t, abci.ResponseOfferSnapshot_ACCEPT, c.offer(snapshot, hash))
	require.Equal(t, abci.ResponseApplySnapshotChunk_ACCEPT, c.apply(0, chunks[0]).Result)
	for _, txs := range blocks[120:] {
		c.commit(txs...)
	}
	require.Equal(t, source.info(), c.info())
}

func TestRetainHeight(t *testing.T) {
	c := newChainWith(t, Options{RetainBlocks: 3}, defaultLimits)
	for _, want := range []int64{0, 0, 1, 2, 3, 4, 5, 6} {
		c.finalize("a=1")
		res, err := c.Commit(t.Context(), nil)
		require.NoError(t, err)
		require.Equal(t, want, res.RetainHeight)
	}
}
