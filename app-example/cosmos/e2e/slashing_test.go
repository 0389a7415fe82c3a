package e2e

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/cometbft/cometbft/crypto/tmhash"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmttypes "github.com/cometbft/cometbft/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	slashingtypes "github.com/cosmos/cosmos-sdk/x/slashing/types"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/app-example/cosmos/internal/testnet"
)

// slashingWindow is in blocks. Missing half of them is downtime.
const slashingWindow = 20

// attendanceWindow is the sidecar's default: a validator can look absent only after this long.
const attendanceWindow = 5 * time.Second

func TestSlashing(t *testing.T) {
	n := newNetwork(t, testnet.Config{
		Genesis: testnet.Edits{
			"app_state.slashing.params.signed_blocks_window":   fmt.Sprintf(`"%d"`, slashingWindow),
			"app_state.slashing.params.downtime_jail_duration": `"60s"`, // the least that the SDK allows
		},
		SidecarFlags: []string{"--blocks.empty_block_interval", "250ms", "--blocks.epoch_length", "25"},
	})
	observer, sleeper, cheat, distant := n.nodes[0], n.nodes[1], n.nodes[2], n.nodes[3]
	links := moveAway(t, n, distant, 200*time.Millisecond)
	// Meeting over those links takes as long as ten blocks, and a validator that has not yet come is absent
	// by right. So the chain starts once they have met, as a genesis_time lets a real one.
	require.NoError(t, n.Each(func(node *testnet.Node) error { return node.StartSidecar() }))
	for _, near := range n.nodes[:3] {
		awaitOutput(t, distant.Sidecar, `msg="peer connected" peer=`+near.ID)
	}
	require.NoError(t, n.Each(func(node *testnet.Node) error { return node.StartApp() }))
	n.awaitBlocks(t)

	t.Run("a distant validator is not jailed", func(t *testing.T) {
		// Load makes the others' rounds fast, which is when a distant validator is most easily left behind.
		distant.pay(t, bob, alice, 1)
		w, start := newWallet(t, observer, alice), observer.height(t)
		began := time.Now()
		for observer.height(t) < start+3*slashingWindow || time.Since(began) < 2*attendanceWindow {
			tx := w.transfer(t, bob, 1)
			observer.submit(t, tx)
			observer.awaitSuccess(t, tx)
		}
		info, err := distant.rpc.NetInfo(t.Context())
		require.NoError(t, err)
		var reached []string
		for _, peer := range info.Peers {
			reached = append(reached, strings.TrimPrefix(peer.NodeInfo.ListenAddr, "tcp://"))
		}
		require.ElementsMatch(t, links, reached, "it has found no shorter way")
		require.False(t, observer.validator(t, distant).Jailed)
		require.Zero(t, observer.signingInfo(t, distant).MissedBlocksCounter)
	})

	t.Run("a stopped validator is jailed", func(t *testing.T) {
		require.NoError(t, sleeper.Stop())
		requireJailed(t, observer, sleeper, testnet.Bond*99/100)
		require.False(t, observer.signingInfo(t, sleeper).Tombstoned)

		require.NoError(t, sleeper.Start())
	})

	t.Run("a validator that double-signs is tombstoned", func(t *testing.T) {
		evidence := doubleSign(t, observer, cheat, observer.height(t)-1)
		_, err := observer.rpc.BroadcastEvidence(t.Context(), evidence)
		require.NoError(t, err)
		requireJailed(t, observer, cheat, testnet.Bond*95/100)
		require.True(t, observer.signingInfo(t, cheat).Tombstoned)
		n.requireAgreement(t, distant.pay(t, bob, alice, 1))
	})

	t.Run("the stopped validator is unjailed, and stays so", func(t *testing.T) {
		require.NoError(t, observer.Import(t.Context(), sleeper.Operator))
		n.requireAgreement(t, observer.height(t))
		await(t, func() error {
			if until := observer.signingInfo(t, sleeper).JailedUntil; !observer.block(t, observer.height(t)).Time.After(until) {
				return fmt.Errorf("it is jailed until %v", until)
			}
			return nil
		})
		unjailed := observer.transact(t, "slashing", "unjail", "--from", sleeper.Operator.Name).Height
		n.requireAgreement(t, unjailed+2*slashingWindow)
		require.False(t, observer.validator(t, sleeper).Jailed)
		require.Equal(t, 3, observer.lightBlock(t, observer.height(t)).ValidatorSet.Size())
		sleeper.pay(t, alice, bob, 1)
	})

	require.EqualValues(t, testnet.Bond, observer.validator(t, distant).Tokens.Int64(), "the distant validator was never slashed")
}

