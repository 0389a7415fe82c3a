package abci_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/abci"
	example "github.com/lifefin/lifefin/app-example/kvstore"
	"github.com/lifefin/lifefin/mempool"
)

var pruneBlocks = flag.Int64("prune.blocks", 600, "length of the chain in TestDiskUseLevelsOff")

func withEvidenceAge(blocks int64) func(*node) {
	return func(n *node) {
		params := &n.config.Genesis.ConsensusParams.Evidence
		params.MaxAgeNumBlocks, params.MaxAgeDuration = blocks, time.Millisecond
	}
}

// diskUse leaves out the DAG, which is one epoch's.
func (n *node) diskUse() (bytes int64) {
	for _, dir := range []string{"lifefin/blocks", "lifefin/index"} {
		_ = filepath.WalkDir(n.file(dir), func(_ string, entry fs.DirEntry, err error) error {
			if err == nil {
				if info, err := entry.Info(); err == nil { // else it has just been deleted
					bytes += info.Size()
				}
			}
			return nil
		})
	}
	return bytes
}

func (n *node) awaitEarliest(height int64) {
	n.cluster.t.Helper()
	n.cluster.eventually(fmt.Sprintf("node %d has pruned to %d", n.index, height), func() bool { return n.Status().EarliestHeight >= height })
}

func TestDiskUseLevelsOff(t *testing.T) {
	const retained, parts, txsEach, txBytes = 100, 3, 20, 400
	onBothProtocols(t, func(t *testing.T, protocol func(*node)) {
		c := newCluster(t, 1, 1, protocol, withExample(example.Options{RetainBlocks: retained}), withEpochs(50), withWindow(32),
			withEvidenceAge(retained), func(n *node) { n.config.Tuning.MinRoundInterval = time.Millisecond })
		length := *pruneBlocks
		if length > 2000 {
			c.ctx = t.Context()
		}
		n := c.start().nodes[0]
		txs, sent := make([]string, txsEach), 0
		load := func() int64 {
			for i := range txs {
				txs[i] = fmt.Sprintf("k%d=%0*d", i, txBytes, sent+i)
			}
			sent += txsEach
			return n.commit(txs...)
		}
		load()
		first := mempool.Sum([]byte(txs[0]))

		// A block takes under 12 KB with its results and index entries. Whatever the chain's length, the
		// store comes back to what is retained and a quarter, with room for a segment in each log.
		const level = retained*12_000*5/4 + 500_000
		for part := int64(1); part <= parts; part++ {
			var least, most int64
			for height := int64(0); height < part*length/parts; {
				height = load()
				most = max(most, n.diskUse())
			}
			n.awaitEarliest(n.Status().Height - retained)
			c.eventually("the disk is freed", func() bool { least = n.diskUse(); return least < level })
			t.Logf("at height %d, with %d KB of transactions: at most %d KB on disk, and %d KB once pruned",
				n.Status().Height, sent*txBytes/1000, most/1000, least/1000)
		}
		require.Greater(t, sent*txBytes, 2*level)

		for range 2 {
			status := n.Status()
			require.LessOrEqual(t, status.EarliestHeight, status.Height-retained+1)
			_, err := n.Block(c.ctx, 1)
			require.ErrorIs(t, err, abci.ErrNotFound)
			require.ErrorContains(t, err, "height 1 is not available, lowest height is")
			_, err = n.Validators(1)
			require.ErrorIs(t, err, abci.ErrNotFound)
			_, err = n.Tx(first)
			require.ErrorIs(t, err, abci.ErrNotFound)
			n.stop()
			startAll(n)
			load()
		}
	})
}

// The app would keep one block of 50, and in each case something else needs more.
func TestPruningSpares(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct{ epoch, window, evidence, block, header int64 }{
		"the window": {epoch: 7, window: 30, evidence: 1, block: 21, header: 20},
		"the epoch":  {epoch: 30, window: 1, evidence: 1, block: 30, header: 29},
		"evidence":   {epoch: 7, window: 1, evidence: 30, block: 49, header: 20},
	} {
		t.Run(name, func(t *testing.T) {
			c := newCluster(t, 1, 1, withExample(example.Options{RetainBlocks: 1}), withEpochs(test.epoch), withWindow(test.window),
				withEvidenceAge(test.evidence), func(n *node) { n.config.Settings.EmptyBlockInterval = time.Hour }).start()
			n := c.nodes[0]
			for height := int64(2); height <= 50; height++ {
				require.Equal(t, height, n.commit(fmt.Sprintf("k=%d", height)))
			}
			n.awaitEarliest(test.block)
			c.eventually("the headers are pruned", func() bool {
				_, err := n.Validators(test.header - 1)
				return errors.Is(err, abci.ErrNotFound)
			})
			n.stop()
			startAll(n)
			require.Equal(t, test.block, n.Status().EarliestHeight)
			for height := test.block; height <= 50; height++ {
				n.block(height)
				require.Equal(t, height, n.fate(fmt.Sprintf("k=%d", height)).Height)
				_, err := n.Params(height)
				require.NoError(t, err)
			}
			_, err := n.Validators(test.header)
			require.NoError(t, err)
			n.commit("after=1")
		})
	}
}

