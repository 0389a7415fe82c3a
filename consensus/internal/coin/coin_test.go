package coin

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus/internal/committee"
)

func TestExactlyTheQuorumsToss(t *testing.T) {
	powers := []int64{20, 40, 40, 80}
	members, err := committee.New(powers)
	require.NoError(t, err)
	public, secrets, err := Deal(powers, rand.NewChaCha8([32]byte{}))
	require.NoError(t, err)

	tag := []byte("tag")
	var coin *Coin
	var shares, otherShares [][]byte
	for i := range powers {
		coin, err = New(powers, public, i, secrets[i])
		require.NoError(t, err)
		shares, otherShares = append(shares, coin.Share(tag)), append(otherShares, coin.Share([]byte("other")))
		require.NoError(t, coin.Check(i, tag, shares[i]))
		require.ErrorContains(t, coin.Check(i, tag, otherShares[i]), "wrong coin share")
		require.ErrorContains(t, coin.Check(i, tag, shares[i][1:]), "malformed")
	}
	require.ErrorContains(t, coin.Check(1, tag, shares[2]), "wrong coin share")

	want := coin.Toss(tag, shares)
	require.NotEqual(t, want, coin.Toss(tag, otherShares))
	for subset := range uint64(16) {
		some := make([][]byte, len(powers))
		for i := range (committee.Set{subset}).All() {
			some[i] = shares[i]
		}
		if members.Quorum(committee.Set{subset}) {
			require.Equal(t, want, coin.Toss(tag, some))
		} else {
			require.Panics(t, func() { coin.Toss(tag, some) })
		}
	}
}

func TestTooManySharesAreRefused(t *testing.T) {
	_, _, err := Deal([]int64{1000, 1001}, rand.NewChaCha8([32]byte{}))
	require.ErrorContains(t, err, "more than 512 shares")
}
