package abci_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cometbft/cometbft/abci/example/kvstore"
	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/mempool"
)

func TestRestartReplaysToAFreshApp(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 4, 4).start()
	n := c.nodes[3]
	first := n.commit("a=1")
	n.commit("b=2")
	n.stop()
	height := c.nodes[0].commit("c=3")
	// The index is rebuilt from the blocks.
	require.NoError(t, os.RemoveAll(n.file("lifefin/index")))
	n.start()
	n.ready()
	n.reach(height)
	require.Equal(t, first, n.fate("a=1").Height)
	require.ErrorIs(t, n.offer("b=2")[0].Err, mempool.ErrDuplicate)
	require.Equal(t, "1", n.value("a"))

	// Its sequence numbers go on, and it is needed for every quorum.
	c.nodes[1].stop()
	require.Equal(t, []string{"a=1", "b=2", "c=3", "d=4"}, c.agree(n.commit("d=4")))
	require.Equal(t, n.Rules().From, n.Status().EpochStart)
}

func TestWholeNetworkRestartsWithUncertifiedBlocks(t *testing.T) {
	t.Parallel()
	// The second case stops the chain at an epoch's last block.
	for _, epochLength := range []int64{1000, 2} {
		t.Run(fmt.Sprint(epochLength), func(t *testing.T) {
			c := newCluster(t, 4, 4, withEpochs(epochLength)).start()
			c.nodes[0].commit("a=1")
			lose := func(int, int, *consensus.Packet) bool { return false }
			c.precommits.setTamper(lose)
			c.sync.setTamper(lose)
			c.eventually("every node has an uncertified block", func() bool {
				for _, n := range c.nodes {
					if s := n.Status(); s.Height == s.CertifiedHeight {
						return false
					}
				}
				return true
			})
			for _, n := range c.nodes {
				n.stop()
			}
			c.precommits.setTamper(nil)
			c.sync.setTamper(nil)
			c.start()
			require.Equal(t, []string{"a=1", "b=2"}, c.agree(c.nodes[0].commit("b=2")+2))
		})
	}
}

func TestRejoinsAfterMissedEpochs(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 4, 4, withEpochs(4)).start()
	n, late := c.nodes[0], c.nodes[3]
	late.stop()
	// This block spans several sync packets.
	big := []string{"a=" + strings.Repeat("a", 900<<10), "b=" + strings.Repeat("b", 900<<10)}
	n.commit(big...)
	epoch := n.Status().Epoch
	c.eventually("three epochs have passed", func() bool { return n.Status().Epoch >= epoch+3 })

	var corrupted, oversized atomic.Bool
	c.sync.setTamper(func(from, _ int, p *consensus.Packet) bool {
		if len(p.Head)+len(p.Body) > abci.MaxSyncPacketBytes {
			oversized.Store(true)
		}
		// One peer serves bad data, and the others nothing until it has.
		if len(p.Body) > 100 && from == 1 {
			p.Body = bytes.Clone(p.Body)
			p.Body[len(p.Body)/2] ^= 1
			corrupted.Store(true)
		}
		return from == 1 || from == late.index || corrupted.Load()
	})
	late.start()
	late.ready()
	late.reach(n.Status().Height)
	c.nodes[1].stop()
	require.Equal(t, append(big, "back=1"), c.agree(late.commit("back=1")))
	require.True(t, corrupted.Load())
	require.False(t, oversized.Load())
}

func TestCutOffValidatorKeepsItsTransactions(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 4, 4, withApp(newAccounts), withEpochs(4)).start()
	n, away := c.nodes[0], c.nodes[3]
	isolate := func(from, to int, _ *consensus.Packet) bool { return from != away.index && to != away.index }
	hubs := []*hub{c.dag, c.precommits, c.sync}
	for _, h := range hubs {
		h.setTamper(isolate)
	}
	txs := sequence("a", 0, 100)
	away.submit(txs...)
	epoch := n.Status().Epoch
	c.eventually("two epochs have passed", func() bool { return n.Status().Epoch >= epoch+2 })
	fate, err := away.Tx(mempool.Sum([]byte(txs[0])))
	require.NoError(t, err)
	require.Equal(t, mempool.Pending, fate.Stage)
	for _, h := range hubs {
		h.setTamper(nil)
	}
	require.Equal(t, txs, c.agree(away.fate(txs[99]).Height+1))
}

