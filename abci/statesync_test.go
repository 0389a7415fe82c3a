package abci_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/abci"
	example "github.com/lifefin/lifefin/app-example/kvstore"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/mempool"
)

// oneSnapshot has the example app list only its snapshot of one height, and keep that.
type oneSnapshot struct {
	abcitypes.Application
	height   *atomic.Int64
	snapshot *abcitypes.Snapshot
	chunks   [][]byte
}

func (s *oneSnapshot) ListSnapshots(context.Context, *abcitypes.RequestListSnapshots) (*abcitypes.ResponseListSnapshots, error) {
	if s.snapshot == nil {
		return &abcitypes.ResponseListSnapshots{}, nil
	}
	return &abcitypes.ResponseListSnapshots{Snapshots: []*abcitypes.Snapshot{s.snapshot}}, nil
}

func (s *oneSnapshot) LoadSnapshotChunk(_ context.Context, req *abcitypes.RequestLoadSnapshotChunk) (*abcitypes.ResponseLoadSnapshotChunk, error) {
	return &abcitypes.ResponseLoadSnapshotChunk{Chunk: s.chunks[req.Chunk]}, nil
}

// Commit waits for each snapshot, so that the app skips none, and copies the chosen one.
func (s *oneSnapshot) Commit(ctx context.Context, req *abcitypes.RequestCommit) (*abcitypes.ResponseCommit, error) {
	res, err := s.Application.Commit(ctx, req)
	info, _ := s.Info(ctx, nil)
	if err != nil || info.LastBlockHeight%snapshotInterval != 0 || s.snapshot != nil {
		return res, err
	}
	var newest *abcitypes.Snapshot
	for ticker := time.NewTicker(time.Millisecond); int64(newest.GetHeight()) != info.LastBlockHeight; <-ticker.C {
		list, err := s.Application.ListSnapshots(ctx, nil)
		if err = errors.Join(err, ctx.Err()); err != nil {
			return nil, err
		}
		if len(list.Snapshots) > 0 {
			newest = list.Snapshots[len(list.Snapshots)-1]
		}
	}
	if info.LastBlockHeight == s.height.Load() {
		s.snapshot = newest
		for i := range newest.Chunks {
			chunk, loadErr := s.Application.LoadSnapshotChunk(ctx, &abcitypes.RequestLoadSnapshotChunk{Height: newest.Height, Format: newest.Format, Chunk: i})
			s.chunks, err = append(s.chunks, chunk.GetChunk()), errors.Join(err, loadErr)
		}
	}
	return res, err
}

const snapshotInterval = 10

// withSnapshotsBelow has only the first nodes make snapshots, so that the others' apps can be deleted.
func withSnapshotsBelow(index int, options example.Options) func(*node) {
	return func(n *node) {
		own := options
		if n.index >= index {
			own.SnapshotInterval = 0
		}
		withExample(own)(n)
	}
}

// syncCluster is a chain whose last node is to state-sync.
type syncCluster struct {
	*cluster
	joiner   *node
	snapshot atomic.Int64
}

func newSyncCluster(t *testing.T, validators, total int, options ...func(*node)) *syncCluster {
	c := &syncCluster{}
	c.cluster = newCluster(t, validators, total, append(options, withSnapshotsBelow(total-1, example.Options{SnapshotInterval: snapshotInterval}))...)
	c.joiner = c.nodes[total-1]
	for _, n := range c.nodes[:total-1] {
		inner, app := n.newApp, &oneSnapshot{height: &c.snapshot}
		n.newApp = func() abcitypes.Application {
			app.Application = inner() // the snapshot outlasts a restart
			return app
		}
	}
	startAll(c.nodes[:total-1]...)
	return c
}

// takeSnapshot returns the height of a new snapshot, once the block after it is certified everywhere.
func (c *syncCluster) takeSnapshot() int64 {
	// Other nodes may be a few blocks ahead.
	height := ((c.nodes[0].Status().Height+snapshotInterval/2)/snapshotInterval + 1) * snapshotInterval
	c.snapshot.Store(height)
	for _, n := range c.nodes[:c.joiner.index] {
		n.block(height + 1)
	}
	return height
}

