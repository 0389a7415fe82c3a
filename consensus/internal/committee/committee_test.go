package committee

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

func must(t require.TestingT, powers ...int64) *Committee {
	c, err := New(powers)
	require.NoError(t, err)
	return c
}

func TestThresholdsAreStrict(t *testing.T) {
	c := must(t, 1, 1, 1)
	require.False(t, c.Third(SetOf(0)))
	require.True(t, c.Third(SetOf(0, 1)))
	require.False(t, c.Quorum(SetOf(0, 1)))
	require.True(t, c.Quorum(SetOf(0, 1, 2)))

	c = must(t, maxPower-3, 1, 1, 1)
	require.True(t, c.Quorum(SetOf(0)))
	require.False(t, c.Third(SetOf(1, 2, 3)))
	_, err := New([]int64{math.MaxInt64, 1})
	require.ErrorContains(t, err, "total voting power exceeds")
}

func TestLeadersFollowPower(t *testing.T) {
	powers := []int64{1, 9, 30, 60}
	c, led := must(t, powers...), make([]int, len(powers))
	for round := range uint64(1000) {
		led[c.Leader(round)]++
	}
	for i, power := range powers {
		require.InDelta(t, 10*power, led[i], 3)
	}
	require.Equal(t, 3, c.Draw(math.MaxUint64))
	require.Equal(t, 0, c.Draw(0))
}

func TestLiarsCannotMoveTheMedianOrBreakEveryRunOfLeaders(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		c := must(t, rapid.SliceOfN(rapid.Int64Range(1, 50), 1, 12).Draw(t, "powers")...)
		var liars, heard Set
		var readings []Reading
		for _, i := range rapid.Permutation(c.Everyone().Members()).Draw(t, "order") {
			value := rapid.Int64Range(100, 200).Draw(t, "clock")
			if with := liars.Union(SetOf(i)); c.Quorum(c.Everyone().Minus(with)) {
				liars, value = with, rapid.SampledFrom([]int64{math.MinInt64, math.MaxInt64}).Draw(t, "lie")
			}
			if !c.Quorum(heard) {
				heard.Add(i)
				readings = append(readings, Reading{i, value})
			}
		}
		require.InDelta(t, 150, c.Median(readings), 50)

		run := 0
		for round := uint64(0); run < 3; round++ {
			require.Less(t, round, uint64(2000))
			if run++; liars.Has(c.Leader(round)) {
				run = 0
			}
		}
	})
}

func TestSetRoundTrips(t *testing.T) {
	s := SetOf(0, 63, 64, MaxSize-1)
	parsed, ok := ParseSet(s.Bytes())
	require.True(t, ok)
	require.Equal(t, []int{0, 63, 64, MaxSize - 1}, parsed.Members())
	_, ok = ParseSet(make([]byte, MaxSize/8+1))
	require.False(t, ok)
}
