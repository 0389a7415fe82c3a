package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

func TestANodeShowsItsDAGPeersAndBlocks(t *testing.T) {
	c := newCluster(t)
	c.start()
	n, gone := c.nodes[0], c.nodes[3]
	c.load(2, c.nodes...)
	height := n.commit("shown=yes").Height

	var list lifefinv1.BlockList
	require.NoError(t, n.call(fmt.Sprintf("/v1/blocks?max_height=%d&limit=1", height), nil, &list))
	require.Len(t, list.Blocks, 1)
	block := n.block(height)
	require.Equal(t, block.Hash, list.Blocks[0].Hash)
	require.Len(t, block.Txs, int(list.Blocks[0].TxCount))

	var dag lifefinv1.Dag
	require.NoError(t, n.call("/v1/dag", nil, &dag))
	require.Len(t, dag.Validators, 4)
	status := n.awaitReady()
	for _, v := range dag.Validators {
		require.Equal(t, v.Address == status.Address, v.Self)
		require.NotEmpty(t, v.Name)
	}
	require.Positive(t, status.CommittedTxs)
	require.Positive(t, status.LatencySecondsSum)

	dump := filepath.Join(t.TempDir(), "recent.dag")
	require.NoError(t, os.WriteFile(dump, []byte(run(t, lifefin, "dag", "dump", "--node", n.rest, "--rounds", "100")), 0o600))
	require.Contains(t, run(t, lifefin, "dag", "order", dump), "commit ")

	gone.sidecar.stop(syscall.SIGTERM)
	await(t, func() error {
		var peers lifefinv1.Peers
		if err := n.call("/v1/peers", nil, &peers); err != nil {
			return err
		}
		if len(peers.Connected) != 2 || len(peers.Missing) != 1 || peers.Missing[0].Id != gone.id || peers.Missing[0].Error == "" {
			return fmt.Errorf("the peers are %v", &peers)
		}
		return nil
	})
}
