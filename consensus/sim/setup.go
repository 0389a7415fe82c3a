package sim

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

const (
	keylessCoin   = "keyless"
	thresholdCoin = "threshold"
	maxValidators = 200
	// unlimited is a budget that no run reaches.
	unlimited = 1 << 40
)

// setup is everything about a run that is chosen before it starts.
type setup struct {
	asked Options
	about string
	dice  *rand.Rand

	protocol    consensus.Protocol
	coin        string
	ed25519     bool
	powers      []int64
	liars, down committee.Set
	tuning      consensus.Tuning
	budget      int64 // the byte budget, even when it is lifted
	depth       uint64
	window      time.Duration
	maxPayload  int

	// Each validator is offered rate bytes a second until loadEnds, but for a share of lulls.
	rate     int
	lulls    float64
	loadEnds time.Duration
	// endless stops the run with the load, whatever is undelivered.
	endless bool
	// busy has one validator always want another round.
	busy bool
	// prompt is how long, once the network has healed, a correct validator may wait for its payload or for a commit.
	prompt time.Duration

	hop, jitter, think, fsync, skew time.Duration
	distant                         committee.Set
	distance                        time.Duration
	// bandwidth is each link's, in bytes a second, or 0 for no limit.
	bandwidth int64

	// These faults end when the network heals.
	heals                         time.Duration
	loss, duplication, reordering float64
	partitions                    time.Duration // the longest that one lasts
	crashes, hangUps              int
	blackout, halts               bool
	lose                          func(w *world, from, to *process, m wire.Message) bool
	meddle                        func(w *world, from, to *process, m wire.Message) time.Duration

	// Liars never stop lying, but may fall silent for good.
	quit   time.Duration
	twins  bool
	lie    func(*process) tamperer
	attack func(*world)
}

func pick[T any](dice *rand.Rand, choices ...T) T { return choices[dice.IntN(len(choices))] }

// newSetup starts from default settings and a flawless network of 50 ms a hop.
func newSetup(o Options, sc scenario) (*setup, error) {
	rules := consensus.LatestRules()
	s := &setup{
		asked: o, about: sc.Name, dice: rand.New(rand.NewPCG(o.Seed, 1)), tuning: consensus.DefaultTuning(),
		depth: rules.GCDepth, window: rules.GCWindow, maxPayload: rules.MaxPayloadBytes, hop: 50 * time.Millisecond,
		rate: 64 << 10, loadEnds: 20 * time.Second, prompt: time.Minute,
	}
	// The dice are thrown even for what the options fix, so that naming a choice replays it.
	n, protocol, coin := sc.validators, consensus.Mysticeti, keylessCoin
	if n == 0 {
		n = pick(s.dice, sizes...)
		protocol, coin = pick(s.dice, consensus.Mysticeti, consensus.Sailfish), pick(s.dice, keylessCoin, thresholdCoin)
		n = max(n, sc.least)
	}
	n, s.protocol, s.coin = cmp.Or(o.Validators, n), cmp.Or(o.Protocol, protocol), cmp.Or(o.Coin, coin)

	rules.Protocol = s.protocol
	if err := rules.Validate(); err != nil {
		return nil, err
	}
	if s.coin != keylessCoin && s.coin != thresholdCoin {
		return nil, fmt.Errorf("unknown coin %q: use %s or %s", s.coin, keylessCoin, thresholdCoin)
	}
	if least := max(1, sc.least); n < least || n > maxValidators {
		return nil, fmt.Errorf("scenario %s needs %d to %d validators, not %d", sc.Name, least, maxValidators, n)
	}
	if o.Crashed < 0 || o.Crashed > (n-1)/3 || o.Crashed > 0 && !sc.crashable {
		return nil, fmt.Errorf("scenario %s cannot run with %d of %d validators crashed", sc.Name, o.Crashed, n)
	}
	s.powers = slices.Repeat([]int64{1}, n)
	for i := range o.Crashed {
		s.down.Add(n - 1 - 3*i)
	}
	sc.build(s)

	s.budget = s.tuning.MaxUncommittedBytes
	if o.NoFallback {
		s.tuning.MaxUncommittedBytes, s.tuning.MaxUncommittedRounds, s.tuning.StallTimeout = unlimited, unlimited, time.Hour
	}
	return s, nil
}

// sizes favours small committees, which find as much and run far faster.
var sizes = slices.Concat([]int{1, 1, 2, 2, 3, 3, 20}, slices.Repeat([]int{4}, 27), slices.Repeat([]int{7}, 12), slices.Repeat([]int{10}, 4))

// vary draws the settings of a hostile run: small budgets and depths, so that their edges are met.
func (s *setup) vary() {
	d, n := s.dice, len(s.powers)
	switch pick(d, "equal", "equal", "graded", "whale") {
	case "graded":
		for i := range s.powers {
			s.powers[i] = int64(1 + i%4)
		}
	case "whale":
		// Just under a third, about half, or a quorum alone.
		s.powers[0] = max(1, pick(d, int64(n-2)/2, int64(n), int64(2*n)))
	}
	s.ed25519 = d.IntN(16) == 0 && n <= 4
	s.maxPayload, s.rate, s.lulls = 2048, pick(d, 200, 4000, 40000), pick(d, 0, 0, 0.97)
	round := int64(n) * wire.MaxVertexSize(n, s.maxPayload)
	s.tuning.MaxUncommittedBytes = round * pick[int64](d, 2, 6, 12, 40)
	s.tuning.MaxUncommittedRounds = pick[uint64](d, 1, 3, 4, 6, 10, 128)
	s.tuning.StallTimeout, s.tuning.MinRoundInterval = 2*time.Second, 30*time.Millisecond
	s.depth, s.window = pick[uint64](d, 1, 4, 4, 8, 8, 32), pick(d, 0, 0, 200*time.Millisecond, 2*time.Second)
	s.bandwidth = pick[int64](d, 0, 0, 0, 1<<20)
	s.hop, s.jitter = pick(d, 10*time.Millisecond, 40*time.Millisecond), pick(d, time.Millisecond, 20*time.Millisecond)
	s.think, s.fsync = 4*time.Millisecond, pick(d, time.Millisecond, 8*time.Millisecond)
	s.skew = pick(d, 0, 0, 5*time.Second)
	s.heals = pick(d, 3*time.Second, 6*time.Second)
	s.loadEnds = s.heals + time.Second
}

// addFaults draws what the network and the machines do wrong until the network heals.
func (s *setup) addFaults() {
	d := s.dice
	s.loss, s.duplication, s.reordering = pick(d, 0, 0, 0.03, 0.3), pick(d, 0, 0.2), pick(d, 0, 0, 0.02, 0.3)
	s.partitions = max(s.partitions, pick(d, 0, 0, 500*time.Millisecond, 4*time.Second))
	s.crashes, s.blackout, s.halts = pick(d, 0, 0, 2, 12), d.IntN(6) == 0, d.IntN(8) == 0
	s.hangUps = pick(d, 0, 0, 100)
	if d.IntN(4) == 0 {
		s.lose = eclipse(pick(d, s.heals/4, s.heals/2))
	}
}

// pickFaulty returns as many validators as can fail together, in a random order.
func (s *setup) pickFaulty() committee.Set {
	var total, taken int64
	for _, power := range s.powers {
		total += power
	}
	var faulty committee.Set
	for _, i := range s.dice.Perm(len(s.powers)) {
		if 3*(taken+s.powers[i]) < total {
			taken += s.powers[i]
			faulty.Add(i)
		}
	}
	return faulty
}
