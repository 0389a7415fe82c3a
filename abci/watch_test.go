package abci_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cometbft/cometbft/abci/example/kvstore"
	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/tally"
)

// logbook is a node's log, in JSON.
type logbook struct {
	node *node
	mu   sync.Mutex
	text bytes.Buffer
}

func logOf(n *node) *logbook {
	l := &logbook{node: n}
	n.config.Logger = slog.New(slog.NewJSONHandler(l, nil))
	return l
}

func (l *logbook) Write(b []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(b)
}

func (l *logbook) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

// await returns the fields of the first line that holds all the texts.
func (l *logbook) await(texts ...string) (fields map[string]any) {
	c := l.node.cluster
	c.t.Helper()
	c.eventually(fmt.Sprint("it logs ", texts), func() bool {
		for line := range strings.Lines(l.String()) {
			all := true
			for _, text := range texts {
				all = all && strings.Contains(line, text)
			}
			if all {
				require.NoError(c.t, json.Unmarshal([]byte(line), &fields))
				return true
			}
		}
		return false
	})
	return fields
}

func (n *node) address() string { return n.key.PubKey().Address().String() }

func TestTheLogExplainsAStall(t *testing.T) {
	t.Parallel()
	// These only wait for a timer, so they share one of the parallel tests' places.
	var group sync.WaitGroup
	defer group.Wait()
	run := func(name string, test func(*testing.T)) { group.Go(func() { t.Run(name, test) }) }
	run("of the DAG", func(t *testing.T) {
		c := newCluster(t, 4, 4, withApp(newAccounts))
		log := logOf(c.nodes[0])
		c.start().nodes[0].reach(5)
		c.nodes[2].stop()
		c.nodes[3].stop()
		line := log.await(`"cause":"no_quorum"`, c.nodes[2].address(), c.nodes[3].address())
		require.NotContains(t, line["reason"], c.nodes[1].address())
		c.nodes[2].start()
		log.await("blocks have resumed")
	})
	run("of commits", func(t *testing.T) {
		// The first pauses at its budget, the next two never join its complaint, and the last is down.
		c := newCluster(t, 4, 4, func(n *node) { n.config.Tuning.StallTimeout = time.Hour })
		c.nodes[0].config.Tuning.MaxUncommittedRounds = 1
		log := logOf(c.nodes[0])
		for _, n := range c.nodes[:3] {
			n.start()
		}
		line := log.await(`"cause":"no_commit"`, "of 1 rounds", "no complaint has come", c.nodes[3].address())
		require.NotContains(t, line["reason"], c.nodes[0].address())
	})
	run("of certificates", func(t *testing.T) {
		c := newCluster(t, 4, 4)
		log := logOf(c.nodes[0])
		c.start().nodes[0].reach(5)
		c.precommits.setTamper(func(from, _ int, _ *consensus.Packet) bool { return from < 2 })
		c.sync.setTamper(func(int, int, *consensus.Packet) bool { return false })
		line := log.await(`"cause":"no_certificate"`, c.nodes[2].address(), c.nodes[3].address())
		require.NotContains(t, line["reason"], c.nodes[0].address())
	})
}

func TestTheLogExplainsEpochsAndIsOtherwiseQuiet(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, 2, withEpochs(20))
	n, joiner := c.nodes[0], c.nodes[1]
	log := logOf(n)
	c.start()
	log.await(`"cause":"node_start"`)
	require.EqualValues(t, 21, log.await(`"cause":"epoch_length"`)["first_height"])
	update := func(of *node, power int64) {
		n.commit(string(kvstore.MakeValSetChangeTx(abcitypes.Ed25519ValidatorUpdate(of.key.PubKey().Bytes(), power).PubKey, power)))
	}
	update(joiner, 10)
	require.Equal(t, joiner.address()+" (0 to 10)", log.await(`"cause":"membership"`)["joined"])
	update(n, 900)
	require.Equal(t, n.address()+" (100 to 900)", log.await("power_changed")["power_changed"])
	update(joiner, 0)
	require.Equal(t, joiner.address()+" (10 to 0)", log.await(`"cause":"membership"`, `"left"`)["left"])
	require.Equal(t, uint64(3), n.tallied().Blocks.ValidatorUpdates)
	n.stop()
	require.Less(t, strings.Count(log.String(), "\n")-strings.Count(log.String(), "starting an epoch"), 10, log)
}

func TestAFallbackIsLoggedAndCounted(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 4, 4, func(n *node) { n.config.Tuning.MaxUncommittedRounds = 1 })
	n := c.nodes[0]
	log := logOf(n)
	c.start()
	line := log.await("fallback completed", `"cause":"rounds"`, ", ")
	for _, address := range append(strings.Split(line["complained"].(string), ", "), line["leader"].(string)) {
		require.Contains(t, []string{n.address(), c.nodes[1].address(), c.nodes[2].address(), c.nodes[3].address()}, address)
	}
	require.Regexp(t, `^[0-9.]+m?s$`, line["took"])
	require.Positive(t, line["bytes_freed"])
	n.stop()
	var counted uint64
	for _, h := range n.tallied().Fallbacks {
		counted += h.Count
	}
	require.Equal(t, n.ConsensusStatus().Completed, counted)
	require.Positive(t, n.tallied().BytesFreed)
}

