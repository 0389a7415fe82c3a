package sim

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/leaders"
	"github.com/lifefin/lifefin/consensus/internal/store"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// quantile is of the time from signing a vertex to its commit, from the given one on.
func quantile(w *world, from int, q float64) time.Duration {
	ages := slices.Sorted(slices.Values(w.meter.vertices[from:]))
	return ages[int(q*float64(len(ages)-1))]
}

func small(s *setup) { s.rate, s.loadEnds = 4000, 10*time.Second }

func TestEveryVertexCommitsInThreeDelays(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		w := build(t, Options{Scenario: "healthy", Protocol: protocol}, small)
		require.InDelta(t, 3*50, finish(t, w).LeaderCommitMillis, 0.001)
		require.Equal(t, 3*w.hop, quantile(w, 0, 0.95))

		w = build(t, Options{Scenario: "healthy", Protocol: protocol, Validators: 10}, func(s *setup) {
			small(s)
			s.jitter = 10 * time.Millisecond
		})
		require.Zero(t, finish(t, w).IndirectCommits)
		require.LessOrEqual(t, quantile(w, 0, 0.95), 3*(w.hop+w.jitter))
	})
}

func TestADeadValidatorIsPassedOverAndReturns(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		w := build(t, Options{Scenario: "healthy", Protocol: protocol}, func(s *setup) {
			small(s)
			s.loadEnds = 16 * time.Second
		})
		// It falls silent and keeps its connections, so only the schedule can tell.
		dead, learned := w.processes[2], 0
		w.after(time.Second, func() { dead.silenced = true })
		w.after(3*time.Second, func() { learned = len(w.meter.vertices) })
		w.after(8*time.Second, func() {
			for _, p := range []*process{w.processes[0], w.processes[1], w.processes[3]} {
				require.Equal(t, []int{0, 1, 3}, p.core.Status().Leaders.Members())
			}
			// In Sailfish the next primary waits one delay for the no-votes, and its round with it.
			worst := map[consensus.Protocol]time.Duration{consensus.Mysticeti: 3, consensus.Sailfish: 4}[protocol]
			require.Equal(t, 3*w.hop, quantile(w, learned, 0.5))
			require.Equal(t, worst*w.hop, quantile(w, learned, 1))
			dead.silenced = false
		})
		finish(t, w)
		require.Equal(t, w.committee.Everyone(), w.observer.core.Status().Leaders)
	})
}

// While validator 2 is punctual again but still passed over, the commits depend on the schedule.
func TestTheScheduleOutlivesARestart(t *testing.T) {
	w := build(t, Options{Scenario: "healthy"}, func(s *setup) { s.rate, s.heals, s.loadEnds = 4000, 6*time.Second, 6*time.Second })
	w.after(time.Second, func() { w.crashFor(w.processes[2], 2*time.Second) })
	w.after(4*time.Second, func() {
		status := w.observer.core.Status()
		require.False(t, status.Leaders.Has(2))
		require.InDelta(t, status.QuorumRound, status.Rounds[2], 1)
		w.crashFor(w.observer, 0)
	})
	finish(t, w)
}

// C3, the third certificate for B1, comes last. By then D3 is committed, and is no certificate.
func TestAnAnchorIsThreeRoundsOn(t *testing.T) {
	text, err := parseDAG(strings.NewReader(`
		protocol mysticeti
		stake 1 1 1 1
		A1:
		B1:
		C1:
		D1:
		A2: A1 B1 C1
		B2: A1 B1 C1
		C2: A1 B1 C1
		D2: A1 C1 D1
		A3: A2 B2 C2
		B3: A2 B2 C2
		D3: A2 B2 D2
		A4: A3 B3 D3
		B4: A3 B3 D3
		D4: A3 B3 D3
		A5: A4 B4 D4
		B5: A4 B4 D4
		D5: A4 B4 D4
		C3: A2 B2 C2`))
	require.NoError(t, err)
	require.Equal(t, "commit B1: B1\n", text.order(true, nil))
}

