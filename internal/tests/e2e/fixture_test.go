package e2e

import (
	"crypto/sha256"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/internal/tests/fixture"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

// A whole home, whose validator was killed in its second epoch, opens and goes on.
func TestAHomeOfFormat1(t *testing.T) {
	const txs = 9
	home := fixture.Copy(t, "format1", func(t *testing.T, dir string) {
		run(t, lifefin, "init", "--home", dir, "--blocks.epoch_length", "8")
		n := newNode(t, dir)
		n.start()
		n.awaitReady()
		for i := range txs {
			n.commit(fmt.Sprintf("k%d=v%d", i, i))
		}
		n.sidecar.kill()
	})
	n := newNode(t, home)
	n.start()
	n.awaitReady()
	height := n.commit("new=1").Height
	for i := range txs {
		tx, status := fmt.Appendf(nil, "k%d=v%d", i, i), new(lifefinv1.TxStatus)
		require.NoError(t, n.call(fmt.Sprintf("/v1/txs/%X", sha256.Sum256(tx)), nil, status))
		require.Equal(t, tx, n.block(status.Height).Txs[status.Index])
		require.Equal(t, fmt.Sprint("v", i), n.read(fmt.Sprint("k", i), height))
	}
}