func (c *syncCluster) trust(height int64) {
	c.joiner.config.StateSync = abci.StateSync{
		Enable: true, TrustHeight: height, TrustHash: c.nodes[0].block(height).ID.Hash, TrustPeriod: time.Hour,
	}
}

// requireSynced requires that the joiner has the chain's blocks from a snapshot on, and no earlier ones.
func (c *syncCluster) requireSynced(snapshot, upTo int64) {
	c.t.Helper()
	for height := snapshot + 1; height <= upTo; height++ {
		want, got := c.nodes[0].block(height), c.joiner.block(height)
		require.Equal(c.t, want.ID, got.ID)
		wantSet, _ := c.nodes[0].Validators(height)
		gotSet, err := c.joiner.Validators(height)
		require.NoError(c.t, err)
		require.Equal(c.t, wantSet.Validators, gotSet.Validators)
	}
	require.Equal(c.t, snapshot+1, c.joiner.Status().EarliestHeight)
	_, err := c.joiner.Block(c.ctx, snapshot)
	require.ErrorIs(c.t, err, abci.ErrNotFound)
}

// fill gives the app several chunks of state.
func (n *node) fill() {
	for i := range 4 {
		n.commit(fmt.Sprintf("big%d=%s", i, strings.Repeat("v", 700<<10)))
	}
}

func withWindow(blocks int64) func(*node) {
	return func(n *node) { n.config.Settings.DedupWindow = blocks }
}

// The joiner is a validator from an epoch that began by a change of membership, long before the blocks
// that it backfills. It must replay that epoch's DAG to build the same blocks as the others.
func TestStateSyncedNodeValidates(t *testing.T) {
	onBothProtocols(t, func(t *testing.T, protocol func(*node)) {
		const window = 12
		c := newSyncCluster(t, 3, 4, protocol, withWindow(window))
		n, joiner := c.nodes[0], c.joiner
		n.fill()
		epochStart := n.commit(validatorTx(t, joiner, 100)) + 2
		n.reach(epochStart + window)
		snapshot := c.takeSnapshot()
		c.trust(1)

		joiner.start()
		joiner.ready()
		c.eventually("it validates", func() bool { s := joiner.Status(); return s.Validator && !s.CatchingUp })
		require.Equal(t, epochStart, joiner.Status().EpochStart)
		require.Equal(t, n.Status().Epoch, joiner.Status().Epoch)
		require.Len(t, joiner.value("big3"), 700<<10)

		// It needs sync for the certificates whose precommits it missed. After those, with another validator
		// away and no sync, each block is one that it has built and signed.
		joiner.block(joiner.commit("first=1"))
		c.nodes[1].stop()
		c.sync.setTamper(func(int, int, *consensus.Packet) bool { return false })
		c.requireSynced(snapshot, joiner.commit("second=1")+2)
		c.sync.setTamper(nil)

		joiner.stop()
		joiner.start()
		joiner.ready()
		c.requireSynced(snapshot, joiner.commit("third=1"))
		require.Empty(t, n.ConsensusStatus().Engine.Equivocators)
	})
}

func TestStateSyncKnowsTheRepeats(t *testing.T) {
	t.Parallel()
	c := newSyncCluster(t, 1, 2, withEpochs(7))
	n, joiner := c.nodes[0], c.joiner
	n.commit(validatorTx(t, joiner, 1))
	n.commit("old=1")
	failed := validatorTx(t, &node{key: ed25519.GenPrivKeyFromSecret([]byte("stranger"))}, 0)
	n.submit(failed)
	require.NotZero(t, n.fate(failed).Result.Code)
	snapshot := c.takeSnapshot()
	// The trusted block is above the snapshot.
	c.trust(snapshot + 4)

	for range 2 {
		joiner.start()
		joiner.ready()
		c.eventually("it validates", func() bool { return joiner.Status().Validator })
		answers := joiner.offer("old=1", failed)
		require.ErrorIs(t, answers[0].Err, mempool.ErrDuplicate)
		require.NoError(t, answers[1].Err)
		c.requireSynced(snapshot, joiner.fate(failed).Height)
		joiner.stop()
	}
}

