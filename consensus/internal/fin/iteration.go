package fin

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// Items are kept for this many iterations, and rounds, beyond the current one.
const (
	iterationWindow = 2
	roundWindow     = 3
)

// votes counts each validator for the first set of values that it names.
type votes struct {
	all committee.Set
	by  [wire.Both + 1]committee.Set
}

func (v *votes) add(from int, values wire.Values) {
	if v.all.Add(from) {
		v.by[values].Add(from)
	}
}

// toss gathers the shares of one coin.
type toss struct {
	from   committee.Set
	shares [][]byte
	value  [32]byte
	known  bool
}

func (t *toss) add(n, from int, share []byte) {
	if t.from.Add(from) && !t.known {
		if t.shares == nil {
			t.shares = make([][]byte, n)
		}
		t.shares[from] = share
	}
}

// reveal casts this validator's share in the given item, and reports whether the coin is known.
func (f *Instance) reveal(t *toss, it wire.Item) bool {
	if t.known {
		return true
	}
	tag := f.cfg.Domain.CoinTag(f.cfg.View, it.Iteration, it.Round)
	if f.cfg.Coin == nil {
		t.value, t.known = sha256.Sum256(tag), true
		return true
	}
	if !t.from.Has(f.cfg.Self) {
		it.Share = f.cfg.Coin.Share(tag)
		f.send(it)
	}
	if f.cfg.Committee.Quorum(t.from) {
		t.value, t.known, t.shares = f.cfg.Coin.Toss(tag, t.shares), true, nil
	}
	return t.known
}

// iteration elects a validator and agrees on whether to take its set.
type iteration struct {
	number        uint32
	election      toss
	first, decide votes
	// round is the current round of the binary agreement, or 0 before it has an estimate.
	round   uint32
	rounds  map[uint32]*round
	reached []uint32 // each validator's highest round
	stopped bool
}

// iteration returns nil for one that is over and forgotten.
func (f *Instance) iteration(number uint32) *iteration {
	if number < f.open {
		return nil
	}
	at := f.iterations[number]
	if at == nil {
		at = &iteration{number: number, rounds: map[uint32]*round{}, reached: make([]uint32, f.cfg.Committee.Size())}
		f.iterations[number] = at
	}
	return at
}

func (at *iteration) record(f *Instance, from int, it wire.Item) {
	switch it.Step {
	case wire.Elect:
		at.election.add(f.cfg.Committee.Size(), from, it.Share)
	case wire.First:
		at.first.add(from, it.Values)
	case wire.Decide:
		at.decide.add(from, it.Values)
	default:
		at.reached[from] = max(at.reached[from], it.Round)
		if !at.stopped && it.Round <= at.round+roundWindow {
			at.recordRound(f, from, it)
		}
	}
}

func (f *Instance) runIterations() {
	c, self := f.cfg.Committee, f.cfg.Self
	if f.current == 0 && c.Quorum(f.acked) && c.Quorum(f.ackers) {
		f.current = 1
	}
	for number := f.open; number <= f.current; number++ {
		at := f.iteration(number)
		at.run(f)
		if !at.decide.by[wire.Zero].Has(self) {
			continue
		}
		f.current = max(f.current, number+1)
		if at.stopped && number == f.open {
			delete(f.iterations, number)
			f.open++
		}
	}
}

func (at *iteration) run(f *Instance) {
	c, self := f.cfg.Committee, f.cfg.Self
	for _, value := range []wire.Values{wire.Zero, wire.One} {
		// Adopt a decision that a third announced; stop once a quorum has.
		if c.Third(at.decide.by[value]) {
			at.announce(f, value)
		}
		if c.Quorum(at.decide.by[value]) && !at.stopped {
			at.stop(f)
		}
	}
	if !f.reveal(&at.election, wire.Item{Step: wire.Elect, Iteration: at.number}) {
		return
	}
	elected := c.Draw(binary.BigEndian.Uint64(at.election.value[:]))
	if at.decide.by[wire.One].Has(self) {
		f.chosen = elected
	}
	if at.stopped {
		return
	}

	// The bias to 1: a set that a quorum acknowledged leaves no quorum of zeros.
	estimate, counted := wire.Zero, &at.first.by[wire.Zero]
	if f.acked.Has(elected) {
		estimate, counted = wire.One, &at.first.all
	}
	if !at.first.all.Has(self) {
		f.send(wire.Item{Step: wire.First, Iteration: at.number, Values: estimate})
	}
	if at.round == 0 && c.Quorum(*counted) {
		at.enter(f, 1, estimate)
	}
	if at.round > 0 {
		at.runRounds(f)
	}
}

func (at *iteration) announce(f *Instance, value wire.Values) {
	if !at.decide.all.Has(f.cfg.Self) {
		f.send(wire.Item{Step: wire.Decide, Iteration: at.number, Values: value})
	}
}

// stop frees the rounds: a third of correct validators have announced, which is all others need.
func (at *iteration) stop(f *Instance) {
	at.stopped, at.rounds = true, nil
	f.sent = slices.DeleteFunc(f.sent, func(it wire.Item) bool {
		return it.Iteration == at.number && it.Step != wire.Elect && it.Step != wire.Decide
	})
}
