package sim

import (
	"cmp"
	"time"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// lifeSized lists the hostile scenarios that keep the default rules and timers, where the others shrink them.
func lifeSized() []scenario {
	return []scenario{
		{Scenario: Scenario{"far", "5 ms rounds, and a distant validator that liars shun or that goes down"}, least: 4, build: far},
		{Scenario: Scenario{"crowd", "full-size vertices on slow links, from liars who aim at fetch and sync"}, least: 4, build: crowd},
		{Scenario: Scenario{"swarm", "liars with next to no power outnumber the rest, who restart"}, least: 4, build: swarm},
	}
}

// lieExceptFirst makes liars of as many as can be, but for validator 0, which is the observer.
func (s *setup) lieExceptFirst() { s.liars = s.pickFaulty().Minus(committee.SetOf(0)) }

func far(s *setup) {
	d := s.dice
	s.hop, s.jitter, s.think, s.fsync = 2*time.Millisecond, 200*time.Microsecond, 500*time.Microsecond, 500*time.Microsecond
	if n := len(s.powers); n > 4 {
		s.think = time.Duration(n*n) * 100 * time.Microsecond // a round's work grows so
	}
	s.distant, s.distance = committee.SetOf(0), pick[time.Duration](d, 40, 100, 300, 700, 1000)*time.Millisecond
	s.busy, s.rate, s.bandwidth = true, pick(d, 400, 40_000, 400_000), pick[int64](d, 0, 5<<20, 100<<20)
	s.prompt = 1500*time.Millisecond + 6*s.distance
	if d.IntN(2) == 0 {
		s.lieExceptFirst()
		s.lie, s.prompt = newShunner, s.prompt+1500*time.Millisecond+6*s.distance
	}
	if d.IntN(2) == 0 {
		// The longest outage is more than the window of vertices that can wait, and than the horizon.
		s.heals = pick(d, 2, 2, 4, 4, 4, time.Duration(25)) * time.Second
		s.attack = func(w *world) {
			w.after(w.within(time.Second), func() { w.crashFor(w.observer, w.heals) })
		}
		s.prompt += 6*s.distance + s.heals/2
	}
	s.loadEnds = s.heals + s.prompt + time.Second
}

func crowd(s *setup) {
	d := s.dice
	s.hop, s.jitter, s.think = pick(d, 20*time.Millisecond, 50*time.Millisecond), 2*time.Millisecond, 4*time.Millisecond
	s.rate, s.bandwidth = 2000, pick[int64](d, 0, 50<<20, 200<<20)
	if d.IntN(8) > 0 {
		s.tuning.MaxUncommittedBytes /= 8 // hashing a whole budget takes long
	}
	if n := len(s.powers); d.IntN(2) == 0 {
		s.lieExceptFirst()
	} else {
		s.dwarf(n - max(1, n/4))
	}
	s.lie, s.loadEnds, s.prompt = newCrowder, 8*time.Second, 8*time.Second
}

// dwarf makes liars with next to no power of the validators from one on.
func (s *setup) dwarf(first int) {
	// A threshold coin takes a share for each unit of power, and long to deal.
	power := int64(1000)
	if s.coin = cmp.Or(s.asked.Coin, keylessCoin); s.coin == thresholdCoin {
		power = int64(2*len(s.powers)/first + 1)
	}
	for i := range s.powers {
		if i < first {
			s.powers[i] = power
		} else {
			s.liars.Add(i)
		}
	}
}

func swarm(s *setup) {
	d, n := s.dice, len(s.powers)
	s.vary()
	for i := range s.powers {
		s.powers[i] = 1
	}
	s.dwarf(min(max(2, n/4), 4))
	s.tuning.MaxUncommittedBytes = pick[int64](d, 2, 6) * int64(n) * wire.MaxVertexSize(n, s.maxPayload)
	s.tuning.MaxUncommittedRounds, s.depth = 128, 256
	s.lie = pick(d, newMixedLiar, newChurner, newCrowder)
	s.addFaults()
	s.attack = func(w *world) {
		w.after(w.heals-w.within(w.heals/2), func() { w.crashFor(w.observer, w.within(time.Second)) })
	}
}
