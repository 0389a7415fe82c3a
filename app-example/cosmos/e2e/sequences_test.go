package e2e

import (
	"fmt"
	"strconv"
	"testing"

	cmttypes "github.com/cometbft/cometbft/types"
	txtypes "github.com/cosmos/cosmos-sdk/types/tx"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/app-example/cosmos/internal/testnet"
)

const (
	runLength = 1000
	// maxGas makes a run take at least 25 blocks, and so several epochs.
	maxGas      = 40 * testnet.TransferGas
	epochLength = 10
)

func TestSequences(t *testing.T) {
	for _, pool := range []struct{ name, maxTxs string }{{"no app-side mempool", "-1"}, {"app-side mempool", "5000"}} {
		t.Run(pool.name, func(t *testing.T) {
			n := newNetwork(t, testnet.Config{
				Genesis:      testnet.Edits{"consensus.params.block.max_gas": fmt.Sprintf(`"%d"`, maxGas)},
				AppFlags:     []string{"--mempool.max-txs", pool.maxTxs},
				SidecarFlags: []string{"--blocks.epoch_length", strconv.Itoa(epochLength)},
			})
			n.start(t)
			t.Run("across epochs", func(t *testing.T) { testRun(t, n, alice) })
			t.Run("beside a double spend", func(t *testing.T) { testDoubleSpend(t, n) })

			// With a budget of one round, only fallbacks commit.
			require.NoError(t, n.Each(func(node *testnet.Node) error { return node.Sidecar.Stop() }))
			require.NoError(t, n.Each(func(node *testnet.Node) error { return node.StartSidecar("--fallback.max_uncommitted_rounds", "1") }))
			n.awaitBlocks(t)
			t.Run("across epochs and fallbacks", func(t *testing.T) {
				require.Positive(t, testRun(t, n, bob))
			})
		})
	}
}

// TestSimulationBehindABacklog does as a relayer does: it counts its own sequence, and estimates gas
// through the app's gRPC, which the sidecar never sees.
func TestSimulationBehindABacklog(t *testing.T) {
	const backlog = 60
	n := newNetwork(t, testnet.Config{
		Validators:   1,
		Genesis:      testnet.Edits{"consensus.params.block.max_gas": fmt.Sprintf(`"%d"`, 2*testnet.TransferGas-1)},
		SidecarFlags: []string{"--blocks.min_block_interval", "1s"},
	})
	n.start(t)
	node, friend := n.nodes[0], testnet.NewAccount("relayed")
	w := newWallet(t, node, alice)
	for range backlog {
		node.submit(t, w.transfer(t, friend, 1))
	}
	node.awaitHeight(t, node.height(t)+1) // its Commit makes the app forget what is waiting
	next := &txtypes.SimulateRequest{TxBytes: w.transfer(t, friend, 1)}
	await(t, func() error {
		_, err := txtypes.NewServiceClient(node.grpc).Simulate(t.Context(), next)
		return err
	})
	require.Less(t, node.balance(t, friend), int64(backlog), "it did not have to wait for them all")
}

// testRun sends consecutive sequences to one node. It returns how many fallbacks ended after the first of
// them was executed and before the last was.
func testRun(t *testing.T, n *network, sender testnet.Account) (fallbacks uint64) {
	entry, friend := n.nodes[1], testnet.NewAccount("friend of "+sender.Name)
	w, txs := newWallet(t, entry, sender), make(cmttypes.Txs, runLength)
	for i := range txs {
		txs[i] = w.transfer(t, friend, 1)
	}
	// The count is read first, so that a run which is still under way was so at that count too.
	var counts []uint64
	sample := func() (executed int64) {
		count := entry.fallbacks(t)
		if executed = entry.balance(t, friend); executed > 0 && executed < runLength {
			counts = append(counts, count)
		}
		return executed
	}
	for i, tx := range txs {
		entry.submit(t, tx)
		if i%100 == 0 {
			sample()
		}
	}
	await(t, func() error {
		if executed := sample(); executed < runLength {
			return fmt.Errorf("%d of %d have succeeded", executed, runLength)
		}
		return nil
	})

	first, last := entry.awaitSuccess(t, txs[0]).Height, entry.awaitSuccess(t, txs[runLength-1]).Height
	require.Less(t, (first-1)/epochLength, (last-1)/epochLength, "the run crosses an epoch's end")
	n.requireAgreement(t, last)
	executed, fullest := requireSuccesses(t, n.nodes[2], first, last)
	require.Equal(t, txs, executed, "each is executed once, in order")
	require.LessOrEqual(t, fullest, int64(maxGas))
	t.Logf("heights %d to %d; the fullest block wants %d gas of %d", first, last, fullest, maxGas)
	// The first count may have been read before the run began.
	require.Greater(t, len(counts), 2)
	return counts[len(counts)-1] - counts[1]
}

// testDoubleSpend gives two nodes different transactions with one sequence. An app with its own mempool
// rejects any block that holds the loser, which must not cost the transactions that travel with it.
func testDoubleSpend(t *testing.T, n *network) {
	friend, bystander := testnet.NewAccount("paid twice"), testnet.NewAccount("paid beside")
	for _, node := range n.nodes[2:] {
		require.NoError(t, node.Sidecar.Stop()) // without a quorum, neither can win before both are accepted
	}
	var others cmttypes.Txs
	for i, node := range n.nodes[:2] {
		node.submit(t, newWallet(t, node, alice).transfer(t, friend, int64(100+i)))
		w := newWallet(t, node, node.Operator)
		for range 60 {
			others = append(others, w.transfer(t, bystander, 1))
			node.submit(t, others[len(others)-1])
		}
	}
	for _, node := range n.nodes[2:] {
		require.NoError(t, node.StartSidecar())
	}
	var last int64
	for _, tx := range others {
		last = max(last, n.nodes[0].awaitSuccess(t, tx).Height)
	}
	n.requireAgreement(t, last)
	require.Contains(t, []int64{100, 101}, n.nodes[0].balance(t, friend))
}

// requireSuccesses returns the blocks' transactions, and the most gas that one block's wanted.
func requireSuccesses(t *testing.T, n *node, first, last int64) (txs cmttypes.Txs, fullest int64) {
	for height := first; height <= last; height++ {
		txs = append(txs, n.block(t, height).Txs...)
		results, err := n.rpc.BlockResults(t.Context(), &height)
		require.NoError(t, err)
		var gas int64
		for _, result := range results.TxsResults {
			require.Zero(t, result.Code, "at height %d: %s", height, result.Log)
			gas += result.GasWanted
		}
		fullest = max(fullest, gas)
	}
	return txs, fullest
}
