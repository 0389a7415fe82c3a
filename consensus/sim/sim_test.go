package sim

import (
	"flag"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus"
)

var (
	campaignScenario = flag.String("scenario", "random", "the scenario of TestCampaign")
	campaignProtocol = flag.String("protocol", "", "its protocol; by default each seed picks one")
	campaignSize     = flag.Int("validators", 0, "its committee size; by default each seed picks one")
	campaignFrom     = flag.Uint64("from", 0, "its first seed")
	campaignSeeds    = flag.Uint64("seeds", 300, "how many seeds it runs")
)

func run(t *testing.T, o Options) Report {
	t.Helper()
	r, err := Run(o)
	require.NoError(t, err)
	require.Empty(t, r.Violation)
	return r
}

// build prepares a world that a test may change before it runs, and inspect afterwards.
func build(t testing.TB, o Options, change func(*setup)) *world {
	t.Helper()
	all := scenarios()
	s, err := newSetup(o, all[slices.IndexFunc(all, func(s scenario) bool { return s.Name == o.Scenario })])
	require.NoError(t, err)
	change(s)
	w, err := newWorld(s)
	require.NoError(t, err)
	return w
}

func finish(t testing.TB, w *world) Report {
	t.Helper()
	w.run()
	require.Empty(t, w.meter.Violation)
	return w.report()
}

func eachProtocol(t *testing.T, test func(*testing.T, consensus.Protocol)) {
	for _, protocol := range []consensus.Protocol{consensus.Mysticeti, consensus.Sailfish} {
		t.Run(string(protocol), func(t *testing.T) { test(t, protocol) })
	}
}

func TestCampaign(t *testing.T) {
	t.Parallel()
	reached := map[string]int{}
	for seed := range *campaignSeeds {
		r := run(t, Options{Scenario: *campaignScenario, Seed: *campaignFrom + seed, Protocol: consensus.Protocol(*campaignProtocol), Validators: *campaignSize})
		reached[string(r.Protocol)+" with the "+r.Coin+" coin falling back"] += min(r.Fallbacks, 1)
		reached["an indirect commit"] += min(r.IndirectCommits, 1)
		reached["a second iteration"] += min(max(r.Iterations-1, 0), 1)
		reached["a crash"] += min(r.Crashes, 1)
	}
	t.Log(reached)
	if *campaignScenario == "random" && *campaignProtocol == "" {
		require.Len(t, reached, 7)
		for mark, seeds := range reached {
			require.GreaterOrEqual(t, seeds, 10, "too few seeds reached %s", mark)
		}
	}
}

func TestEveryAdversaryMeetsBothProtocols(t *testing.T) {
	t.Parallel()
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		for _, s := range hostile() {
			for seed := range uint64(3) {
				r := run(t, Options{Scenario: s.Name, Seed: seed, Protocol: protocol, Validators: 4 + 3*int(seed%2), Coin: keylessCoin})
				require.Positive(t, r.Payloads)
			}
		}
	})
}

func TestARunReplaysExactly(t *testing.T) {
	for seed := range uint64(10) {
		first := run(t, Options{Scenario: "random", Seed: seed})
		named := Options{Scenario: "random", Seed: seed, Protocol: first.Protocol, Validators: first.Validators, Coin: first.Coin}
		require.Equal(t, first, run(t, named))
	}
}

func TestAViolationNamesItsReplay(t *testing.T) {
	// Half the committee is down, which no protocol survives.
	w := build(t, Options{Scenario: "healthy", Seed: 7, Protocol: consensus.Sailfish}, func(s *setup) {
		s.down.Add(0)
		s.down.Add(1)
	})
	w.run()
	require.Contains(t, w.report().Violation, "no progress")
	require.Contains(t, w.report().Violation, "replay: lifefin sim --scenario healthy --seed 7 --protocol sailfish")
}

func TestBadOptions(t *testing.T) {
	for want, o := range map[string]Options{
		`unknown scenario "x": use one of healthy`: {Scenario: "x"},
		`unknown protocol "x"`:                     {Scenario: "healthy", Protocol: "x"},
		`unknown coin "x"`:                         {Scenario: "healthy", Coin: "x"},
		"needs 4 to 200 validators, not 3":         {Scenario: "inflation", Validators: 3},
		"needs 1 to 200 validators, not -1":        {Scenario: "random", Validators: -1},
		"cannot run with 2 of 4":                   {Scenario: "healthy", Crashed: 2},
	} {
		_, err := Run(o)
		require.ErrorContains(t, err, want)
	}
}