func TestCountsFollowTransactionsAndAttendance(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 4, 4)
	n, other := c.nodes[0], c.nodes[1]
	for _, n := range c.nodes[:3] {
		n.start()
	}
	n.ready()
	other.ready()
	n.reach(max(n.commit("a=1", "b=2"), other.commit("c=3")))
	n.offer("a=1", "malformed")
	status, counts := n.Status(), n.tallied()
	require.Equal(t, []uint64{3, 2}, []uint64{status.CommittedTxs, status.LatencyCount}, "latency is only of its own")
	require.Positive(t, status.LatencySeconds)
	require.Less(t, status.LatencySeconds, 2*patience.Seconds())
	require.Equal(t, []uint64{2, 1, 1}, []uint64{counts.Pool.Sizes.Count, counts.Pool.Duplicates, counts.Pool.Failed})
	require.GreaterOrEqual(t, counts.Calls[tally.Commit].Count, uint64(status.Height))
	c.eventually("only the validator that never started is missing", func() bool {
		blocks := n.tallied().Blocks
		return blocks.Missing == tally.Validators{Count: 1, Power: 100} && blocks.LastSigned > status.Height
	})
}

// heldAt holds up the block of one height.
type heldAt struct {
	abcitypes.Application
	height  int64
	release chan struct{}
}

func (h heldAt) FinalizeBlock(ctx context.Context, req *abcitypes.RequestFinalizeBlock) (*abcitypes.ResponseFinalizeBlock, error) {
	if req.Height == h.height {
		<-h.release
	}
	return h.Application.FinalizeBlock(ctx, req)
}

func TestStatusSaysWhereASyncIsHeading(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, 2, func(n *node) { n.config.Settings.MaxLag = 2 })
	validator, n := c.nodes[0], c.nodes[1]
	validator.start()
	validator.reach(20)
	for _, kind := range []abci.SyncKind{abci.BlockSync, abci.Replay} {
		release := make(chan struct{})
		free := sync.OnceFunc(func() { close(release) })
		defer free()
		n.newApp = func() abcitypes.Application { return heldAt{kvstore.NewInMemoryApplication(), 4, release} }
		n.start()
		c.eventually("it reports a "+string(kind), func() bool {
			progress := n.Status().Sync
			return progress.Kind == kind && progress.Height == 3 && progress.Target >= 15
		})
		require.LessOrEqual(t, n.Status().Sync.Target, validator.Status().Height+1)
		free()
		n.reach(20)
		c.eventually("it has arrived", func() bool { return n.Status().Sync == abci.Progress{} })
		n.stop()
	}
}

// slowApp takes its time over each block, until it is hurried.
type slowApp struct {
	abcitypes.Application
	hurry <-chan struct{}
}

func (s slowApp) FinalizeBlock(ctx context.Context, req *abcitypes.RequestFinalizeBlock) (*abcitypes.ResponseFinalizeBlock, error) {
	select {
	case <-s.hurry:
	case <-time.After(500 * time.Millisecond):
	}
	return s.Application.FinalizeBlock(ctx, req)
}

func TestTheLogShowsAReplaysProgress(t *testing.T) {
	t.Parallel()
	n := newCluster(t, 1, 1).start().nodes[0]
	n.reach(40)
	n.stop()
	log := logOf(n)
	slow, hurry := context.WithCancel(t.Context())
	defer hurry()
	n.newApp = func() abcitypes.Application { return slowApp{kvstore.NewInMemoryApplication(), slow.Done()} }
	n.start()
	line := log.await("catching up", `"by":"replay"`, "time_left", "blocks_per_second")
	require.GreaterOrEqual(t, line["target"], 40.0)
	require.Less(t, line["height"], line["target"])
	hurry()
	log.await("caught up")
}

func TestStatusCountsASnapshotsChunks(t *testing.T) {
	t.Parallel()
	c := newSyncCluster(t, 1, 2)
	c.nodes[0].fill()
	snapshot := c.takeSnapshot()
	c.trust(1)
	release := make(chan struct{})
	free := sync.OnceFunc(func() { close(release) })
	defer free()
	type answer = *abcitypes.ResponseApplySnapshotChunk
	restoring{apply: func(req *abcitypes.RequestApplySnapshotChunk, app func() answer) (answer, error) {
		if req.Index == 1 {
			<-release
		}
		return app(), nil
	}}.wrap(c.joiner)
	c.joiner.start()
	c.eventually("one chunk is done", func() bool { return c.joiner.Status().Sync.ChunksDone == 1 })
	progress := c.joiner.Status().Sync
	require.Greater(t, progress.Chunks, uint32(1))
	require.Equal(t, abci.Progress{Kind: abci.SnapshotSync, Target: snapshot, ChunksDone: 1, Chunks: progress.Chunks}, progress)
	free()
	c.joiner.ready()
	require.NotEqual(t, abci.SnapshotSync, c.joiner.Status().Sync.Kind)
}

func (n *node) tallied() (counts tally.Chain) {
	n.Tally(&counts)
	return counts
}
