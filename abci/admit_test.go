package abci_test

import (
	"fmt"
	"os"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/secp256k1"
	"github.com/cometbft/cometbft/privval"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/mempool"
)

func TestRefusalsAreTyped(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, 1, func(n *node) { n.config.Mempool.Size, n.config.Mempool.MaxTxBytes = 3, 10 })
	n := c.nodes[0]
	chain, err := n.open()
	require.NoError(t, err)
	_, err = chain.Submit(c.ctx, []byte("a=1"))
	require.ErrorIs(t, err, abci.ErrNotStarted)
	_, err = chain.Block(c.ctx, 0)
	require.ErrorIs(t, err, abci.ErrNotFound)
	require.NoError(t, chain.Close())
	c.start()

	answers := n.offer("", "too=much too long", "malformed", "a=1", "a=1", "b=1", "c=1")
	require.ErrorIs(t, answers[0].Err, mempool.ErrEmpty)
	require.EqualError(t, answers[1].Err, "Tx too large. Max size is 10, but got 17")
	require.Equal(t, &abci.RejectedError{Code: 2}, answers[2].Err)
	require.NoError(t, answers[3].Err)
	require.EqualValues(t, 1, answers[3].Check.GasWanted)
	require.EqualError(t, answers[4].Err, "tx already exists in cache")
	require.NoError(t, answers[5].Err)
	require.ErrorContains(t, answers[6].Err, "mempool is full: number of txs 3 (max: 3)")

	height := n.fate("b=1").Height
	require.ErrorIs(t, n.offer("a=1")[0].Err, mempool.ErrDuplicate)
	_, err = n.WaitTx(c.ctx, mempool.Sum([]byte("malformed")))
	require.ErrorIs(t, err, abci.ErrNotFound)
	_, err = n.Block(c.ctx, height+1_000_000)
	require.ErrorIs(t, err, abci.ErrNotFound)
	_, err = n.Validators(-1)
	require.ErrorIs(t, err, abci.ErrNotFound)
}

func TestRewrittenTransactionNamesItsReplacement(t *testing.T) {
	t.Parallel()
	n := newCluster(t, 1, 1).start().nodes[0]
	n.submit("x=1", "a:b", "y=1")
	fate := n.fate("a:b")
	require.Equal(t, mempool.Dropped, fate.Stage)
	require.Equal(t, mempool.Sum([]byte("a=b")), fate.ReplacedBy)
	require.Contains(t, fate.Reason, fate.ReplacedBy.String())
	require.Equal(t, mempool.Committed, n.fate("a=b").Stage)
	require.Equal(t, "b", n.value("a"))
	require.ErrorIs(t, n.offer("a:b")[0].Err, mempool.ErrDuplicate)
	require.Equal(t, []string{"x=1", "a=b", "y=1"}, n.cluster.agree(n.fate("y=1").Height))
}

func TestLargeSubmissionKeepsItsOrder(t *testing.T) {
	t.Parallel()
	n := newCluster(t, 1, 1, withApp(newAccounts)).start().nodes[0]
	txs := sequence("a", 0, 10_000)
	require.Equal(t, txs, n.cluster.agree(n.commit(txs...)))
}

func TestWaitingTransactionsAreRecheckedUnasked(t *testing.T) {
	t.Parallel()
	var checks atomic.Int64
	counting := hooked{check: func([]byte) *abcitypes.ResponseCheckTx {
		checks.Add(1)
		return &abcitypes.ResponseCheckTx{GasWanted: 1}
	}}
	c := newCluster(t, 1, 1, withApp(counting.fresh), func(n *node) { n.config.Genesis.ConsensusParams.Block.MaxGas = 1 }).start()
	var txs []string
	for i := range 100 {
		txs = append(txs, fmt.Sprintf("key%d=1", i))
	}
	c.nodes[0].commit(txs...) // one submission, and a block for each
	require.Greater(t, checks.Load(), int64(len(txs)))
}

