package abci_test

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cometbft/cometbft/abci/example/kvstore"
	abcitypes "github.com/cometbft/cometbft/abci/types"
	cryptoenc "github.com/cometbft/cometbft/crypto/encoding"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/abci"
	example "github.com/lifefin/lifefin/app-example/kvstore"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/mempool"
)

func TestValidatorsAgreeAndExecuteEachTransactionOnce(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 4, 4).start()
	want := []string{"everywhere=1"}
	for i, n := range c.nodes {
		if err := n.offer("everywhere=1")[0].Err; err != nil {
			require.ErrorIs(t, err, mempool.ErrDuplicate)
		}
		for j := range 50 {
			want = append(want, fmt.Sprintf("k%d.%d=v", i, j))
		}
		n.submit(want[len(want)-50:]...)
	}
	var height int64
	for i, n := range c.nodes {
		height = max(height, n.commit(fmt.Sprintf("last%d=v", i)))
		want = append(want, fmt.Sprintf("last%d=v", i))
	}
	require.ElementsMatch(t, want, c.agree(height+2))
	require.Equal(t, c.nodes[0].config.Genesis.GenesisTime.UTC(), c.nodes[0].block(1).Block.Time)
	for _, n := range c.nodes {
		require.Equal(t, "v", n.value("k0.7"))
		fate := n.fate("k3.9=v")
		require.Equal(t, "k3.9=v", string(n.block(fate.Height).Block.Txs[fate.Index]))
		require.Zero(t, n.Status().PoolTxs)
		require.Zero(t, n.ConsensusStatus().Completed)
	}
}

// sendSequences has each node take consecutive sequences of its own account, without waiting for them,
// until enough is true. All must succeed exactly once.
func sendSequences(t *testing.T, c *cluster, enough func() bool) {
	t.Helper()
	const step = 20
	sent := 0
	for ; sent < 5*step || !enough(); sent += step {
		for _, n := range c.nodes {
			n.submit(sequence(fmt.Sprint(n.index), sent, sent+step)...)
		}
		// Some are always in flight, and the pool stays small.
		if sent >= 2*step {
			c.nodes[0].fate(fmt.Sprintf("0/%d", sent-2*step))
		}
	}
	var height int64
	var want []string
	for _, n := range c.nodes {
		for _, tx := range sequence(fmt.Sprint(n.index), 0, sent) {
			fate := n.fate(tx)
			require.Equal(t, mempool.Committed, fate.Stage, "%s: %s", tx, fate.Reason)
			require.Zero(t, fate.Result.Code, tx)
			height, want = max(height, fate.Height), append(want, tx)
		}
	}
	got := c.agree(height + 1)
	slices.Sort(want)
	slices.Sort(got)
	require.Equal(t, want, got)
}

func TestOrderHoldsAcrossEpochs(t *testing.T) {
	t.Parallel()
	for _, protocol := range []consensus.Protocol{consensus.Mysticeti, consensus.Sailfish} {
		t.Run(string(protocol), func(t *testing.T) {
			c := newCluster(t, 4, 4, withApp(newAccounts), withEpochs(5), func(n *node) {
				n.config.Rules.Protocol = protocol
				n.config.Genesis.InitialHeight = 98
				n.config.Genesis.ConsensusParams.Block.MaxGas = 500
			}).start()
			n := c.nodes[0]
			sendSequences(t, c, func() bool { return n.Status().Epoch >= 4 })
			for h := int64(98); h < 115; h++ {
				require.LessOrEqual(t, len(n.block(h).Block.Txs), 50, "max_gas")
			}
			require.EqualValues(t, 1, n.Status().EpochStart%5)
			c.eventually("finished epochs' DAGs are deleted", func() bool {
				logs, err := os.ReadDir(n.file("lifefin/dag"))
				require.NoError(t, err)
				return len(logs) == 1
			})
		})
	}
}

func TestOrderHoldsThroughFallbacksAlone(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 4, 4, withApp(newAccounts), withEpochs(6), func(n *node) {
		n.config.Tuning.MaxUncommittedRounds = 1
	}).start()
	n := c.nodes[0]
	sendSequences(t, c, func() bool { return n.Status().Epoch >= 2 })

	before := n.ConsensusStatus()
	require.Greater(t, before.Completed, uint64(before.Engine.View), "earlier epochs count")
	require.NotEmpty(t, before.Recent)
	require.Contains(t, before.Committee, before.Recent[0].LeaderAddress)
	n.stop()
	chain, err := n.open()
	require.NoError(t, err)
	require.GreaterOrEqual(t, chain.ConsensusStatus().Completed, before.Completed)
	require.NotEmpty(t, chain.ConsensusStatus().Recent)
	require.NoError(t, chain.Close())
}

