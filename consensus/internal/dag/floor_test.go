package dag

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus/internal/committee"
)

func windowed(t *testing.T, depth uint64, window time.Duration, lag uint64) *DAG {
	c, err := committee.New([]int64{1, 1, 1, 1})
	require.NoError(t, err)
	d := New(c, 1, depth)
	d.Window, d.Lag = window, lag
	return d
}

func TestTheHorizonIsTheLowerOfDepthAndWindow(t *testing.T) {
	const last = 30_000
	for _, c := range []struct {
		round, window time.Duration
		below         uint64
	}{
		{5 * time.Millisecond, 0, 256},
		{5 * time.Millisecond, 20 * time.Second, 4000},
		{time.Second, 20 * time.Second, 256},
		{time.Microsecond, 20 * time.Second, maxWindowRounds},
	} {
		d := windowed(t, 256, c.window, 128)
		for round := uint64(1); round <= last; round++ {
			d.Advance(Stamp{round, int64(round) * int64(c.round)})
		}
		require.Equal(t, last-c.below, d.Horizon(), "%+v", c)
		require.InDelta(t, d.Horizon()-192, d.Floor(), 64)
		require.LessOrEqual(t, len(d.recent), maxWindowRounds+1)
		d.Agree(last)
		require.Equal(t, d.Horizon(), d.Floor())
	}
}

// Validators differ in their floors and in when they restart, and must deliver the same.
func TestTheHorizonDependsOnTheCommitsAlone(t *testing.T) {
	for seed := range uint64(50) {
		dice := rand.New(rand.NewPCG(seed, 0))
		steady, restarted := windowed(t, 3, 100, 16), windowed(t, 3, 100, 0)
		var commits []Stamp
		var last Stamp
		for range 300 {
			last.Round += 1 + dice.Uint64N(3)
			last.Time += []int64{0, 0, 1, 5, 150}[dice.IntN(5)]
			commits = append(commits, last)
			steady.Advance(last)
			restarted.Advance(last)
			require.Equal(t, steady.Horizon(), restarted.Horizon(), "seed %d", seed)
			if was := restarted; dice.IntN(10) == 0 {
				restarted = windowed(t, 3, 100, 0)
				kept := slices.DeleteFunc(slices.Clone(commits), func(c Stamp) bool { return c.Round < was.Floor() })
				restarted.Resume(was.Floor(), was.Horizon(), kept, last)
			}
		}
	}
}
