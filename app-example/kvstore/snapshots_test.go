package kvstore

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"strings"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"
)

// snapshotNow commits a block, and returns its snapshot with the chunks.
func (c *chain) snapshotNow(txs ...string) (*abci.Snapshot, [][]byte) {
	c.options.SnapshotInterval = 1
	c.commit(txs...)
	require.NoError(c.t, <-c.snapshotted)
	c.snapshotted <- nil
	list, err := c.ListSnapshots(c.t.Context(), nil)
	require.NoError(c.t, err)
	require.LessOrEqual(c.t, len(list.Snapshots), keptSnapshots)
	snapshot := list.Snapshots[len(list.Snapshots)-1]
	require.EqualValues(c.t, c.info().LastBlockHeight, snapshot.Height)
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

	// Each is true to its own hashes: a part of the state, a cut entry, and no entry at all.
	for _, chunk := range [][]byte{chunks[0], chunks[0][:100], bytes.Repeat([]byte{0xFF}, 20), {1, 'x'}} {
		metadata := sha256.Sum256(chunk)
		sum := sha256.Sum256(metadata[:])
		forged := &abci.Snapshot{Height: snapshot.Height, Format: snapshotFormat, Chunks: 1, Hash: sum[:], Metadata: metadata[:]}
		require.Equal(t, abci.ResponseOfferSnapshot_ACCEPT, c.offer(forged, hash))
		require.Equal(t, abci.ResponseApplySnapshotChunk_REJECT_SNAPSHOT, c.apply(0, chunk).Result)
		require.Zero(t, c.info().LastBlockHeight)
		require.Empty(t, c.store.index)
	}
}

func TestRetainHeightNeverPassesTheDisk(t *testing.T) {
	c := newChain(t)
	c.options.RetainBlocks = 3
	for _, want := range []int64{0, 0, 1, 2, 3, 4, 5, 6} {
		c.finalize("a=1")
		res, err := c.Commit(t.Context(), nil)
		require.NoError(t, err)
		require.Equal(t, want, res.RetainHeight)
		require.LessOrEqual(t, res.RetainHeight, c.synced+1)
	}
}
