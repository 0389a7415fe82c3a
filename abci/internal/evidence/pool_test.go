package evidence

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

func against(validator string, height int64) *Proof {
	return &Proof{DuplicateVoteEvidence: &types.DuplicateVoteEvidence{VoteA: &types.Vote{ValidatorAddress: []byte(validator), Height: height}}}
}

func TestPoolsComeToHoldTheSameOffences(t *testing.T) {
	for seed := range uint64(5) {
		var p Pool
		require.NoError(t, p.Add(against("other", 99)))
		for _, i := range rand.New(rand.NewPCG(seed, 0)).Perm(20) {
			err := p.Add(against("liar", int64(i+1)))
			require.Equal(t, err == nil, p.Has(Offence{"liar", int64(i + 1)}))
		}
		require.Equal(t, []*Proof{against("liar", 1), against("liar", 2), against("liar", 3), against("liar", 4), against("other", 99)}, p.All())
	}
}

func TestFullPoolKeepsTheEarliest(t *testing.T) {
	var p Pool
	for i := range maxPending {
		require.NoError(t, p.Add(against(fmt.Sprint(i), 5)))
	}
	require.ErrorContains(t, p.Add(against("late", 6)), "2048 earlier offences are waiting")
	require.NoError(t, p.Add(against("early", 4)))
	require.Len(t, p.All(), maxPending)
}

func TestAProofIsCarriedAgainLaterAndInANewEpoch(t *testing.T) {
	var p Pool
	require.NoError(t, p.Add(against("liar", 1)))
	p.Carry(10, func(*Proof) bool { return false })
	require.True(t, p.Due(10))
	p.Carry(10, func(*Proof) bool { return true })
	require.False(t, p.Due(10+carryAgain-1))
	require.True(t, p.Due(10+carryAgain))
	p.Requeue()
	require.True(t, p.Due(10))
}
