package bench

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// queue models a network that commits at most capacity a second, and loses nothing.
func queue(capacity float64) Measurer {
	return func(_ context.Context, l Load) (*Report, error) {
		wait := max(0, float64(l.Rate)/capacity-1) * l.Duration.Seconds() / 2
		return &Report{
			OfferedRate: l.Rate, Offered: l.total(), Committed: l.total(),
			CommittedRate: min(capacity, float64(l.Rate)), Latency: Latency{P50: 100 + 1000*wait},
		}, nil
	}
}

func climb(t *testing.T, measure Measurer, hint int) (Ladder, error) {
	return Climb(t.Context(), measure, Load{Rate: hint, Duration: 10 * time.Second}, 4, func(string) {})
}

func TestALadderFindsTheCapacityAndNeverMore(t *testing.T) {
	for _, hint := range []int{2500, 5000, 9000, 10_000, 13_000, 30_000, 100_000} {
		l, err := climb(t, queue(10_000), hint)
		require.NoError(t, err)
		require.Regexp(t, `^10,000 tx/s( \(of 1[0-3],\d00 offered\))?$`, l.Figure(), "from %d", hint)
		require.LessOrEqual(t, len(l.Steps), 4+extraSteps)
	}
}

func TestALadderSaysThatItFoundNoLimit(t *testing.T) {
	l, err := climb(t, queue(1e9), 100)
	require.NoError(t, err)
	require.Len(t, l.Steps, 4+extraSteps)
	require.Equal(t, "1,680 tx/s or more", l.Figure())

	file := Load{Rate: 100, Duration: time.Second, Txs: make([][]byte, 200)}
	l, err = Climb(t.Context(), queue(1e9), file, 4, func(string) {})
	require.NoError(t, err)
	require.Equal(t, "200 tx/s or more", l.Figure())
}

func TestARateHoldsOnlyIfNearlyAllCommitsInTime(t *testing.T) {
	good := Report{Offered: 1000, Committed: 990, Latency: Latency{P50: 1999}}
	require.True(t, good.Holds())
	for name, spoil := range map[string]func(*Report){
		"refused":  func(r *Report) { r.Committed-- },
		"unsent":   func(r *Report) { r.Unsent = 10 },
		"slow":     func(r *Report) { r.Latency.P50 = 2000 },
		"repeated": func(r *Report) { r.Repeated = 1 },
		"failed":   func(r *Report) { r.Failed = 1 },
		"forked":   func(r *Report) { r.Forked = true },
	} {
		r := good
		spoil(&r)
		require.False(t, r.Holds(), name)
	}
}

func TestALadderSurvivesOneBrokenStepAndNoFork(t *testing.T) {
	broken := errors.New("hung up")
	l, err := climb(t, func(ctx context.Context, l Load) (*Report, error) {
		if l.Rate == 30_000 {
			return nil, broken
		}
		return queue(10_000)(ctx, l)
	}, 30_000)
	require.ErrorIs(t, err, broken)
	require.Equal(t, "10,000 tx/s (of 12,000 offered)", l.Figure())

	l, err = climb(t, func(context.Context, Load) (*Report, error) { return nil, broken }, 1000)
	require.ErrorIs(t, err, broken)
	require.Len(t, l.Steps, 2)

	l, err = climb(t, func(context.Context, Load) (*Report, error) {
		return &Report{Forked: true, Problems: []string{"a fork"}}, nil
	}, 1000)
	require.EqualError(t, err, "at 1000 tx/s: the checks failed: a fork")
	require.Len(t, l.Steps, 1)
}

func TestAnOverloadIsJudgedByWhatWasReallyOffered(t *testing.T) {
	sustained := &Report{OfferedRate: 100, Offered: 1000, Committed: 1000, CommittedRate: 100}
	o := Overload{Sustained: sustained, Excess: &Report{Offered: 6000, Unsent: 4000, Refused: 5000, CommittedRate: 90}}
	o.judge()
	require.Empty(t, o.Problems)
	require.Equal(t, []float64{6, 0.9}, []float64{o.Factor, o.Kept})

	o.Excess = &Report{Offered: 6000, CommittedRate: 50, Problems: []string{"lost"}}
	o.judge()
	require.Equal(t, []string{
		"lost", "nothing was refused, so the pools never filled: raise the rate or the duration", "the commit rate fell to 50%",
	}, o.Problems)
}

func TestASoakFindsALeakAndForgivesWarmUpAndSpikes(t *testing.T) {
	soak := Soak{Report: &Report{}, Epochs: soakEpochs, Samples: make([][]Sample, 2)}
	for second := range 90 {
		at := float64(second)
		steady := Sample{Seconds: at, RSS: 10 * min(at, 30), Heap: 50, Goroutines: 200, Files: 40}
		leaking := steady
		leaking.Goroutines, leaking.Files = 200+at, 40+at
		if second%10 == 9 {
			steady.Heap = 10 * at
		}
		soak.Samples[0], soak.Samples[1] = append(soak.Samples[0], steady), append(soak.Samples[1], leaking)
	}
	soak.judge(30 * time.Second)
	require.Equal(t, []string{"node 1: goroutines grew from 240 to 280", "node 1: open files grew from 80 to 120"}, soak.Problems)
	require.Len(t, soak.Charts(), len(gauges))

	soak.Epochs, soak.Samples = 1, [][]Sample{nil}
	soak.judge(0)
	require.Len(t, soak.Problems, 2)
}
