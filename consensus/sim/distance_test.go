package sim

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// busyChain has the default rules and timers, 5 ms rounds, and the observer further off. The load goes on for
// long enough that the run's own checks find a payload or a commit that takes longer than prompt.
func busyChain(t *testing.T, protocol consensus.Protocol, distance, prompt time.Duration, change func(*setup)) *world {
	return build(t, Options{Scenario: "healthy", Protocol: protocol}, func(s *setup) {
		s.hop, s.jitter, s.think, s.rate, s.busy = 2*time.Millisecond, 200*time.Microsecond, 200*time.Microsecond, 400, true
		s.distant, s.distance, s.prompt = committee.SetOf(0), distance, prompt
		change(s)
		s.loadEnds = s.heals + s.prompt + 2*time.Second
	})
}

func requireQuickRounds(t *testing.T, w *world) {
	t.Helper()
	r := finish(t, w)
	require.Zero(t, r.Fallbacks)
	require.Greater(t, r.Commits, int(w.loadEnds/(10*time.Millisecond)), "the others do not wait for it")
}

func TestADistantValidatorIsOrdered(t *testing.T) {
	t.Parallel()
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		for _, distance := range []time.Duration{700 * time.Millisecond, 1500 * time.Millisecond} {
			requireQuickRounds(t, busyChain(t, protocol, distance, 5*distance, func(*setup) {}))
		}
	})
}

func TestCatchingUpOutrunsTheChain(t *testing.T) {
	t.Parallel()
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		for _, c := range []struct {
			distance, outage, prompt time.Duration
			rate                     int
			bandwidth                int64
		}{
			{100 * time.Millisecond, 3 * time.Second, 1500 * time.Millisecond, 400, 0},
			{100 * time.Millisecond, 3 * time.Second, 4 * time.Second, 1 << 20, 5 << 20},
			{700 * time.Millisecond, 6 * time.Second, 8 * time.Second, 400, 0},
		} {
			t.Run(fmt.Sprint(c), func(t *testing.T) {
				w := busyChain(t, protocol, c.distance, c.prompt, func(s *setup) {
					s.heals, s.rate, s.bandwidth = 2*time.Second+c.outage, c.rate, c.bandwidth
					s.window = 5 * time.Second // the longest outage ends below the horizon
				})
				w.after(2*time.Second, func() { w.crashFor(w.observer, c.outage) })
				requireQuickRounds(t, w)
			})
		}
	})
}

// The chain orders more than one link carries, and a liar claims its part of the pages and sends none.
func TestCatchingUpUsesManyLinks(t *testing.T) {
	t.Parallel()
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		w := build(t, Options{Scenario: "healthy", Protocol: protocol, Validators: 7}, func(s *setup) {
			s.hop, s.rate, s.bandwidth, s.maxPayload = 20*time.Millisecond, 400_000, 2<<20, 64<<10
			s.heals, s.prompt, s.loadEnds = 12*time.Second, 11*time.Second, 24*time.Second
			s.liars, s.lie = committee.SetOf(3), func(p *process) tamperer { return &shunner{honest: honest{p}, victims: p.w.correct[:1]} }
		})
		w.after(time.Second, func() { w.crashFor(w.observer, w.heals) })
		require.Zero(t, finish(t, w).Fallbacks)
		for _, p := range w.correct {
			require.Less(t, p.links[w.observer.index].freeAt-w.now, 250*time.Millisecond, "answers to fetches still clog the link")
		}
	})
}

func TestTheCampaignsSlowLinksAreEnough(t *testing.T) {
	t.Parallel()
	for _, seed := range []uint64{39271, 45878} {
		require.Zero(t, run(t, Options{Scenario: "random", Seed: seed}).Fallbacks)
	}
}

// Its payloads arrive just above the horizon, and fall below it if the others hurry on their account.
func TestNobodyHurriesAwayFromAValidatorAtTheHorizon(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		for distance := 20 * time.Millisecond; distance <= 200*time.Millisecond; distance += 10 * time.Millisecond {
			w := build(t, Options{Scenario: "healthy", Protocol: protocol}, func(s *setup) {
				s.hop, s.distant, s.distance = 20*time.Millisecond, committee.SetOf(0), distance
				s.depth, s.window, s.rate, s.loadEnds = 1, 0, 400, 2*time.Second
			})
			require.Less(t, finish(t, w).Seconds, 20.0, "at %v", distance)
		}
	})
}

