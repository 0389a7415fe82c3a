package abci_test

import (
	"bytes"
	"context"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/cometbft/cometbft/abci/example/kvstore"
	abcitypes "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus"
)

// witness records the misbehaviour that it is told of. Unlike the stock kvstore, it punishes nobody.
type witness struct {
	abcitypes.Application
	mu                   sync.Mutex
	processed, finalized []abcitypes.Misbehavior
}

func (w *witness) ProcessProposal(ctx context.Context, req *abcitypes.RequestProcessProposal) (*abcitypes.ResponseProcessProposal, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.processed = append(w.processed, req.Misbehavior...)
	return w.Application.ProcessProposal(ctx, req)
}

func (w *witness) FinalizeBlock(ctx context.Context, req *abcitypes.RequestFinalizeBlock) (*abcitypes.ResponseFinalizeBlock, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.finalized, req.Misbehavior = append(w.finalized, req.Misbehavior...), nil
	return w.Application.FinalizeBlock(ctx, req)
}

func (w *witness) seen() (processed, finalized []abcitypes.Misbehavior) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.processed), slices.Clone(w.finalized)
}

func withWitnesses(apps []*witness) func(*node) {
	return func(n *node) {
		n.newApp = func() abcitypes.Application {
			apps[n.index] = &witness{Application: kvstore.NewInMemoryApplication()}
			return apps[n.index]
		}
	}
}

// forge signs a precommit for a block that does not exist.
func (n *node) forge(height int64, fill byte) *types.Vote {
	hash := bytes.Repeat([]byte{fill}, 32)
	vote := &types.Vote{
		Type: cmtproto.PrecommitType, Height: height, Timestamp: time.Unix(1, 0).UTC(), ValidatorAddress: n.key.PubKey().Address(),
		BlockID: types.BlockID{Hash: hash, PartSetHeader: types.PartSetHeader{Total: 1, Hash: hash}},
	}
	var err error
	vote.Signature, err = n.key.Sign(types.VoteSignBytes("test", vote.ToProto()))
	require.NoError(n.cluster.t, err)
	return vote
}

func (n *node) evidenceAgainst(offender *node, height int64, fill byte) *types.DuplicateVoteEvidence {
	block := n.block(height)
	set, err := n.Validators(height)
	require.NoError(n.cluster.t, err)
	ev, err := types.NewDuplicateVoteEvidence(offender.forge(height, fill), offender.forge(height, fill+1), block.Block.Time, set)
	require.NoError(n.cluster.t, err)
	return ev
}

func (c *cluster) awaitMisbehaviour(app *witness, count int) {
	c.t.Helper()
	c.eventually("the app hears of the misbehaviour", func() bool {
		_, finalized := app.seen()
		return len(finalized) >= count
	})
}

func TestEvidenceReachesTheAppOnce(t *testing.T) {
	t.Parallel()
	apps := make([]*witness, 5)
	c := newCluster(t, 4, 5, withEpochs(3), withWitnesses(apps), func(n *node) {
		n.config.Genesis.ConsensusParams.Evidence.MaxBytes = 500 // one piece a block
	}).start()
	n, offender, follower := c.nodes[0], c.nodes[3], c.nodes[4]

	// Each validator learns of one offence by another pair of votes, and cannot tell the others.
	c.precommits.setTamper(func(_, _ int, p *consensus.Packet) bool { return len(p.Head) > 1 })
	for i, v := range c.nodes[:2] {
		require.NoError(t, v.SubmitEvidence(c.ctx, v.evidenceAgainst(offender, 1, byte(2*i))))
	}
	c.awaitMisbehaviour(apps[0], 1)
	c.precommits.setTamper(nil)
	want := n.evidenceAgainst(offender, 1, 0).ABCI()
	for height := int64(2); height <= 3; height++ {
		ev := follower.evidenceAgainst(offender, height, 0)
		require.NoError(t, follower.SubmitEvidence(c.ctx, ev))
		want = append(want, ev.ABCI()...)
	}
	c.awaitMisbehaviour(apps[0], 3)
	processed, _ := apps[0].seen()
	require.Subset(t, want, processed)

	n.stop()
	n.start()
	n.ready()
	height := c.nodes[1].Status().Height + 7
	c.agree(height)
	heard := 0
	for i, v := range c.nodes {
		require.ErrorContains(t, v.SubmitEvidence(c.ctx, v.evidenceAgainst(offender, 1, 50)), "already committed")
		processed, finalized := apps[i].seen()
		require.ElementsMatch(t, want, finalized, "node %d", i)
		heard = max(heard, len(processed))
	}
	require.Equal(t, len(want), heard, "ProcessProposal")
	for h := int64(1); h <= height; h++ {
		require.LessOrEqual(t, n.block(h).Block.Evidence.ByteSize(), int64(500))
	}
}

