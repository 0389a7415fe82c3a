package abci_test

import (
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/consensus"
)

// The DAG holds reports that it made after the backup, which look as if they were made after the call.
func TestBarrierRefusesOnARestoredValidator(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 4, 4, withForwarding).start()
	n, backup := c.nodes[3], t.TempDir()
	n.stop()
	require.NoError(t, os.CopyFS(backup, os.DirFS(n.config.DataDir)))
	n.start()
	n.ready()
	require.NoError(t, n.Barrier(c.ctx))
	n.reach(n.commit("a=1") + 3)
	n.stop()
	c.nodes[0].commit("a=2")
	require.NoError(t, os.RemoveAll(n.config.DataDir))
	require.NoError(t, os.CopyFS(n.config.DataDir, os.DirFS(backup)))

	for _, hub := range []*hub{c.dag, c.sync} {
		hub.setTamper(func(_, to int, _ *consensus.Packet) bool { return to != n.index })
	}
	n.start()
	n.ready()
	during := make(chan error, 1)
	go func() { during <- n.Barrier(c.ctx) }()
	c.nodes[0].commit("a=3")
	c.dag.setTamper(nil)
	c.sync.setTamper(nil)
	require.ErrorIs(t, <-during, abci.ErrNotValidator)
	require.ErrorIs(t, n.Barrier(c.ctx), abci.ErrNotValidator)
}
