package abci_test

import (
	"context"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cometbft/cometbft/abci/example/kvstore"
	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/mempool"
)

// pin makes the last node forward to one validator, and then lets it hear of the others.
func (c *cluster) pin(validator int, tx string) *node {
	full := c.nodes[len(c.nodes)-1]
	c.forward.setTamper(func(from, to int, _ *consensus.Packet) bool { return from == validator || to != full.index })
	c.start()
	full.commit(tx)
	c.forward.setTamper(nil)
	return full
}

func TestFullNodeFailsOverWhenItsValidatorDies(t *testing.T) {
	onBothProtocols(t, func(t *testing.T, protocol func(*node)) {
		c := newCluster(t, 4, 5, protocol, withApp(newAccounts), withForwarding)
		doomed, full := c.nodes[3], c.pin(3, "a/0")
		finish := c.startLoad(full)
		full.commit("a/1")
		// It dies holding transactions that nobody else has seen.
		c.dag.setTamper(func(from, _ int, _ *consensus.Packet) bool { return from != doomed.index })
		c.eventually("it holds some", func() bool { return doomed.Status().PoolTxs >= 6 })
		doomed.stop()
		full.commit("a/2")
		finish()
	})
}

func TestFullNodeFailsOverWhenItsValidatorIsFull(t *testing.T) {
	onBothProtocols(t, func(t *testing.T, protocol func(*node)) {
		c := newCluster(t, 4, 5, protocol, withApp(newAccounts), withForwarding)
		small := c.nodes[3]
		small.config.Mempool.Size = 5
		full := c.pin(3, "a/0")
		// While its pool empties, it takes them a few at a time and in order.
		full.commit(sequence("a", 1, 14)...)

		c.dag.setTamper(func(from, _ int, _ *consensus.Packet) bool { return from != small.index })
		// All at once, or on a slow machine the full node would give it up before it is full.
		full.submit(sequence("b", 0, 8)...)
		finish := c.startLoad(full)
		c.eventually("it is full", func() bool { return small.Status().PoolTxs == 5 })
		full.commit("a/14")
		c.dag.setTamper(nil)
		finish()
	})
}

func TestTransactionsCrossFullNodesAndARestart(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, 4, withApp(newAccounts), withForwarding)
	c.link(func(a, b int) bool { return a-b <= 1 })
	c.start()
	middle, far := c.nodes[1], c.nodes[3]
	finish := c.startLoad(c.nodes[2], far)
	far.commit("a/0")
	c.link(func(a, b int) bool { return a-b <= 1 && a != 0 })
	c.eventually("the node in the middle holds some", func() bool { return middle.Status().PoolTxs >= 8 })
	middle.stop()
	middle.start()
	c.link(func(a, b int) bool { return a-b <= 1 })
	far.commit("a/1")
	finish()
}

// picky refuses some transactions in CheckTx.
type picky struct {
	abcitypes.Application
	refused string
}

func (p picky) CheckTx(ctx context.Context, req *abcitypes.RequestCheckTx) (*abcitypes.ResponseCheckTx, error) {
	if strings.Contains(string(req.Tx), p.refused) {
		return &abcitypes.ResponseCheckTx{Code: 13, Log: "the fee is too low"}, nil
	}
	return p.Application.CheckTx(ctx, req)
}

func TestFullNodeLearnsEachFate(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 2, 3, withForwarding)
	for i, refused := range []string{"cheap", "cheapest"} {
		c.nodes[i].newApp = func() abcitypes.Application { return picky{kvstore.NewInMemoryApplication(), refused} }
	}
	var oversized atomic.Bool
	full := c.pin(0, "a=1")
	c.forward.setTamper(func(_, _ int, p *consensus.Packet) bool {
		oversized.CompareAndSwap(false, len(p.Head)+len(p.Body) > abci.MaxForwardPacketBytes(full.config.Rules))
		return true
	})
	// The first try may come before the other validator is heard of.
	c.eventually("the other validator takes what the first refuses", func() bool {
		full.submit("cheap=1")
		return full.fate("cheap=1").Stage == mempool.Committed
	})

	full.submit("cheapest=1", "b:2")
	require.Contains(t, full.fate("cheapest=1").Reason, "the fee is too low")
	require.Contains(t, full.fate("b:2").Reason, "rewrote it as "+mempool.Sum([]byte("b=2")).String())
	require.Equal(t, mempool.Committed, full.fate("b=2").Stage)
	large := "c=" + strings.Repeat("c", 1<<20-2)
	require.Equal(t, []string{"a=1", "cheap=1", "b=2", large}, c.agree(full.commit(large)))
	require.False(t, oversized.Load())
	require.Zero(t, full.Status().PoolTxs)
}

func TestFullNodeDoesNotHoldForEverWhatItsValidatorRemembers(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, 2, withForwarding, func(n *node) { n.config.Settings.DedupWindow = 1 })
	full := c.nodes[1]
	full.config.Mempool.CacheSize = 0
	c.start()
	height := full.commit("a=1")
	full.reach(height + 2)
	require.Equal(t, height, full.commit("a=1"))
	require.Zero(t, full.Status().PoolTxs)
}

func TestAValidatorWhoseVerticesNeverCountForwards(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 4, 4, withApp(newAccounts), withForwarding).start()
	far := c.nodes[3]
	far.stop()
	log := logOf(far)
	far.start()
	far.ready()
	finish := c.startLoad(c.nodes...)
	far.commit("a/0")
	c.dag.setTamper(func(from, _ int, _ *consensus.Packet) bool { return from != far.index })
	far.commit("a/1", "a/2")
	require.True(t, far.Status().Validator)

	c.dag.setTamper(nil)
	log.await("come in time again")
	c.forward.setTamper(func(int, int, *consensus.Packet) bool { return false })
	far.commit("a/3")
	c.forward.setTamper(nil)
	finish()
}

// Neither chain gives its maker a block, or anything to prepare, once the time has come.
func TestAValidatorThatIsCutOffForwardsWhatItHasPrepared(t *testing.T) {
	t.Parallel()
	for name, option := range map[string]func(*node){
		"on a chain that goes idle": func(n *node) { n.config.Settings.EmptyBlockInterval = 10 * time.Minute },
		"in epochs of one block":    withEpochs(1),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := newCluster(t, 4, 4, withApp(newAccounts), withForwarding, option).start()
			near, far := c.nodes[0], c.nodes[3]
			far.commit("a/0")
			c.dag.setTamper(func(from, to int, _ *consensus.Packet) bool {
				return from != far.index && (to != far.index || far.config.Settings.EpochLength > 1)
			})
			far.submit("a/1")
			for _, tx := range sequence("b", 0, 3*int(far.config.Settings.MaxLag)) {
				near.commit(tx)
			}
			require.Equal(t, mempool.Committed, far.fate("a/1").Stage)
		})
	}
}

// Each answer takes longer than a near peer would be given.
func TestAFullNodeForwardsFromAfar(t *testing.T) {
	t.Parallel()
	const trip = 1200 * time.Millisecond
	c := newCluster(t, 1, 2, withForwarding)
	full := c.nodes[1]
	c.forward.setTamper(func(from, to int, p *consensus.Packet) bool {
		if late := *p; to == full.index {
			time.AfterFunc(trip, func() { c.forward.inject(from, to, late) })
		}
		return to != full.index
	})
	c.nodes[0].config.Mempool.MaxTxBytes = 10
	c.start()
	// Only an answer can tell it of this fate.
	full.submit("refused=for-its-size")
	require.Contains(t, full.fate("refused=for-its-size").Reason, "too large")
}