// The joiner reaches only a full node, two hops from the validators, who have all changed since the
// trusted block.
func TestStateSyncThroughFullNodes(t *testing.T) {
	t.Parallel()
	c := newSyncCluster(t, 1, 5)
	c.trust(1)
	c.nodes[0].commit(validatorTx(t, c.nodes[1], 100), validatorTx(t, c.nodes[0], 0))
	c.eventually("the validator is replaced", func() bool { return c.nodes[1].Status().Validator })
	snapshot := c.takeSnapshot()
	c.sync.setTamper(func(from, to int, _ *consensus.Packet) bool { return from-to == 1 || to-from == 1 })
	c.joiner.start()
	c.requireSynced(snapshot, snapshot+3)
}

// restoring is an app whose answers to snapshots a test replaces.
type restoring struct {
	abcitypes.Application
	offer func(*abcitypes.RequestOfferSnapshot) *abcitypes.ResponseOfferSnapshot
	// apply may call the app, once.
	apply func(req *abcitypes.RequestApplySnapshotChunk, app func() *abcitypes.ResponseApplySnapshotChunk) (*abcitypes.ResponseApplySnapshotChunk, error)
	hash  []byte
}

func (r restoring) wrap(n *node) {
	inner := n.newApp
	n.newApp = func() abcitypes.Application {
		r.Application = inner()
		return r
	}
}

func (r restoring) Info(ctx context.Context, req *abcitypes.RequestInfo) (*abcitypes.ResponseInfo, error) {
	res, err := r.Application.Info(ctx, req)
	if r.hash != nil {
		res.LastBlockAppHash = r.hash
	}
	return res, err
}

func (r restoring) OfferSnapshot(ctx context.Context, req *abcitypes.RequestOfferSnapshot) (*abcitypes.ResponseOfferSnapshot, error) {
	if r.offer != nil {
		return r.offer(req), nil
	}
	return r.Application.OfferSnapshot(ctx, req)
}

func (r restoring) ApplySnapshotChunk(ctx context.Context, req *abcitypes.RequestApplySnapshotChunk) (*abcitypes.ResponseApplySnapshotChunk, error) {
	if r.apply == nil {
		return r.Application.ApplySnapshotChunk(ctx, req)
	}
	return r.apply(req, func() *abcitypes.ResponseApplySnapshotChunk {
		res, _ := r.Application.ApplySnapshotChunk(ctx, req)
		return res
	})
}