// forgetful has no state but its height. At wrongAt it changes the block limits, and wants no earlier block.
type forgetful struct {
	abcitypes.BaseApplication
	height, wrongAt int64
}

func (a *forgetful) Info(context.Context, *abcitypes.RequestInfo) (*abcitypes.ResponseInfo, error) {
	return &abcitypes.ResponseInfo{LastBlockHeight: a.height}, nil
}

func (a *forgetful) FinalizeBlock(ctx context.Context, req *abcitypes.RequestFinalizeBlock) (*abcitypes.ResponseFinalizeBlock, error) {
	res, err := a.BaseApplication.FinalizeBlock(ctx, req)
	if req.Height == a.wrongAt {
		res.ConsensusParamUpdates = &cmtproto.ConsensusParams{Block: &cmtproto.BlockParams{MaxBytes: 2 << 20, MaxGas: 777}}
	}
	return res, err
}

func (a *forgetful) Commit(context.Context, *abcitypes.RequestCommit) (*abcitypes.ResponseCommit, error) {
	if a.height++; a.height != a.wrongAt {
		return &abcitypes.ResponseCommit{}, nil
	}
	return &abcitypes.ResponseCommit{RetainHeight: a.height}, nil
}

// Only a wrong app says that the epoch is over, so the rollback leads back into it.
func TestPruningSparesTheEpochOfARollback(t *testing.T) {
	t.Parallel()
	const epoch, wrongAt = 4, 7
	n := newCluster(t, 1, 1, withApp(func() abcitypes.Application { return &forgetful{wrongAt: wrongAt} }), withEpochs(epoch),
		withWindow(1), withEvidenceAge(1), func(n *node) { n.config.Settings.EmptyBlockInterval = time.Hour }).start().nodes[0]
	for height := int64(2); height <= wrongAt; height++ {
		require.Equal(t, height, n.commit(fmt.Sprintf("k=%d", height)))
	}
	n.block(wrongAt)
	n.awaitEarliest(epoch)
	n.stop()

	height := n.rollBackAndMend()
	n.newApp = func() abcitypes.Application { return &forgetful{height: height} }
	n.start()
	require.EqualValues(t, epoch, n.Status().EarliestHeight)
	n.ready()
	n.block(n.commit("after=1"))
}

// All nodes prune as far as they may, and a new one can still state-sync from them, and then prune too.
func TestStateSyncFromPrunedPeers(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, 3, withSnapshotsBelow(1, example.Options{RetainBlocks: 45, SnapshotInterval: 15}), withEpochs(25), withWindow(40),
		withEvidenceAge(1), func(n *node) { n.config.Settings.EmptyBlockInterval = 20 * time.Millisecond })
	n, joiner, replayer := c.nodes[0], c.nodes[1], c.nodes[2]
	startAll(n)
	n.commit("a=" + strings.Repeat("a", 100))
	n.awaitEarliest(10)

	log := replayer.journal()
	replayer.start()
	c.eventually("it says why it cannot follow", func() bool { return log.has("no peer has the next block any more") })
	require.True(t, replayer.Status().CatchingUp)
	replayer.stop()

	// A home that has only seen the genesis can state-sync too.
	trusted := n.block(n.Status().Height)
	for _, late := range []*node{joiner, replayer} {
		late.config.StateSync = abci.StateSync{Enable: true, TrustHeight: trusted.Block.Height, TrustHash: trusted.ID.Hash, TrustPeriod: time.Hour}
		late.start()
	}
	for _, late := range []*node{joiner, replayer} {
		late.reach(trusted.Block.Height)
		late.awaitEarliest(trusted.Block.Height + 15)
		require.Len(t, late.value("a"), 100)
	}
	joiner.stop()
	startAll(joiner)
	height := n.commit("b=1")
	require.Equal(t, n.block(height).ID, joiner.block(height).ID)

	joiner.stop()
	joiner.closeApp()
	require.NoError(t, os.RemoveAll(joiner.file("app")))
	joiner.start()
	require.ErrorContains(t, joiner.exit(), "the app is at height 0, but this node can only replay blocks from height")
}