func TestConflictingPrecommitsBecomeEvidence(t *testing.T) {
	t.Parallel()
	apps := make([]*witness, 4)
	c := newCluster(t, 4, 4, withWitnesses(apps)).start()
	n, offender := c.nodes[0], c.nodes[3]
	c.nodes[2].stop() // so that every certificate has the offender's real precommit
	height := n.Status().Height + 2
	n.block(height)
	// One comes after its height's certificate, and one before its block.
	for _, h := range []int64{height, height + 12} {
		head, err := offender.forge(h, 1).ToProto().Marshal()
		require.NoError(t, err)
		c.precommits.ports[3].Send("0", consensus.Packet{Head: head})
	}
	c.awaitMisbehaviour(apps[1], 2)
	_, finalized := apps[1].seen()
	for i, h := range []int64{height, height + 12} {
		require.Equal(t, n.evidenceAgainst(offender, h, 0).ABCI()[0], finalized[i])
	}
}

func TestBadEvidenceIsRefusedWithItsCause(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, 2, func(n *node) {
		n.config.Genesis.ConsensusParams.Evidence.MaxAgeNumBlocks = 1
		n.config.Genesis.ConsensusParams.Evidence.MaxAgeDuration = 50 * time.Second // the first block is older
	}).start()
	n := c.nodes[0]
	n.reach(4)
	type duplicate = types.DuplicateVoteEvidence
	for cause, spoil := range map[string]func(*duplicate){
		"signature on the vote": func(ev *duplicate) { ev.VoteB.Signature[0]++ },
		"power was 100 of 100":  func(ev *duplicate) { ev.ValidatorPower++ },
		"the time of block 2":   func(ev *duplicate) { ev.Timestamp = time.Now() },
		"invalid order":         func(ev *duplicate) { ev.VoteB = ev.VoteA },
		"are empty":             func(ev *duplicate) { ev.VoteB = nil },
		"differ in height":      func(ev *duplicate) { ev.VoteB = n.forge(3, 9) },
		"two validators":        func(ev *duplicate) { ev.VoteB = c.nodes[1].forge(2, 9) },
		"was no validator":      func(ev *duplicate) { ev.VoteA = c.nodes[1].forge(2, 0) },
		"last block is":         func(ev *duplicate) { ev.VoteA = n.forge(1<<40, 0) },
		"timestamp":             func(ev *duplicate) { ev.VoteA.Timestamp = time.Time{}.Add(-time.Hour) },
		"has expired":           func(ev *duplicate) { *ev = *n.evidenceAgainst(n, 1, 0) },
	} {
		ev := n.evidenceAgainst(n, 2, 0)
		spoil(ev)
		require.ErrorContains(t, n.SubmitEvidence(c.ctx, ev), cause)
	}
	require.ErrorContains(t, n.SubmitEvidence(c.ctx, nil), "invalid evidence")
	require.ErrorContains(t, n.SubmitEvidence(c.ctx, (*duplicate)(nil)), "invalid evidence")
	require.ErrorContains(t, n.SubmitEvidence(c.ctx, &types.LightClientAttackEvidence{}), "light client attack evidence is not supported")
}

func TestWaitingEvidenceOutlastsARestart(t *testing.T) {
	t.Parallel()
	apps := make([]*witness, 2)
	c := newCluster(t, 1, 2, withWitnesses(apps))
	c.precommits.setTamper(func(int, int, *consensus.Packet) bool { return false })
	follower := c.start().nodes[1]
	require.NoError(t, follower.SubmitEvidence(c.ctx, follower.evidenceAgainst(c.nodes[0], 1, 0)))
	follower.stop()
	c.precommits.setTamper(nil)
	follower.start()
	c.awaitMisbehaviour(apps[0], 1)
}
