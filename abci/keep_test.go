package abci_test

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/vfs/faultfs"
	"github.com/lifefin/lifefin/mempool"
)

// powerCut stops a node, and takes from its journal all that was not synced.
func (n *node) powerCut(disk *faultfs.FS) {
	disk.Crash()
	n.cancel()
	_, _ = <-n.done, n.Close() // the power is cut
	n.done = nil
	require.NoError(n.cluster.t, disk.Restart(faultfs.LoseAll, 0))
}

func (n *node) faultyJournal(t *testing.T) *faultfs.FS {
	require.NoError(t, os.MkdirAll(n.file("lifefin/mempool"), 0o700))
	return faultfs.Mount(t, n.file("lifefin/mempool"))
}

// awaitProposal returns a wait for a node's first vertex that holds a text. That is lost, with all that it sends after.
func (c *cluster) awaitProposal(n *node, text string) (wait func()) {
	var seen atomic.Bool
	c.dag.setTamper(func(from, _ int, p *consensus.Packet) bool {
		if from == n.index && strings.Contains(string(p.Head)+string(p.Body), text) {
			seen.Store(true)
		}
		return from != n.index || !seen.Load()
	})
	return func() { c.eventually("it has proposed "+text, seen.Load) }
}

// forgiving has no replay protection. It fails what starts with "bad", and never rewrites "old" the same way twice.
func forgiving(n *node) {
	var rewrites atomic.Int64
	n.newApp = func() abcitypes.Application {
		return hooked{
			Application: new(stateless),
			prepare: func(txs [][]byte) (out [][]byte) {
				for _, tx := range txs {
					if string(tx) == "old" {
						tx = fmt.Append(nil, "new", rewrites.Add(1))
					}
					out = append(out, tx)
				}
				return out
			},
			finalized: func(req *abcitypes.RequestFinalizeBlock, res *abcitypes.ResponseFinalizeBlock) error {
				for i, tx := range req.Txs {
					if strings.HasPrefix(string(tx), "bad") {
						res.TxResults[i].Code = 1
					}
				}
				return nil
			},
		}
	}
}

func TestAcceptedTransactionsRunOnceAfterAPowerCut(t *testing.T) {
	onBothProtocols(t, func(t *testing.T, protocol func(*node)) {
		c := newCluster(t, 4, 4, protocol, forgiving)
		n := c.nodes[3]
		disk := n.faultyJournal(t)
		c.start()
		n.submit("a", "bad1")
		n.fate("bad1")
		proposed := c.awaitProposal(n, "bad2")
		n.submit("b", "old", "bad2")
		proposed()
		n.submit("c", "bad3")
		n.powerCut(disk)

		n.config.Mempool.Size = 1
		n.start()
		c.dag.setTamper(nil)
		require.Equal(t, mempool.Sum([]byte("new1")), n.fate("old").ReplacedBy)
		n.fate("bad3")
		n.ready()
		require.Equal(t, []string{"a", "bad1", "b", "new1", "bad2", "c", "bad3", "d"}, c.agree(n.commit("d")+1))
	})
}

func TestALongAbsenceRepeatsNothing(t *testing.T) {
	t.Parallel()
	for name, epochLength := range map[string]int64{"one epoch": 10_000, "several": 7} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := newCluster(t, 4, 4, forgiving, withEpochs(epochLength), withWindow(2), func(n *node) {
				n.config.Settings.MaxLag, n.config.Mempool.CacheSize = 2, 0
			}).start()
			n := c.nodes[3]
			proposed := c.awaitProposal(n, "first")
			n.submit("bad", "first", "both")
			proposed()
			n.submit("last")
			n.stop()
			c.dag.setTamper(nil)
			// So a full node does, when it fails over.
			c.nodes[0].submit("both", "bad")
			c.nodes[0].reach(c.nodes[0].fate("bad").Height + 14)

			n.start()
			require.Equal(t, []string{"both", "bad", "first", "last"}, c.agree(n.fate("last").Height+1))
		})
	}
}

func TestFullNodeKeepsWhatItHasNotForwarded(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, 2, withForwarding, withApp(newAccounts))
	n := c.nodes[1]
	disk := n.faultyJournal(t)
	c.forward.setTamper(func(int, int, *consensus.Packet) bool { return false })
	c.start()
	txs := sequence("a", 0, 20)
	n.submit(txs...)
	n.powerCut(disk)
	c.forward.setTamper(nil)
	n.start()
	require.Equal(t, txs, c.agree(n.fate(txs[19]).Height))
}

func TestAnAppThatStayedUpDropsNothing(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, 2, withForwarding, withApp(newAccounts), func(n *node) { n.config.Settings.EmptyBlockInterval = patience })
	n := c.nodes[1]
	remote(t, n, "socket")
	serve(t, n, newAccounts())
	c.forward.setTamper(func(int, int, *consensus.Packet) bool { return false })
	c.start()
	n.submit("a/0", "a/1")
	n.stop()
	// Its check state is past both, so it refuses them now.
	n.start()
	n.ready()
	n.submit("a/2")
	c.forward.setTamper(nil)
	require.Equal(t, sequence("a", 0, 3), c.agree(n.fate("a/2").Height))
}

func TestFailedJournalWriteAcknowledgesNothingAndStopsTheNode(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, 1)
	n := c.nodes[0]
	disk := n.faultyJournal(t)
	c.start()
	disk.Inject(func(int, faultfs.Op, string) error { return syscall.ENOSPC })
	_, err := n.Submit(context.Background(), []byte("a=1"))
	require.Error(t, err)
	err, n.done = <-n.done, nil
	require.ErrorIs(t, err, syscall.ENOSPC)
	require.ErrorContains(t, err, "cannot write the mempool's journal")
	require.ErrorIs(t, n.Close(), syscall.ENOSPC)
}

func TestJournalShrinksAndKeepsItsReasons(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, 1, withApp(hooked{prepare: func([][]byte) [][]byte { return nil }}.fresh)).start()
	n := c.nodes[0]
	tx := func(i int) string { return fmt.Sprint(i, "=", strings.Repeat("x", 1000<<10)) }
	for i := range 40 {
		n.submit(tx(i))
		n.fate(tx(i))
	}
	n.stop()
	var size int64
	require.NoError(t, filepath.WalkDir(n.file("lifefin/mempool"), func(_ string, entry fs.DirEntry, err error) error {
		if info, _ := entry.Info(); err == nil {
			size += info.Size()
		}
		return err
	}))
	require.Less(t, size, int64(10<<20))
	n.start()
	require.Contains(t, n.fate(tx(0)).Reason, "PrepareProposal removed it")
}
