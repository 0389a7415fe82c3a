package sim

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

func TestHealthyNetworkSendsNothingExtra(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		for _, scenario := range []string{"healthy", "idle"} {
			protected := run(t, Options{Scenario: scenario, Protocol: protocol})
			require.Equal(t, Messages{DAG: protected.Messages.DAG}, protected.Messages)
			require.Zero(t, protected.Fallbacks)
			require.Equal(t, protected.Messages, run(t, Options{Scenario: scenario, Protocol: protocol, NoFallback: true}).Messages)
		}
	})
}

func TestIdleRoundsSlowToTheHeartbeat(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		r := run(t, Options{Scenario: "idle", Protocol: protocol})
		require.InDelta(t, 20*4, r.Commits, 5)
		// The one payload, offered just before second 20, wakes everyone: no heartbeats pass for it.
		require.Less(t, r.Seconds, 20.45)
	})
}

func TestHaltedValidatorKeepsToTheHeartbeat(t *testing.T) {
	w := build(t, Options{Scenario: "healthy"}, func(s *setup) { s.endless = true })
	w.observer.source.halted = true
	require.Greater(t, finish(t, w).Commits, 100)
	signed := 0
	for s := range w.monitor.said {
		if s.signer == w.observer.validator && s.topic == "vertex" {
			signed++
		}
	}
	require.InDelta(t, 20*4, signed, 20)
	require.LessOrEqual(t, signed, 20*4+1)
}

// A hundredth of the paper's load and budget shows the same shape, without hashing gigabytes.
func inflationAtScale(t *testing.T, o Options) Report {
	return finish(t, build(t, o, func(s *setup) {
		s.tuning.MinRoundInterval = 200 * time.Millisecond
		s.rate, s.maxPayload, s.budget = s.rate/100, s.maxPayload/100, s.budget/100
		if !o.NoFallback {
			s.tuning.MaxUncommittedBytes = s.budget
		}
	}))
}

func TestInflation(t *testing.T) {
	t.Parallel()
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		for _, n := range []int{4, 7, 10} {
			r := inflationAtScale(t, Options{Scenario: "inflation", Protocol: protocol, Validators: n, NoFallback: true})
			require.Greater(t, r.PeakUncommittedBytes, 3*r.BudgetBytes, "unprotected, n=%d", n)
			require.Greater(t, r.Series[98].UncommittedBytes, r.Series[90].UncommittedBytes, "it keeps growing")

			r = inflationAtScale(t, Options{Scenario: "inflation", Protocol: protocol, Validators: n})
			require.Greater(t, r.PeakUncommittedBytes, r.BudgetBytes, "the attack reaches the budget, n=%d", n)
			require.Less(t, r.PeakUncommittedBytes, r.BudgetBytes*5/4)
			require.Positive(t, r.Fallbacks)
			require.Less(t, r.Series[70].UncommittedBytes, r.BudgetBytes/4, "the backlog drains")
			if n >= 7 {
				require.Equal(t, r.Series[45].UncommittedBytes, r.Series[58].UncommittedBytes, "it stands still until the victim returns")
				require.Zero(t, committed(r.Series[25:59]))
				require.GreaterOrEqual(t, committed(r.Series[59:65]), r.BudgetBytes/2)
			}
		}
	})
}

func committed(series []Sample) (bytes int64) {
	for _, s := range series {
		bytes += s.CommittedBytes
	}
	return bytes
}

func TestCommitsGoOnUnderEndlessInflation(t *testing.T) {
	t.Parallel()
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		r := inflationAtScale(t, Options{Scenario: "inflation-endless", Protocol: protocol})
		require.Less(t, r.PeakUncommittedBytes, r.BudgetBytes*5/4)
		for from := 20; from < 100; from += 20 {
			require.Greater(t, committed(r.Series[from:from+19]), r.BudgetBytes/2, "from second %d", from)
		}
	})
}

func TestFallbackAtFiftyMillisecondsAHop(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		for _, coin := range []string{keylessCoin, thresholdCoin} {
			r := run(t, Options{Scenario: "drill", Protocol: protocol, Coin: coin})
			require.Greater(t, r.Fallbacks, 2)
			require.Less(t, r.FallbackCommitMillis, 1500.0)
		}
	})
}

func TestDistantValidatorIsNotStarvedByFallbacks(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		w := build(t, Options{Scenario: "drill-distant", Protocol: protocol}, func(*setup) {})
		finish(t, w)
		closings := w.observer.core.Status().Closings
		for _, c := range closings[len(closings)-5:] {
			require.Equal(t, w.committee.Everyone(), c.Closing.Members)
		}
	})
}

func TestLiarsCannotPauseOneValidator(t *testing.T) {
	w := build(t, Options{Scenario: "lone-flood"}, func(*setup) {})
	r := finish(t, w)
	require.Greater(t, r.PeakUncommittedBytes, r.BudgetBytes, "the flood filled the victim's budget")
	s := w.observer.core.Status()
	require.Zero(t, r.Messages.Fallback, "nobody complained")
	require.InDelta(t, s.QuorumRound, s.Rounds[w.observer.validator], 2)
}

func TestLaggardCatchesUpFromBelowEveryonesHorizon(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		for _, scenario := range []string{"healthy", "drill"} {
			w := build(t, Options{Scenario: scenario, Protocol: protocol}, func(s *setup) {
				s.depth, s.window, s.heals, s.loadEnds, s.hop = 8, 0, 40*time.Second, 41*time.Second, 10*time.Millisecond
			})
			w.after(time.Second, func() { w.crashFor(w.observer, time.Minute) })
			r := finish(t, w)
			require.Greater(t, r.Commits, 50)
			require.Greater(t, w.observer.commits, uint64(r.Commits-3))
		}
	})
}

func TestAFloodStaysWithinItsAccount(t *testing.T) {
	w := build(t, Options{Scenario: "lone-flood"}, func(s *setup) { s.loadEnds = 90 * time.Second })
	r := finish(t, w)
	limit := w.observer.config().AccountCap()
	require.Greater(t, r.PeakHeldBytes, limit*9/10)
	require.Less(t, r.PeakHeldBytes, limit*5/4)
}

// The DAG of TestFault2, made by a network: C alone sees the third certificate for B1, and commits it.
func TestCloseAgreesWithACommitThatOnlyOneValidatorSaw(t *testing.T) {
	const b, c, d = 1, 2, 3
	w := build(t, Options{Scenario: "healthy"}, func(s *setup) {
		s.tuning.MaxUncommittedRounds, s.heals, s.loadEnds = 3, 4*time.Second, 4*time.Second
		s.lose = func(_ *world, from, _ *process, m wire.Message) bool {
			v, ok := m.(*wire.Vertex)
			_, recall := m.(*wire.Recall)
			return from.validator == c && !recall && (!ok || v.Round >= 3)
		}
		s.meddle = func(_ *world, _, to *process, m wire.Message) time.Duration {
			v, ok := m.(*wire.Vertex)
			switch {
			case !ok || to.validator != d:
			case v.Author == b && v.Round == 1:
				return 600 * time.Millisecond
			case v.Author == c && v.Round == 2:
				return 1400 * time.Millisecond
			}
			return 0
		}
	})
	w.after(time.Second, func() {
		require.EqualValues(t, 1, w.processes[c].commits)
		require.Zero(t, w.processes[b].commits)
	})
	finish(t, w)
	require.Equal(t, []int{0, b, d}, w.observer.core.Status().Closings[0].Closing.Members.Members())
}
