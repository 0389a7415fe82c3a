package abci_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/consensus"
)

// buggy gets the hash and the results of one block wrong.
func buggy() abcitypes.Application {
	return hooked{finalized: func(req *abcitypes.RequestFinalizeBlock, res *abcitypes.ResponseFinalizeBlock) error {
		if contains(req.Txs, "bug=1") {
			res.AppHash, res.TxResults[0].Code = []byte{0xBA, 0xD0}, 1
		}
		return nil
	}}.fresh()
}

// watchSignatures returns a check that no validator has signed two blocks in one round of a height.
func (c *cluster) watchSignatures() (check func()) {
	signed := map[string]string{}
	var twice atomic.Bool
	c.precommits.setTamper(func(_, _ int, p *consensus.Packet) bool {
		var vote cmtproto.Vote
		if vote.Unmarshal(p.Head) == nil {
			key := fmt.Sprintf("%X %d %d", vote.ValidatorAddress, vote.Height, vote.Round)
			if hash, ok := signed[key]; ok && hash != string(vote.BlockID.Hash) {
				twice.Store(true)
			}
			signed[key] = string(vote.BlockID.Hash)
		}
		return true
	})
	return func() {
		require.False(c.t, twice.Load())
		require.Empty(c.t, c.nodes[0].ConsensusStatus().Engine.Equivocators)
	}
}

func (n *node) rollBackAndMend() (height int64) {
	height, err := abci.Rollback(n.config)
	require.NoError(n.cluster.t, err)
	again, err := abci.Rollback(n.config)
	require.NoError(n.cluster.t, err)
	require.Equal(n.cluster.t, height, again)
	n.newApp = hooked{}.fresh
	return height
}

func TestDivergedNodesComeBackByRollback(t *testing.T) {
	onBothProtocols(t, func(t *testing.T, protocol func(*node)) {
		c := newCluster(t, 4, 5, protocol)
		n, wrong := c.nodes[0], c.nodes[3:]
		wrong[0].newApp, wrong[1].newApp = buggy, buggy
		check := c.watchSignatures()
		c.start()
		height := n.commit("bug=1")
		want := abci.DivergenceError{Height: height + 1, Field: "app_hash", Ours: "BAD0", Theirs: n.block(height + 1).Block.AppHash.String()}
		for _, w := range wrong {
			require.EqualError(t, w.exit(), want.Error())
		}
		n.commit("meanwhile=1")
		for _, w := range wrong {
			require.Equal(t, height-1, w.rollBackAndMend())
			w.start()
			w.ready()
			w.reach(height)
			require.Zero(t, w.fate("bug=1").Result.Code)
		}
		// The validator is needed for a quorum in the same epoch.
		c.nodes[1].stop()
		require.Equal(t, []string{"bug=1", "meanwhile=1", "back=1"}, c.agree(wrong[0].commit("back=1")+1))
		check()
	})
}

func TestSplitNetworkRecoversInALaterRound(t *testing.T) {
	onBothProtocols(t, func(t *testing.T, protocol func(*node)) {
		// In the second case the sides part at the end of an epoch.
		for _, epochLength := range []int64{1000, 1} {
			c := newCluster(t, 4, 4, protocol, withEpochs(epochLength))
			c.nodes[2].newApp, c.nodes[3].newApp = buggy, buggy
			check := c.watchSignatures()
			c.start()
			c.nodes[0].submit("bug=1")
			c.eventually("one has stopped", func() bool {
				return slices.ContainsFunc(c.nodes, func(n *node) bool { return len(n.done) > 0 })
			})
			var split int64
			for _, n := range c.nodes {
				n.cancel()
				err := n.exit()
				if diverged, ok := errors.AsType[*abci.DivergenceError](err); ok {
					split = diverged.Height
				} else {
					require.NoError(t, err)
				}
			}
			c.nodes[2].rollBackAndMend()
			c.nodes[3].rollBackAndMend()
			for _, n := range c.nodes {
				n.config.PrecommitRound = abci.PrecommitRound{Height: split, Round: 1}
			}
			c.start()
			height := c.nodes[3].commit("after=1") + 1
			require.Equal(t, []string{"bug=1", "after=1"}, c.agree(height))
			require.EqualValues(t, 1, c.nodes[0].block(split).Certificate.Round)
			require.Zero(t, c.nodes[0].block(split+1).Certificate.Round)
			c.requireLightClientFollows(height)
			check()
			for _, n := range c.nodes {
				n.stop()
			}
		}
	})
}

// listener notes that a message was logged.
type listener struct {
	slog.Handler
	text  string
	heard *atomic.Bool
}

func (l listener) Handle(ctx context.Context, record slog.Record) error {
	l.heard.CompareAndSwap(false, strings.Contains(record.Message, l.text))
	return l.Handler.Handle(ctx, record)
}

// Half of the validators end the epoch, after the others have signed one more block in it.
func TestSplitOverBlockLimitsRecovers(t *testing.T) {
	t.Parallel()
	for name, changeIsRight := range map[string]bool{"missed": true, "invented": false} {
		t.Run(name, func(t *testing.T) {
			c := newCluster(t, 4, 4)
			changers, keepers := c.nodes[:2], c.nodes[2:]
			var split atomic.Int64
			changing := hooked{finalized: func(req *abcitypes.RequestFinalizeBlock, res *abcitypes.ResponseFinalizeBlock) error {
				if !contains(req.Txs, "limits=1") {
					return nil
				}
				split.Store(req.Height + 1)
				res.ConsensusParamUpdates = &cmtproto.ConsensusParams{Block: &cmtproto.BlockParams{MaxBytes: 2 << 20, MaxGas: 777}}
				ticker := time.NewTicker(5 * time.Millisecond)
				defer ticker.Stop()
				for c.ctx.Err() == nil && min(keepers[0].signedHeight(), keepers[1].signedHeight()) <= req.Height {
					<-ticker.C
				}
				return nil
			}}.fresh
			var warned [2]atomic.Bool
			for i, n := range changers {
				n.newApp = changing
				n.config.Logger = slog.New(listener{n.config.Logger.Handler(), "block limits", &warned[i]})
			}
			check := c.watchSignatures()
			c.start().settled()
			c.nodes[0].submit("limits=1")
			c.eventually("those who have left warn of the stall", func() bool { return warned[0].Load() && warned[1].Load() })
			for _, n := range c.nodes {
				n.stop()
				n.config.PrecommitRound = abci.PrecommitRound{Height: split.Load(), Round: 1}
			}

			wrong, right := changers, keepers
			if changeIsRight {
				wrong, right = keepers, changers
			}
			for _, n := range wrong {
				n.rollBackAndMend()
				n.newApp = right[0].newApp
			}
			c.start()
			for _, n := range c.nodes {
				require.True(t, n.Status().Validator, "node %d", n.index)
			}
			require.Equal(t, []string{"limits=1", "after=1"}, c.agree(wrong[0].commit("after=1")+1))
			check()
		})
	}
}

func TestRollbackDoesNotExcuseALostLog(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 4, 4, withEpochs(1))
	c.precommits.setTamper(func(_, _ int, p *consensus.Packet) bool {
		var vote cmtproto.Vote
		return vote.Unmarshal(p.Head) == nil && vote.Height < 3
	})
	n := c.start().nodes[3]
	c.eventually("it has signed an epoch's first block", func() bool { return n.signedHeight() == 3 })
	n.stop()
	n.rollBackAndMend()
	require.NoError(t, os.RemoveAll(n.file("lifefin/dag")))
	n.start()
	n.ready()
	require.False(t, n.Status().Validator)
}
