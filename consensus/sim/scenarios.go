package sim

import (
	"slices"
	"time"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/consensus/internal/committee"
)

type scenario struct {
	Scenario
	// validators is the default committee size; with 0 the seed picks it, the protocol and the coin.
	validators, least int
	crashable         bool
	build             func(*setup)
}

func scenarios() []scenario {
	measured := []scenario{
		{Scenario{"healthy", "steady load, nothing wrong"}, 4, 1, true, func(*setup) {}},
		{Scenario{"idle", "no load: rounds slow to the heartbeat"}, 4, 1, true, func(s *setup) { s.rate = 0 }},
		{Scenario{"drill", "a round budget of 1, so that only fallbacks commit"}, 4, 1, true, drill},
		{Scenario{"drill-distant", "the drill, with one validator 200 ms further away"}, 4, 4, false, func(s *setup) {
			drill(s)
			s.distant, s.distance, s.loadEnds = committee.SetOf(1), 200*time.Millisecond, 20*time.Second
		}},
		{Scenario{"lone-pause", "one validator's round budget is too tight for it to keep up; the others' is not"}, 7, 7, false, lonePause},
		{Scenario{"lone-flood", "liars show one validator full-size vertices that nobody else gets"}, 4, 4, false, loneFlood},
		{Scenario{"inflation", "the inflation attack; the silenced validator returns"}, 10, 4, false, inflation(false)},
		{Scenario{"inflation-endless", "it never returns, and the liars take part in the agreement"}, 10, 4, false, inflation(true)},
	}
	random := scenario{Scenario: Scenario{"random", "any one of the scenarios below"}, build: func(s *setup) {
		// A run at the default sizes costs as much as ten of the others.
		sc := pick(s.dice, hostile()...)
		if large := pick(s.dice, lifeSized()...); s.dice.IntN(16) == 0 && len(s.powers) >= large.least {
			sc = large
		}
		s.about = sc.Name
		sc.build(s)
	}}
	return slices.Concat(measured, []scenario{random}, hostile(), lifeSized())
}

func drill(s *setup) {
	s.tuning.MaxUncommittedRounds, s.loadEnds = 1, 5*time.Second
	if len(s.powers) > 20 {
		s.loadEnds = loadInterval // one fallback says enough, and each is costly
	}
	// Without jitter, messages would arrive in lockstep and batch better than they can in life.
	s.jitter = 5 * time.Millisecond
}

func lonePause(s *setup) {
	s.down, s.loadEnds = committee.SetOf(2), 5*time.Second
	s.attack = func(w *world) {
		w.observer.retune = func(t *consensus.Tuning) { t.MaxUncommittedRounds = 2 }
	}
}

func loneFlood(s *setup) {
	s.liars, s.maxPayload, s.rate = s.pickFaulty(), 64<<10, 4000
	s.tuning.MaxUncommittedBytes = 1 << 20
	s.endless, s.lie = true, func(p *process) tamperer { return hoard(p, p.w.observer, 40) }
}

// hostile lists the scenarios whose settings and faults the seed draws.
func hostile() []scenario {
	with := func(name, summary string, arm func(*setup)) scenario {
		return scenario{Scenario: Scenario{name, summary}, build: func(s *setup) {
			s.vary()
			s.liars = s.pickFaulty()
			s.quit = pick(s.dice, 0, 0, 0, s.heals/2, s.heals)
			arm(s)
			if s.dice.IntN(3) > 0 || s.liars.Empty() {
				s.addFaults()
			}
		}}
	}
	lying := func(lie func(*process) tamperer) func(*setup) { return func(s *setup) { s.lie = lie } }
	return []scenario{
		with("faults", "loss, duplication, reordering, partitions, clock skew and crashes", func(s *setup) { s.liars = committee.Set{} }),
		with("dead", "as many validators down as can be", func(s *setup) { s.down, s.liars = s.liars, committee.Set{} }),
		with("starve", "liars that vote for no leader, and a validator silenced for a while", starve),
		with("twins", "two nodes with each liar's key, under shifting partitions", func(s *setup) {
			s.twins, s.partitions = true, pick(s.dice, 300*time.Millisecond, 2*time.Second)
		}),
		with("equivocation", "floods of conflicting vertices, each with a history of its own", lying(newEquivocator)),
		with("withheld", "full-size histories shown to one validator, or only in a PoST", lying(newWithholder)),
		with("selective", "each message sent to some validators only", lying(newSelective)),
		with("replay", "others' old messages, sent again after each new one", lying(newReplayer)),
		with("invented", "parents that do not exist, below the others' horizon", lying(newInventor)),
		with("usurper", "leaders that omit the previous leader without the right to", func(s *setup) {
			s.lie, s.meddle = newUsurper, helpUsurp
		}),
		with("posts", "stale, phantom and borrowed PoSTs", func(s *setup) {
			s.lie, s.tuning.MaxUncommittedRounds = newPoSTLiar, min(s.tuning.MaxUncommittedRounds, 4)
		}),
		with("split-commit", "leaders that only some see committed, just as the fallback begins", splitCommit),
		with("timestamps", "clocks that are years off", lying(newTimeLiar)),
		with("acs", "liars that tell each validator something else in the agreement", func(s *setup) {
			s.lie, s.tuning.MaxUncommittedRounds = newACSLiar, pick[uint64](s.dice, 1, 3)
		}),
		with("coin", "the same, knowing the keyless coin and controlling message timing", func(s *setup) {
			s.lie, s.meddle, s.tuning.MaxUncommittedRounds = newACSLiar, splitTheVote, 1
			s.heals, s.loadEnds = 2*s.heals, s.heals+s.loadEnds
		}),
		with("mutation", "small changes to valid messages, signed anew or not", lying(newMutator)),
		with("recovery", "liars that shun a validator, bait its fetches and spoil its sync", lying(func(p *process) tamperer {
			return pick(p.w.rng, newShunner, newCrowder, newChurner)(p)
		})),
		with("mixed", "each liar of another kind, or of two at once", func(s *setup) {
			if s.dice.IntN(2) == 0 {
				splitCommit(s)
			}
			s.lie, s.twins = newMixedLiar, s.dice.IntN(4) == 0
		}),
	}
}