func TestLostPrecommitsAreResentOrFetched(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 4, 4, withEpochs(3))
	random := rand.New(rand.NewPCG(1, 2))
	// Node 3 gets no precommit at all, and the others lose a third.
	c.precommits.setTamper(func(_, to int, _ *consensus.Packet) bool { return to != 3 && random.IntN(3) > 0 })
	c.start()
	require.Equal(t, []string{"a=1"}, c.agree(c.nodes[0].commit("a=1")+4))
}

func TestJunkFromAPeerIsIgnored(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 4, 4, withEpochs(5))
	for i, h := range []*hub{c.precommits, c.sync} {
		random := rand.New(rand.NewPCG(3, uint64(i)))
		h.setTamper(func(from, to int, p *consensus.Packet) bool {
			if from == 3 {
				// It must keep up too, so its own questions also arrive intact.
				if h == c.sync && isQuestion(p) {
					h.inject(from, to, *p)
				}
				p.Head, p.Body = bytes.Clone(p.Head), bytes.Clone(p.Body)
				for _, part := range [][]byte{p.Head, p.Body} {
					if len(part) > 0 && random.IntN(3) > 0 {
						part[random.IntN(len(part))] = byte(random.Uint32())
					}
				}
			}
			return true
		})
	}
	c.start()
	require.Equal(t, []string{"a=1"}, c.agree(c.nodes[0].commit("a=1")+15))
}

func TestLostDataKeepsAValidatorFromProposingTwice(t *testing.T) {
	t.Parallel()
	for _, damage := range []string{"wiped", "restored", "no DAG"} {
		t.Run(damage, func(t *testing.T) {
			c := newCluster(t, 4, 4).start()
			n, backup := c.nodes[3], t.TempDir()
			n.commit("a=1")
			n.stop()
			require.NoError(t, os.CopyFS(backup, os.DirFS(n.file("lifefin"))))
			n.start()
			n.ready()
			// With another one away, it must sign.
			c.nodes[2].stop()
			n.block(n.commit("b=1"))
			n.stop()
			c.nodes[2].start()

			if damage == "no DAG" {
				require.NoError(t, os.RemoveAll(n.file("lifefin/dag")))
			} else {
				require.NoError(t, os.RemoveAll(n.file("lifefin")))
			}
			if damage == "restored" {
				require.NoError(t, os.CopyFS(n.file("lifefin"), os.DirFS(backup)))
			}
			for range 2 {
				n.start()
				n.ready()
				n.reach(c.nodes[0].Status().Height + 1)
				_, err := n.Submit(c.ctx, []byte("c=1"))
				require.ErrorIs(t, err, abci.ErrNotValidator)
				n.stop()
			}

			// It proposes again in the next epoch.
			n.start()
			c.nodes[0].commit(validatorTx(t, c.nodes[0], 120))
			c.eventually("it proposes", func() bool { return n.Status().Validator })
			c.agree(n.commit("c=1"))
			require.Empty(t, c.nodes[0].ConsensusStatus().Engine.Equivocators)
		})
	}
}

func TestHandshakeRefusesTheWrongApp(t *testing.T) {
	t.Parallel()
	app := kvstore.NewInMemoryApplication()
	c := newCluster(t, 1, 1, withApp(func() abcitypes.Application { return app })).start()
	n := c.nodes[0]
	height := n.commit("a=1")
	n.stop()

	n.newApp = hooked{finalized: func(req *abcitypes.RequestFinalizeBlock, res *abcitypes.ResponseFinalizeBlock) error {
		if len(req.Txs) > 0 {
			res.TxResults[0].Code = 1
		}
		return nil
	}}.fresh
	n.start()
	var diverged *abci.DivergenceError
	require.ErrorAs(t, n.exit(), &diverged)
	require.Equal(t, "results_hash", diverged.Field)
	require.Equal(t, height, diverged.Height)

	n.newApp = func() abcitypes.Application { return app }
	require.NoError(t, os.RemoveAll(n.file("lifefin")))
	n.start()
	require.ErrorContains(t, n.exit(), "ahead of this node's 0")
}