func TestTightCreditAndLagLoseNothing(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 4, 4, withApp(newAccounts), func(n *node) {
		n.config.Settings.MaxLag, n.config.Settings.CreditBytes = 1, 4<<10
		n.config.Settings.EmptyBlockInterval = time.Hour
		n.config.Rules.MaxPayloadBytes = 256
		// With no heartbeat to speak of, only an awaited report that goes out at once moves the chain.
		n.config.Tuning.Heartbeat, n.config.Tuning.StallTimeout = time.Minute, time.Hour
	}).start()
	txs := sequence("a", 0, 300)
	height := c.nodes[2].commit(txs...)
	require.Equal(t, txs, c.agree(height))
}

func validatorTx(t *testing.T, n *node, power int64) string {
	t.Helper()
	key, err := cryptoenc.PubKeyToProto(n.key.PubKey())
	require.NoError(t, err)
	return string(kvstore.MakeValSetChangeTx(key, power))
}

func TestValidatorsJoinAndLeave(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, 3).start()
	founder, joiner := c.nodes[0], c.nodes[1]
	_, err := joiner.Submit(c.ctx, []byte("a=1"))
	require.ErrorIs(t, err, abci.ErrNotValidator)

	height := founder.commit(validatorTx(t, joiner, 100), validatorTx(t, c.nodes[2], 100))
	c.eventually("the joiner proposes", func() bool { return joiner.Status().Validator })
	require.Equal(t, height+2, joiner.Status().EpochStart)
	for h, size := range map[int64]int{height + 1: 1, height + 2: 3} {
		set, err := joiner.Validators(h)
		require.NoError(t, err)
		require.Equal(t, size, set.Size())
	}

	// A drift of 1% stays in the epoch, and one of 10% ends it.
	epoch := joiner.Status().Epoch
	joiner.reach(joiner.commit(validatorTx(t, founder, 103)) + 3)
	require.Equal(t, epoch, joiner.Status().Epoch)
	joiner.reach(joiner.commit(validatorTx(t, founder, 130)) + 3)
	require.Equal(t, epoch+1, joiner.Status().Epoch)

	joiner.commit(validatorTx(t, founder, 0))
	c.eventually("the founder only follows", func() bool { return !founder.Status().Validator })
	height = joiner.commit("after=1")
	c.agree(height + 1)
	require.Equal(t, "1", founder.value("after"))
	require.False(t, founder.ConsensusStatus().Running)
}

func TestNewBlockLimitsStartAnEpoch(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, 1, withApp(hooked{
		finalized: func(req *abcitypes.RequestFinalizeBlock, res *abcitypes.ResponseFinalizeBlock) error {
			if contains(req.Txs, "limit=3") {
				res.ConsensusParamUpdates = &cmtproto.ConsensusParams{Block: &cmtproto.BlockParams{MaxBytes: 2 << 20, MaxGas: 3}}
			}
			return nil
		},
	}.fresh)).start()
	n := c.nodes[0]
	height := n.commit("limit=3")
	last := n.commit("a=1", "b=1", "c=1", "d=1", "e=1", "f=1", "g=1")
	require.Equal(t, height+1, n.Status().EpochStart)
	for h := height + 1; h <= last; h++ {
		require.LessOrEqual(t, len(n.block(h).Block.Txs), 3)
	}
	n.stop()
	n.start()
	n.ready()
	c.agree(n.commit("h=1"))
}

func TestRejectedAuthorIsLeftOut(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 4, 4)
	// This node's app lets through what would panic the others' Commit, as a liar would.
	c.nodes[3].newApp = hooked{
		check:   func([]byte) *abcitypes.ResponseCheckTx { return &abcitypes.ResponseCheckTx{} },
		prepare: func(txs [][]byte) [][]byte { return txs },
	}.fresh
	c.start()
	var height int64
	var want []string
	for i := range 10 {
		poison, good := fmt.Sprintf("poison%d", i), fmt.Sprintf("good%d=1", i)
		c.nodes[3].submit(poison)
		height, want = c.nodes[i%3].commit(good), append(want, good)
		fate := c.nodes[3].fate(poison)
		require.Equal(t, mempool.Dropped, fate.Stage)
		require.Contains(t, fate.Reason, "ProcessProposal")
	}
	require.Equal(t, want, c.agree(height+2))
}

func TestCopyAheadOfItsPredecessorIsRetried(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 4, 4, withApp(newAccounts))
	victim, liar := c.nodes[0], c.nodes[3]
	liar.newApp = func() abcitypes.Application {
		return hooked{
			Application: newAccounts(),
			check:       func([]byte) *abcitypes.ResponseCheckTx { return &abcitypes.ResponseCheckTx{} },
		}
	}
	c.start()
	c.dag.setTamper(func(from, _ int, _ *consensus.Packet) bool { return from != victim.index })
	txs := sequence("a", 0, 4)
	victim.submit(txs...)
	liar.submit("a/1")
	failure := liar.fate("a/1")
	require.NotZero(t, failure.Result.Code)
	victim.reach(failure.Height)
	c.dag.setTamper(nil)
	for _, tx := range txs {
		require.Zero(t, victim.fate(tx).Result.Code, tx)
	}

	// A later failure of the same bytes does not hide the success, even once only the index knows.
	success := victim.fate("a/1")
	for _, n := range c.nodes {
		n.reach(success.Height)
		require.Equal(t, success.Height, n.fate("a/1").Height)
	}
}

