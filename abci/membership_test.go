package abci_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

// withGovernance runs accounts, in which "set 0110/0" makes nodes 1 and 2 the validators, and node 1's
// power changes in every block from "churn/0" to "churn/1".
func withGovernance(n *node) {
	update := func(index int, power int64) abcitypes.ValidatorUpdate {
		return abcitypes.Ed25519ValidatorUpdate(n.cluster.nodes[index].key.PubKey().Bytes(), power)
	}
	n.newApp = func() abcitypes.Application {
		app, size := newAccounts().(*accounts), len(n.config.Genesis.Validators)
		members := strings.Repeat("1", size) + strings.Repeat("0", len(n.cluster.nodes)-size)
		return hooked{Application: app, finalized: func(req *abcitypes.RequestFinalizeBlock, res *abcitypes.ResponseFinalizeBlock) error {
			if app.dirty["churn"] == 1 {
				res.ValidatorUpdates = append(res.ValidatorUpdates, update(1, 101+3*(req.Height%7)))
			}
			for _, tx := range req.Txs {
				if next, ok := strings.CutPrefix(string(tx), "set "); ok {
					for i := range members {
						if next[i] != members[i] {
							res.ValidatorUpdates = append(res.ValidatorUpdates, update(i, 100*int64(next[i]-'0')))
						}
					}
					members = next[:len(members)]
				}
			}
			return nil
		}}
	}
}

// govern changes the validators, and waits until each node has its role, and each validator a vertex ordered.
func (c *cluster) govern(members string) {
	c.t.Helper()
	n := c.nodes[0]
	height := n.commit(fmt.Sprintf("set %s at %d/0", members, n.Status().Height)) + 2
	for i, v := range c.nodes {
		c.eventually(fmt.Sprintf("node %d has its role in %s", i, members), func() bool {
			status := v.Status()
			return status.Height >= height && status.Validator == (members[i] == '1')
		})
		if members[i] == '1' {
			c.eventually(fmt.Sprintf("node %d attends", i), func() bool {
				last := n.block(max(height+1, n.Status().Height)).Block.LastCommit
				return slices.ContainsFunc(last.Signatures, func(sig types.CommitSig) bool {
					return slices.Equal(sig.ValidatorAddress, v.key.PubKey().Address())
				})
			})
		}
	}
	set, err := n.Validators(height)
	require.NoError(c.t, err)
	require.Equal(c.t, strings.Count(members, "1"), set.Size())
}

func TestOneValidatorGrowsToSeven(t *testing.T) {
	onBothProtocols(t, func(t *testing.T, protocol func(*node)) {
		c := newCluster(t, 1, 7, protocol, withGovernance, withForwarding).start()
		finish := c.startLoad(c.nodes...)
		for _, members := range []string{"1100000", "1111000", "1111111"} {
			c.govern(members)
		}
		c.requireLightClientFollows(finish())
	})
}

func TestValidatorsLeaveReturnChangePowerAndAreReplaced(t *testing.T) {
	onBothProtocols(t, func(t *testing.T, protocol func(*node)) {
		c := newCluster(t, 4, 6, protocol, withGovernance, withForwarding).start()
		n, finish := c.nodes[0], c.startLoad(c.nodes...)
		c.govern("111000")
		c.govern("111100")

		first, epoch := n.commit("churn/0")+2, n.Status().Epoch
		n.reach(first + 10)
		n.commit("churn/1")
		for height := first; height < first+10; height++ {
			header := n.block(height).Block.Header
			require.NotEqual(t, header.ValidatorsHash, header.NextValidatorsHash)
		}
		require.Greater(t, n.Status().Epoch, epoch)

		c.govern("000011")
		c.requireLightClientFollows(finish())
	})
}

func TestMembershipChangesDuringFallbacks(t *testing.T) {
	onBothProtocols(t, func(t *testing.T, protocol func(*node)) {
		// With this budget every block comes out of a fallback, and the next has begun when it is executed.
		c := newCluster(t, 4, 5, protocol, withGovernance, withForwarding, func(n *node) {
			n.config.Tuning.MaxUncommittedRounds = 1
		}).start()
		finish := c.startLoad(c.nodes...)
		for _, members := range []string{"11111", "10111"} {
			before := c.nodes[0].ConsensusStatus().Completed
			c.govern(members)
			require.Greater(t, c.nodes[0].ConsensusStatus().Completed, before)
		}
		c.requireLightClientFollows(finish())
	})
}

// Under the first rules the depth alone decides when a vertex is dropped.
func TestValidatorCutOffPastTheGCDepthLosesNothing(t *testing.T) {
	onBothProtocols(t, func(t *testing.T, protocol func(*node)) {
		const depth = 16
		c := newCluster(t, 4, 4, protocol, withFirstRules, withApp(newAccounts), func(n *node) { n.config.Rules.GCDepth = depth }).start()
		n, away := c.nodes[0], c.nodes[3]
		finish := c.startLoad(c.nodes...)
		away.commit("a/0")
		c.link(func(a, _ int) bool { return a != away.index })
		// Each block takes a round at least.
		n.reach(n.Status().Height + 2*depth)
		require.Positive(t, away.Status().PoolTxs)
		c.link(func(int, int) bool { return true })
		finish()
		require.Zero(t, n.Status().Epoch)
	})
}