func TestAShunnedValidatorKeepsUp(t *testing.T) {
	t.Parallel()
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		for _, distance := range []time.Duration{0, 300 * time.Millisecond} {
			for _, burst := range []int{1, 50} {
				t.Run(fmt.Sprint(distance, burst), func(t *testing.T) {
					requireQuickRounds(t, busyChain(t, protocol, distance, 2*time.Second+10*distance, func(s *setup) {
						// It has too little power to be waited for in a quorum.
						s.powers, s.liars = []int64{10, 20, 20, 20, 1}, committee.SetOf(4)
						s.lie = func(p *process) tamperer { return &shunner{honest: honest{p}, victims: p.w.correct[:1], burst: burst} }
					}))
				})
			}
		}
	})
}

// With rounds of a second the depth is the longer limit, and the window must not shorten it.
func TestSlowRoundsKeepTheDepth(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		w := build(t, Options{Scenario: "healthy", Protocol: protocol}, func(s *setup) {
			s.tuning.Heartbeat, s.tuning.MinRoundInterval = time.Second, time.Second
			s.rate, s.heals, s.loadEnds, s.prompt = 400, 200*time.Second, 300*time.Second, 10*time.Second
		})
		w.after(100*time.Second, func() { w.crashFor(w.observer, 100*time.Second) })
		require.Zero(t, finish(t, w).Fallbacks)
		require.Equal(t, w.observer.core.Status().Committed-w.depth, w.observer.core.Edges().Horizon)
	})
}

func TestADistantLaggardOutrunsAStreamOfFallbacks(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		w := build(t, Options{Scenario: "drill", Protocol: protocol}, func(s *setup) {
			s.hop, s.jitter, s.distant, s.distance = 2*time.Millisecond, time.Millisecond, committee.SetOf(0), time.Second
			s.rate, s.heals, s.loadEnds, s.endless = 400, 20*time.Second, 28*time.Second, true
			s.lose = func(w *world, from, to *process, _ wire.Message) bool { return from == w.observer || to == w.observer }
		})
		r := finish(t, w)
		require.Greater(t, r.Fallbacks, 50)
		require.InDelta(t, r.Fallbacks, w.observer.core.Status().View, 8)
	})
}

// idler answers each of the observer's syncs at once, with nothing.
type idler struct{ honest }

func (i idler) inbound(m wire.Message, deliver func()) {
	if s, ok := m.(*wire.Sync); ok {
		i.send(&wire.More{View: s.View, ID: s.ID, Round: s.Round, Done: i.w.chance(0.5)}, i.w.correct[:1])
	} else {
		deliver()
	}
}

// The outage is longer than fetching can make up. One liar is next door, and the others say nothing at all.
func TestUselessPeersCannotStarveSync(t *testing.T) {
	t.Parallel()
	w := build(t, Options{Scenario: "healthy", Validators: 16}, func(s *setup) {
		s.dwarf(4)
		s.hop, s.think, s.rate, s.busy = 2*time.Millisecond, time.Millisecond, 400, true
		s.heals, s.loadEnds, s.endless = time.Hour, 35*time.Second, true
		s.lie = func(p *process) tamperer { return idler{honest{p}} }
		s.meddle = func(w *world, from, to *process, _ wire.Message) time.Duration {
			if from.liar || to.liar || from != w.observer && to != w.observer {
				return 0
			}
			return 300 * time.Millisecond
		}
	})
	for _, p := range w.processes[5:] {
		p.silenced = true
	}
	w.after(time.Second, func() { w.crashFor(w.observer, 24*time.Second) })
	r := finish(t, w)
	require.Greater(t, r.Commits, 6000)
	require.InDelta(t, r.Commits, w.observer.commits, 100)
}

// dawdler answers each probe of the observer as late as it may, says that it has more, and sends none of it.
type dawdler struct{ honest }

func (d dawdler) inbound(m wire.Message, deliver func()) {
	if s, ok := m.(*wire.Sync); ok {
		d.later(7*time.Second, func() { d.send(&wire.More{ID: s.ID, Round: s.Round}, d.w.correct[:1]) })
	} else {
		deliver()
	}
}

func TestASlowPeerCannotHoldTheTurnToSync(t *testing.T) {
	w := build(t, Options{Scenario: "healthy"}, func(s *setup) {
		s.rate, s.busy, s.heals, s.loadEnds, s.prompt = 2000, true, 14*time.Second, 18*time.Second, 2*time.Second
		s.liars, s.lie = committee.SetOf(3), func(p *process) tamperer { return dawdler{honest{p}} }
		s.lose = func(w *world, from, to *process, m wire.Message) bool {
			_, end := m.(*wire.More)
			return to == w.observer && w.now > 2*time.Second && (!end || !from.liar)
		}
	})
	require.Less(t, finish(t, w).Seconds, 19.0)
}