func TestDivergedNodeStopsAndNamesTheField(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 4, 5)
	for _, n := range c.nodes[3:] {
		n.newApp = hooked{finalized: func(req *abcitypes.RequestFinalizeBlock, res *abcitypes.ResponseFinalizeBlock) error {
			if contains(req.Txs, "bug=1") {
				res.AppHash = []byte{0xBA, 0xD0}
			}
			return nil
		}}.fresh
	}
	c.start()
	height := c.nodes[0].commit("bug=1")
	for _, n := range c.nodes[3:] {
		var diverged *abci.DivergenceError
		require.ErrorAs(t, n.exit(), &diverged)
		require.Equal(t, abci.DivergenceError{
			Height: height + 1, Field: "app_hash", Ours: "BAD0", Theirs: c.nodes[0].block(height + 1).Block.AppHash.String(),
		}, *diverged)
		_, err := n.Submit(c.ctx, []byte("a=1"))
		require.ErrorIs(t, err, abci.ErrStopped)
	}
	c.agree(c.nodes[1].commit("after=1"))
}

func TestSplitNetworkStops(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 2, 2)
	c.nodes[1].newApp = hooked{finalized: func(_ *abcitypes.RequestFinalizeBlock, res *abcitypes.ResponseFinalizeBlock) error {
		res.AppHash = []byte{1}
		return nil
	}}.fresh
	for _, n := range c.nodes {
		n.start()
	}
	for _, n := range c.nodes {
		var diverged *abci.DivergenceError
		require.ErrorAs(t, n.exit(), &diverged)
		require.Equal(t, "app_hash", diverged.Field)
		require.EqualValues(t, 2, diverged.Height)
	}
}

func TestLastCommitRecordsAttendance(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 4, 4, withEpochs(4), func(n *node) { n.config.Settings.AttendanceWindow = 300 * time.Millisecond }).start()
	n, stopped := c.nodes[0], c.nodes[3]
	present := func(who *node) bool {
		return slices.ContainsFunc(n.block(n.Status().Height).Block.LastCommit.Signatures, func(sig types.CommitSig) bool {
			return sig.BlockIDFlag == types.BlockIDFlagCommit && slices.Equal(sig.ValidatorAddress, who.key.PubKey().Address())
		})
	}
	c.eventually("it is present", func() bool { return present(stopped) })
	stopped.stop()
	c.eventually("it is absent", func() bool { return !present(stopped) })
	require.True(t, present(c.nodes[1]))
	stopped.start()
	c.eventually("it is present again", func() bool { return present(stopped) })
}

func TestFirstBlockWaitsForGenesisTime(t *testing.T) {
	t.Parallel()
	genesis := time.Now().Add(300 * time.Millisecond).UTC()
	c := newCluster(t, 1, 1, func(n *node) { n.config.Genesis.GenesisTime = genesis }).start()
	require.True(t, time.Now().After(genesis))
	require.Equal(t, genesis, c.nodes[0].block(1).Block.Time)
}

// BenchmarkFourValidators reports what four validators execute together in the bundled kvstore, of
// 512-byte transactions, with every check and fsync on.
func BenchmarkFourValidators(b *testing.B) {
	const batch, window = 50, 20
	c := newCluster(b, 4, 4, func(n *node) {
		n.config.Settings, n.config.Tuning = abci.DefaultSettings(), consensus.DefaultTuning()
		n.newApp = func() abcitypes.Application {
			app, err := example.Open(n.file("app"), example.Options{})
			require.NoError(b, err)
			b.Cleanup(func() {
				n.stop()
				require.NoError(b, app.Close())
			})
			return app
		}
	}).start()
	value := strings.Repeat("v", 492)
	errs := make(chan error)
	b.ResetTimer()
	for _, n := range c.nodes {
		go func() {
			var pending []mempool.Hash
			var err error
			for sent := 0; err == nil && (sent < b.N/4 || len(pending) > 0); {
				if sent >= b.N/4 || len(pending) == window {
					_, err = n.WaitTx(b.Context(), pending[0])
					pending = pending[1:]
					continue
				}
				txs := make([][]byte, batch)
				for i := range txs {
					txs[i] = fmt.Appendf(nil, "%d%018d=%s", n.index, sent+i, value)
				}
				var answers []abci.Admission
				if answers, err = n.Submit(b.Context(), txs...); err == nil {
					sent, pending, err = sent+batch, append(pending, answers[batch-1].Hash), answers[batch-1].Err
				}
			}
			errs <- err
		}()
	}
	for range c.nodes {
		require.NoError(b, <-errs, c)
	}
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "tx/s")
	b.ReportMetric(float64(c.nodes[0].Status().Height)/b.Elapsed().Seconds(), "blocks/s")
}