// moveAway leaves a node no way to the others but through links that add the delay in each direction.
// It returns their addresses.
func moveAway(t *testing.T, n *network, distant *node, delay time.Duration) (links []string) {
	var near, far []string
	for _, node := range n.nodes {
		if node != distant {
			link := slowLink(t, node.P2P, delay)
			links, near, far = append(links, link), append(near, node.Peer()), append(far, node.ID+"@"+link)
		}
	}
	for _, node := range n.nodes {
		require.NoError(t, node.SetPeers(near...))
	}
	require.NoError(t, distant.SetPeers(far...))
	return links
}

// requireJailed waits until the validator has left the set that signs blocks.
func requireJailed(t *testing.T, observer, culprit *node, tokensLeft int64) {
	t.Helper()
	await(t, func() error {
		if observer.lightBlock(t, observer.height(t)).ValidatorSet.HasAddress(culprit.validatorKey().Address) {
			return fmt.Errorf("%s is still a validator", culprit.Operator.Name)
		}
		return nil
	})
	validator := observer.validator(t, culprit)
	require.True(t, validator.Jailed)
	require.Equal(t, tokensLeft, validator.Tokens.Int64())
}

// doubleSign has a validator's key sign both the block of a height and another.
func doubleSign(t *testing.T, observer, cheat *node, height int64) cmttypes.Evidence {
	block, key := observer.lightBlock(t, height), cheat.validatorKey()
	index, _ := block.ValidatorSet.GetByAddress(key.Address)
	precommit := func(id cmttypes.BlockID) *cmttypes.Vote {
		vote := &cmttypes.Vote{
			Type: cmtproto.PrecommitType, Height: height, BlockID: id, Timestamp: block.Time,
			ValidatorAddress: key.Address, ValidatorIndex: index,
		}
		var err error
		vote.Signature, err = key.PrivKey.Sign(cmttypes.VoteSignBytes(testnet.ChainID, vote.ToProto()))
		require.NoError(t, err)
		return vote
	}
	other := block.Commit.BlockID
	other.Hash = tmhash.Sum([]byte("another block"))
	evidence, err := cmttypes.NewDuplicateVoteEvidence(precommit(block.Commit.BlockID), precommit(other), block.Time, block.ValidatorSet)
	require.NoError(t, err)
	return evidence
}

func (n *node) validator(t *testing.T, of *node) stakingtypes.Validator {
	t.Helper()
	request := &stakingtypes.QueryValidatorRequest{ValidatorAddr: sdk.ValAddress(of.Operator.Address).String()}
	res, err := stakingtypes.NewQueryClient(n.grpc).Validator(t.Context(), request)
	require.NoError(t, err)
	return res.Validator
}

func (n *node) signingInfo(t *testing.T, of *node) slashingtypes.ValidatorSigningInfo {
	t.Helper()
	request := &slashingtypes.QuerySigningInfoRequest{ConsAddress: sdk.ConsAddress(of.validatorKey().Address).String()}
	res, err := slashingtypes.NewQueryClient(n.grpc).SigningInfo(t.Context(), request)
	require.NoError(t, err)
	return res.ValSigningInfo
}
