package abci_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	dbm "github.com/cometbft/cometbft-db"
	"github.com/cometbft/cometbft/light"
	"github.com/cometbft/cometbft/light/provider"
	lightdb "github.com/cometbft/cometbft/light/store/db"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/mempool"
)

// onBothProtocols runs a test with an option that sets each protocol.
func onBothProtocols(t *testing.T, test func(t *testing.T, protocol func(*node))) {
	t.Parallel()
	for _, protocol := range []consensus.Protocol{consensus.Mysticeti, consensus.Sailfish} {
		t.Run(string(protocol), func(t *testing.T) {
			test(t, func(n *node) { n.config.Rules.Protocol = protocol })
		})
	}
}

func withForwarding(n *node) { n.config.Networks.Forward = n.cluster.forward.ports[n.index] }

// link lets packets pass, on every network, only between the nodes for which it is true.
func (c *cluster) link(linked func(a, b int) bool) {
	for _, h := range []*hub{c.dag, c.precommits, c.sync, c.forward} {
		h.setTamper(func(from, to int, _ *consensus.Packet) bool { return linked(from, to) && linked(to, from) })
	}
}

// startLoad sends each node consecutive sequences of its own account, without waiting for them. finish
// stops that, requires that each was accepted and succeeded exactly once, and returns the last height.
func (c *cluster) startLoad(nodes ...*node) (finish func() int64) {
	ctx, stop := context.WithCancel(c.ctx)
	done, sent := make(chan struct{}), 0
	var failure error
	c.t.Cleanup(func() { stop(); <-done })
	go func() {
		defer close(done)
		ticker := time.NewTicker(40 * time.Millisecond)
		defer ticker.Stop()
		for ; failure == nil && ctx.Err() == nil; <-ticker.C {
			for _, n := range nodes {
				answers, err := n.Submit(c.ctx, fmt.Appendf(nil, "%d/%d", n.index, sent), fmt.Appendf(nil, "%d/%d", n.index, sent+1))
				for _, answer := range answers {
					err = errors.Join(err, answer.Err)
				}
				if err != nil {
					failure = fmt.Errorf("node %d, sequence %d: %w", n.index, sent, err)
				}
			}
			sent += 2
		}
	}()
	return func() (height int64) {
		stop()
		<-done
		require.NoError(c.t, failure)
		var want []string
		for _, n := range nodes {
			for _, tx := range sequence(fmt.Sprint(n.index), 0, sent) {
				fate := n.fate(tx)
				require.Equal(c.t, mempool.Committed, fate.Stage, "%s: %s", tx, fate.Reason)
				require.Zero(c.t, fate.Result.Code, tx)
				height, want = max(height, fate.Height), append(want, tx)
			}
		}
		got := slices.DeleteFunc(c.agree(height+2), func(tx string) bool { return tx[0] > '9' })
		slices.Sort(want)
		slices.Sort(got)
		require.Equal(c.t, want, got)
		return height
	}
}

// lightSource serves a node's chain to CometBFT's light client.
type lightSource struct{ *node }

func (lightSource) ChainID() string { return "test" }

func (lightSource) ReportEvidence(context.Context, types.Evidence) error {
	return errors.New("the light client has found an attack")
}

func (s lightSource) LightBlock(ctx context.Context, height int64) (*types.LightBlock, error) {
	block, err := s.Block(ctx, height)
	if err != nil {
		return nil, err
	}
	set, err := s.Validators(block.Block.Height)
	header := &types.SignedHeader{Header: &block.Block.Header, Commit: block.Certificate}
	return &types.LightBlock{SignedHeader: header, ValidatorSet: set}, err
}

func (c *cluster) requireLightClientFollows(height int64) {
	source := lightSource{c.nodes[0]}
	trust := light.TrustOptions{Period: time.Hour, Height: 1, Hash: source.block(1).ID.Hash}
	for _, mode := range []light.Option{light.SequentialVerification(), light.SkippingVerification(light.DefaultTrustLevel)} {
		witnesses := []provider.Provider{lightSource{c.nodes[1]}}
		client, err := light.NewClient(c.ctx, "test", trust, source, witnesses, lightdb.New(dbm.NewMemDB(), "test"), mode)
		require.NoError(c.t, err)
		verified, err := client.VerifyLightBlockAtHeight(c.ctx, height, time.Now())
		require.NoError(c.t, err)
		require.Equal(c.t, source.block(height).ID.Hash, verified.Hash())
	}
}