func TestFailedDuplicateDoesNotHideASuccess(t *testing.T) {
	t.Parallel()
	n := newCluster(t, 1, 1, func(n *node) {
		n.config.Settings.DedupWindow, n.config.Mempool.CacheSize = 2, 0
		n.newApp = func() abcitypes.Application {
			return hooked{Application: newAccounts(), check: func([]byte) *abcitypes.ResponseCheckTx { return &abcitypes.ResponseCheckTx{} }}
		}
	}).start().nodes[0]
	success := n.commit("a/0")
	n.reach(success + 2)
	n.submit("a/0", "b/5")
	failure := n.fate("b/5")
	require.EqualValues(t, 32, failure.Result.Code)
	require.Equal(t, []string{"a/0", "a/0", "b/5"}, n.cluster.agree(failure.Height))
	require.Equal(t, success, n.fate("a/0").Height)
}

func TestOpenRefusesByName(t *testing.T) {
	t.Parallel()
	for want, change := range map[string]func(*node){
		"vote extensions are not supported": func(n *node) { n.config.Genesis.ConsensusParams.ABCI.VoteExtensionsEnableHeight = 5 },
		"has a secp256k1 key":               func(n *node) { n.config.Genesis.Validators[0].PubKey = secp256k1.GenPrivKey().PubKey() },
		"has no valid pub_key":              func(n *node) { n.config.Genesis.Validators[0].PubKey = nil },
		"genesis_time is missing":           func(n *node) { n.config.Genesis.GenesisTime = time.Time{} },
		"duplicate entry": func(n *node) {
			n.config.Genesis.Validators = append(n.config.Genesis.Validators, n.config.Genesis.Validators[0])
		},
		"only ed25519 validator keys": func(n *node) {
			privval.NewFilePV(secp256k1.GenPrivKey(), n.file("key.json"), n.file("state.json")).Save()
		},
		"holds CometBFT's blocks":      func(n *node) { require.NoError(t, os.Mkdir(n.file("blockstore.db"), 0o700)) },
		"max_lag must be from 1":       func(n *node) { n.config.Settings.MaxLag = 0 },
		"mempool.size must be":         func(n *node) { n.config.Mempool.Size = 0 },
		`must be "socket" or "grpc"`:   func(n *node) { n.config.App = abci.App{Address: "tcp://127.0.0.1:1", Transport: "http"} },
		"must be tcp://host:port or u": func(n *node) { n.config.App.Address = "counter" },
		`was written with chain_id = "test", but this node has chain_id = "other"`: func(n *node) {
			chain, err := n.open()
			require.NoError(t, err)
			_, err = n.open()
			require.ErrorContains(t, err, "is another node using this home?")
			require.NoError(t, chain.Close())
			n.config.Genesis.ChainID = "other"
		},
	} {
		_, err := newCluster(t, 1, 1, change).nodes[0].open()
		require.ErrorContains(t, err, want)
	}
}

func TestUnusableResponsesStopTheNode(t *testing.T) {
	t.Parallel()
	for want, change := range map[string]func(*abcitypes.ResponseFinalizeBlock){
		"1 results for 0 transactions": func(res *abcitypes.ResponseFinalizeBlock) { res.TxResults = append(res.TxResults, nil) },
		"only ed25519 validator keys": func(res *abcitypes.ResponseFinalizeBlock) {
			res.ValidatorUpdates = append(res.ValidatorUpdates, abcitypes.UpdateValidator(secp256k1.GenPrivKey().PubKey().Bytes(), 1, "secp256k1"))
		},
		"panic: broken": func(*abcitypes.ResponseFinalizeBlock) { panic("broken") },
	} {
		n := newCluster(t, 1, 1, withApp(hooked{finalized: func(_ *abcitypes.RequestFinalizeBlock, res *abcitypes.ResponseFinalizeBlock) error {
			change(res)
			return nil
		}}.fresh)).nodes[0]
		n.start()
		require.ErrorContains(t, n.exit(), want)
	}
}

func TestARestartedNodeAdmitsOnceItHasCaughtUp(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, 1).start()
	n := c.nodes[0]
	for i := range 3 {
		n.stop()
		n.start()
		// No pause between looks: the gap would be the opening of the epoch, a few milliseconds.
		for n.Status().CatchingUp {
			require.NoError(t, c.ctx.Err())
			runtime.Gosched()
		}
		n.commit(fmt.Sprintf("restart%d=yes", i))
	}
}
