package fin

import (
	"time"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// maxDoublings keeps a round's timer from overflowing; by then it is hours long.
const maxDoublings = 16

// round is one round of the binary agreement.
type round struct {
	estimates               [wire.Both]committee.Set
	admitted, firstAdmitted wire.Values
	suggested               wire.Values
	aux, conf               votes
	confirmed               wire.Values
	coin                    toss
	deadline                time.Time
}

func (at *iteration) at(number uint32) *round {
	r := at.rounds[number]
	if r == nil {
		r = &round{}
		at.rounds[number] = r
	}
	return r
}

// coordinator rotates by power, so that many small liars cannot run up the timer.
func (at *iteration) coordinator(f *Instance, number uint32) int {
	return f.cfg.Committee.Leader(uint64(f.cfg.View) + uint64(at.number) + uint64(number))
}

func (at *iteration) recordRound(f *Instance, from int, it wire.Item) {
	r := at.at(it.Round)
	switch it.Step {
	case wire.Estimate:
		r.estimates[it.Values].Add(from)
	case wire.Suggest:
		if from == at.coordinator(f, it.Round) && r.suggested == 0 && f.cfg.Coin == nil {
			r.suggested = it.Values
		}
	case wire.Aux:
		r.aux.add(from, it.Values)
	case wire.Conf:
		r.conf.add(from, it.Values)
	case wire.CoinShare:
		r.coin.add(f.cfg.Committee.Size(), from, it.Share)
	}
}

func (at *iteration) send(f *Instance, step wire.Step, number uint32, values wire.Values) {
	f.send(wire.Item{Step: step, Iteration: at.number, Round: number, Values: values})
}

func (at *iteration) enter(f *Instance, number uint32, estimate wire.Values) {
	at.round = number
	at.send(f, wire.Estimate, number, estimate)
}

func (at *iteration) runRounds(f *Instance) {
	for number := uint32(1); number <= at.round; number++ {
		at.admit(f, number)
	}
	r := at.at(at.round)
	if !at.confirm(f, r) {
		return
	}
	coin, known := at.coin(f, r)
	if !known {
		return
	}
	estimate := r.confirmed
	switch estimate {
	case wire.Both:
		estimate = coin
	case coin:
		at.announce(f, coin)
	}
	at.enter(f, at.round+1, estimate)
}

// admit relays a value that a third sent, and admits one that a quorum sent. Earlier rounds go on
// doing so, since slower validators depend on it.
func (at *iteration) admit(f *Instance, number uint32) {
	c, r := f.cfg.Committee, at.at(number)
	for _, value := range []wire.Values{wire.One, wire.Zero} {
		if !r.estimates[value].Has(f.cfg.Self) && c.Third(r.estimates[value]) {
			at.send(f, wire.Estimate, number, value)
		}
		if c.Quorum(r.estimates[value]) {
			if r.admitted == 0 {
				r.firstAdmitted = value
			}
			r.admitted |= value
		}
	}
	if f.cfg.Coin == nil && r.admitted != 0 && r.suggested == 0 && at.coordinator(f, number) == f.cfg.Self {
		at.send(f, wire.Suggest, number, r.firstAdmitted)
	}
}

// confirm runs AUX and CONF, and reports whether the round's values are settled.
func (at *iteration) confirm(f *Instance, r *round) bool {
	if r.confirmed != 0 {
		return true
	}
	c, self, free := f.cfg.Committee, f.cfg.Self, at.timerDone(f, r)
	if !r.aux.all.Has(self) {
		switch {
		case r.suggested&r.admitted != 0:
			at.send(f, wire.Aux, at.round, r.suggested)
		case free && r.admitted != 0:
			at.send(f, wire.Aux, at.round, r.firstAdmitted)
		default:
			return false
		}
	}
	if !r.conf.all.Has(self) {
		values := r.quorumOf(c, &r.aux, free)
		if values == 0 {
			return false
		}
		at.send(f, wire.Conf, at.round, values)
	}
	r.confirmed = r.quorumOf(c, &r.conf, free)
	return r.confirmed != 0
}

// quorumOf returns the values in a quorum of votes within the admitted values, or none. Until the
// timer frees it, only a quorum for the coordinator's value will do.
func (r *round) quorumOf(c *committee.Committee, v *votes, free bool) wire.Values {
	for _, value := range []wire.Values{wire.One, wire.Zero} {
		if r.admitted&value != 0 && (free || value == r.suggested) && c.Quorum(v.by[value]) {
			return value
		}
	}
	if free && r.admitted == wire.Both && c.Quorum(v.all) {
		return wire.Both
	}
	return 0
}

// timerDone is always true with a threshold coin, which needs no timing assumption.
func (at *iteration) timerDone(f *Instance, r *round) bool {
	if f.cfg.Coin != nil {
		return true
	}
	if r.deadline.IsZero() {
		r.deadline = f.out.Now.Add(f.cfg.Timer << min(at.round-1, maxDoublings))
	}
	// Skipping when a third is only one round ahead would let a liar keep the values split.
	var ahead committee.Set
	for validator, reached := range at.reached {
		if reached >= at.round+2 {
			ahead.Add(validator)
		}
	}
	return f.cfg.Committee.Third(ahead) || f.out.Reached(r.deadline)
}

// coin is the round's parity, or the threshold coin, whose share is revealed only after CONF.
func (at *iteration) coin(f *Instance, r *round) (wire.Values, bool) {
	odd := at.round%2 == 1
	if f.cfg.Coin != nil {
		if !f.reveal(&r.coin, wire.Item{Step: wire.CoinShare, Iteration: at.number, Round: at.round}) {
			return 0, false
		}
		odd = r.coin.value[0]%2 == 1
	}
	if odd {
		return wire.One, true
	}
	return wire.Zero, true
}