func TestStateSyncHeedsTheApp(t *testing.T) {
	t.Parallel()
	type chunkAnswer = abcitypes.ResponseApplySnapshotChunk
	c := newSyncCluster(t, 1, 3)
	c.nodes[0].fill()
	snapshot := c.takeSnapshot()
	joiner, plain := c.joiner, c.joiner.newApp
	afresh := func(app restoring) journal {
		joiner.stop()
		joiner.closeApp()
		require.NoError(t, errors.Join(os.RemoveAll(joiner.file("lifefin")), os.RemoveAll(joiner.file("app"))))
		joiner.newApp = plain
		app.wrap(joiner)
		c.trust(1)
		return joiner.journal()
	}

	// It asks for a chunk again, starts over, and has an accepted chunk fetched again.
	var applied []uint32
	afresh(restoring{apply: func(req *abcitypes.RequestApplySnapshotChunk, app func() *chunkAnswer) (*chunkAnswer, error) {
		switch applied = append(applied, req.Index); len(applied) {
		case 1:
			return &chunkAnswer{Result: abcitypes.ResponseApplySnapshotChunk_RETRY}, nil
		case 3:
			return &chunkAnswer{Result: abcitypes.ResponseApplySnapshotChunk_RETRY_SNAPSHOT}, nil
		case 4:
			return &chunkAnswer{Result: abcitypes.ResponseApplySnapshotChunk_ACCEPT, RefetchChunks: []uint32{0, 99}}, nil
		}
		return app(), nil
	}})
	joiner.start()
	c.requireSynced(snapshot, snapshot+1)
	require.Equal(t, []uint32{0, 0, 1, 0, 0, 1}, applied[:6])

	// A crash at any step leaves a home that starts, even once the app has taken the last chunk.
	afresh(restoring{})
	for _, lastIndex := range []uint32{0, applied[len(applied)-1]} {
		joiner.newApp = plain
		restoring{apply: func(req *abcitypes.RequestApplySnapshotChunk, app func() *chunkAnswer) (*chunkAnswer, error) {
			if res := app(); req.Index < lastIndex {
				return res, nil
			}
			return nil, errors.New("crash")
		}}.wrap(joiner)
		joiner.start()
		require.ErrorContains(t, joiner.exit(), "crash")
	}
	joiner.newApp = plain
	joiner.start()
	c.requireSynced(snapshot, snapshot+1)

	// An app that has lost its state cannot be replayed to.
	joiner.stop()
	joiner.closeApp()
	require.NoError(t, os.RemoveAll(joiner.file("app")))
	joiner.start()
	require.ErrorContains(t, joiner.exit(), fmt.Sprintf("can only replay blocks from height %d", snapshot+1))

	for answer, text := range map[abcitypes.ResponseOfferSnapshot_Result]string{
		abcitypes.ResponseOfferSnapshot_REJECT:        "the app rejected it",
		abcitypes.ResponseOfferSnapshot_REJECT_FORMAT: "the app rejected its format",
		abcitypes.ResponseOfferSnapshot_REJECT_SENDER: "the app rejected its senders",
	} {
		var offers atomic.Int64
		log := afresh(restoring{offer: func(*abcitypes.RequestOfferSnapshot) *abcitypes.ResponseOfferSnapshot {
			offers.Add(1)
			return &abcitypes.ResponseOfferSnapshot{Result: answer}
		}})
		joiner.start()
		c.eventually(text, func() bool { return log.has(text) })
		require.True(t, joiner.Status().CatchingUp)
		require.Positive(t, offers.Load())
	}

	// After an unfinished state sync, the home can still follow the chain from its first block.
	joiner.stop()
	joiner.config.StateSync.Enable = false
	joiner.start()
	require.Equal(t, c.nodes[0].block(snapshot).ID, joiner.block(snapshot).ID)

	afresh(restoring{offer: func(*abcitypes.RequestOfferSnapshot) *abcitypes.ResponseOfferSnapshot {
		return &abcitypes.ResponseOfferSnapshot{Result: abcitypes.ResponseOfferSnapshot_ABORT}
	}})
	joiner.start()
	require.ErrorContains(t, joiner.exit(), "the app aborted state sync")

	afresh(restoring{hash: []byte{0xBA, 0xD0}})
	joiner.start()
	require.ErrorContains(t, joiner.exit(), fmt.Sprintf("the app has the hash BAD0 at height %d, but the chain has", snapshot))

	afresh(restoring{})
	joiner.config.StateSync.TrustPeriod = time.Second
	joiner.start()
	require.ErrorContains(t, joiner.exit(), "more than statesync.trust_period (1s) ago")

	log := afresh(restoring{})
	joiner.config.StateSync.TrustHash = make([]byte, 32)
	joiner.start()
	c.eventually("the hash is named", func() bool { return log.has("statesync.trust_hash is 0000") })
	require.Zero(t, joiner.Status().Height)
	joiner.stop()

	joiner.config.StateSync.TrustHash = nil
	_, err := joiner.open()
	require.ErrorContains(t, err, "statesync.trust_hash must be the 32 bytes")
}