func TestASlowValidatorIsPassedOverAndStillOrdered(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		w := build(t, Options{Scenario: "healthy", Protocol: protocol}, func(s *setup) {
			small(s)
			s.distant, s.distance = committee.SetOf(2), 200*time.Millisecond
		})
		learned := 0
		w.after(4*time.Second, func() { learned = len(w.meter.vertices) })
		finish(t, w)
		require.Equal(t, []int{0, 1, 3}, w.observer.core.Status().Leaders.Members())
		require.LessOrEqual(t, quantile(w, learned, 0.7), 4*w.hop)
	})
}

func TestNobodyWaitsForADisconnectedPrimary(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		for primary := 1; primary < 4; primary++ {
			w := build(t, Options{Scenario: "healthy", Protocol: protocol}, func(s *setup) {
				small(s)
				s.loadEnds, s.tuning.LeaderTimeout = 3*time.Second, 2*time.Second
			})
			dead := w.processes[primary]
			w.after(time.Second, func() { dead.silenced = true })
			w.after(time.Second+w.hop+1, func() {
				for _, p := range dead.others() {
					p.disconnect(dead)
				}
			})
			w.endless = true
			finish(t, w)
			require.Greater(t, w.observer.core.Status().Committed, uint64(20))
			require.Less(t, quantile(w, 0, 1), w.tuning.LeaderTimeout/2)
		}
	})
}

// Validator 2 makes validator 1 late, by keeping its own vertices from it.
func TestALiarCannotTakeItsNeighboursCredit(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		w := build(t, Options{Scenario: "healthy", Protocol: protocol}, func(s *setup) {
			s.rate, s.loadEnds, s.heals, s.endless = 4000, 15*time.Second, time.Minute, true
			s.lose = func(_ *world, from, to *process, m wire.Message) bool {
				_, vertex := m.(*wire.Vertex)
				return vertex && from.validator == 2 && to.validator == 1
			}
		})
		finish(t, w)
		credit := make([]float64, 4)
		for cursor := (store.Cursor{}); cursor.Next < w.observer.commits; {
			c, err := cursor.Read(w.observer.disk)
			require.NoError(t, err)
			credit[c.Leader] += 1 / float64(w.observer.commits)
			cursor.Pass(&c)
		}
		require.Less(t, credit[2], 1.0/3, credit)
		require.Greater(t, credit[1], 0.08, credit)
	})
}

// randomDAG has no equivocation, and parents that are often just a quorum. In Sailfish every vertex
// cites the primary before it, as one without timeouts must.
func randomDAG(rng *rand.Rand, protocol consensus.Protocol, n int) string {
	text := fmt.Sprintf("protocol %s\nstake%s\n", protocol, strings.Repeat(" 1", n))
	for round := 1; round <= 14; round++ {
		for author := range n {
			text += nameOf(wire.Ref{Round: uint64(round), Author: author}) + ":"
			parents := rng.Perm(n)
			if primary := (round - 1) % n; protocol == consensus.Sailfish {
				parents = append([]int{primary}, slices.DeleteFunc(parents, func(p int) bool { return p == primary })...)
			}
			for _, parent := range parents[:min(round-1, 1)*pick(rng, 2*n/3+1, 2*n/3+1, n)] {
				text += " " + nameOf(wire.Ref{Round: uint64(round - 1), Author: parent})
			}
			text += "\n"
		}
	}
	return text
}

// Whether a leader is decided directly or by an anchor depends on the order of arrival. The commits must not.
func TestEveryArrivalOrderGivesTheSameCommitsWithManyLeaders(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		rng, commits := rand.New(rand.NewPCG(1, 2)), 0
		for range 300 {
			text, err := parseDAG(strings.NewReader(randomDAG(rng, protocol, pick(rng, 4, 4, 7))))
			require.NoError(t, err)
			want := text.order(false, leaders.NewSchedule(text.committee, nil))
			commits += strings.Count(want, "\n")
			for range 6 {
				text.vertices = shuffle(text.vertices, rng)
				require.Equal(t, want, text.order(true, leaders.NewSchedule(text.committee, nil)))
			}
		}
		require.Greater(t, commits, 600)
	})
}
