package e2e

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"syscall"
	"testing"

	stock "github.com/cometbft/cometbft/abci/example/kvstore"
	"github.com/cometbft/cometbft/abci/server"
	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

// divergingApp gets its hash wrong in the block that has "bug=1".
type divergingApp struct{ abcitypes.Application }

func (a divergingApp) FinalizeBlock(ctx context.Context, req *abcitypes.RequestFinalizeBlock) (*abcitypes.ResponseFinalizeBlock, error) {
	res, err := a.Application.FinalizeBlock(ctx, req)
	if err == nil && slices.ContainsFunc(req.Txs, func(tx []byte) bool { return string(tx) == "bug=1" }) {
		res.AppHash = []byte{0xBA, 0xD0}
	}
	return res, err
}

func TestSplitNetworkRecoversByTheDocumentedSteps(t *testing.T) {
	forEachProtocol(t, func(t *testing.T, protocol string) {
		c := newCluster(t, "--protocol", protocol, "--blocks.empty_block_interval", "200ms")
		right, wrong := c.nodes[:2], c.nodes[2:]
		for _, n := range right {
			n.startStockApp()
		}
		for _, n := range wrong {
			app := server.NewSocketServer("tcp://"+n.appAddress, divergingApp{stock.NewInMemoryApplication()})
			require.NoError(t, app.Start())
			t.Cleanup(func() { require.NoError(t, app.Stop()) })
		}
		for _, n := range c.nodes {
			n.start()
		}
		for _, n := range c.nodes {
			n.awaitNewestRules()
			n.awaitReady()
		}
		launch(t, lifefin, "rollback", "--home", wrong[0].home).requireFailure("in use by another lifefin process")
		launch(t, lifefin, "reset", "--home", wrong[0].home).requireFailure("in use by another lifefin process")
		c.load(2, c.nodes...)
		_, err := right[0].submit("bug=1", false)
		require.NoError(t, err)
		c.sent = append(c.sent, "bug=1")

		var height string
		await(t, func() error {
			for _, n := range c.nodes {
				if n.sidecar.hasExited() {
					n.sidecar.requireFailure("diverged at height", "app_hash", "BAD0")
					height = regexp.MustCompile(`diverged at height (\d+)`).FindStringSubmatch(n.sidecar.output())[1]
					return nil
				}
			}
			return errors.New("no node has stopped")
		})
		for _, n := range c.nodes {
			_ = n.sidecar.cmd.Process.Signal(syscall.SIGTERM) // it may have stopped by itself
			n.sidecar.wait()
		}
		for _, n := range wrong {
			require.Contains(t, run(t, lifefin, "rollback", "--home", n.home, "--protocol", protocol, "--blocks.empty_block_interval", "200ms"),
				"Rolled back to height")
			n.appAddress = freeAddress(t)
			n.startStockApp()
		}
		right[0].start("--precommit_round", height).requireBadUsage("must be a height and a round")
		for _, n := range c.nodes {
			n.start("--precommit_round", height+":1")
		}
		for _, n := range c.nodes {
			n.awaitReady()
		}
		c.load(2, c.nodes...)
		c.requireAgreement()

		// After a reset it fetches the chain again, and forwards until the next epoch lets it propose.
		n := wrong[1]
		n.sidecar.stop(syscall.SIGTERM)
		n.app.kill()
		statePath := filepath.Join(n.home, "data", "priv_validator_state.json")
		signed, err := os.ReadFile(statePath)
		require.NoError(t, err)
		require.Contains(t, run(t, lifefin, "reset", "--home", n.home), fmt.Sprint("Deleted ", filepath.Join(n.home, "data", "lifefin")))
		kept, err := os.ReadFile(statePath)
		require.NoError(t, err)
		require.Equal(t, signed, kept)
		launch(t, lifefin, "rollback", "--home", n.home).requireFailure("no blocks to roll back")
		n.startStockApp()
		n.start()
		status := n.awaitStatus("caught up", func(s *lifefinv1.NodeStatus) bool { return s.Height > c.height })
		require.False(t, status.Validator)
		c.load(3, n)
		c.requireAgreement()
	})
}
