package sim

import (
	"time"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/inflate"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// inflation follows the paper's experiment: 50,000 transactions of 512 bytes a second for 100 s,
// and an attack from second 20.
func inflation(endless bool) func(*setup) {
	return func(s *setup) {
		n := len(s.powers)
		s.rate, s.loadEnds, s.jitter = 50_000*512/n, 100*time.Second, 5*time.Millisecond
		s.tuning.MaxUncommittedBytes, s.maxPayload = 256<<20, s.rate*3/5
		s.tuning.StallTimeout = 15 * time.Second // the default would end it just short of the budget
		ends := 60 * time.Second
		// Unprotected, the attack has no reason to end; it is what the paper shows, too.
		if s.endless = endless || s.asked.NoFallback; s.endless {
			ends = 2 * s.loadEnds
		}
		victim := -1
		if n >= inflate.MinValidators {
			for i := range (n - 1) / 3 {
				s.liars.Add(n - 1 - 3*i)
			}
			victim = 1
		}
		s.attack = inflateBetween(20*time.Second, ends, victim, !endless)
	}
}

// starve is the attack at random settings, powers and times.
func starve(s *setup) {
	victim := pick(s.dice, -1, s.dice.IntN(len(s.powers)))
	begins := time.Duration(s.dice.Int64N(int64(s.heals / 2)))
	s.heals, s.loadEnds = s.heals+4*time.Second, s.loadEnds+4*time.Second
	s.attack = inflateBetween(begins, s.heals, victim, s.dice.IntN(2) == 0)
}

// inflateBetween silences the victim while the liars starve the leaders. With no victim, the
// attacker instead delays each primary's vertex to over a third of the others.
func inflateBetween(begins, ends time.Duration, victim int, obstruct bool) func(*world) {
	return func(w *world) {
		for _, p := range w.processes {
			if p.validator == victim && !p.liar {
				w.after(begins, func() { p.silenced = true })
				w.after(ends, func() { p.silenced = false })
			}
			if !p.liar && victim >= 0 {
				continue
			}
			f := &inflater{p, inflate.Filter{Committee: w.committee, Self: p.validator, Obstruct: obstruct && p.liar, Split: victim < 0}}
			if victim >= 0 {
				f.Liars = w.liars.Union(committee.SetOf(victim))
			}
			w.after(begins, func() {
				p.tamper = f
				f.tick()
			})
			w.after(ends, func() {
				p.tamper = nil
				f.Release()
			})
		}
	}
}

type inflater struct {
	p *process
	inflate.Filter
}

func (f *inflater) tick() {
	if f.p.tamper == f {
		f.Tick()
		f.p.w.after(2*f.p.w.tuning.LeaderTimeout, f.tick)
	}
}

func (f *inflater) inbound(m wire.Message, deliver func()) { f.Inbound(m, deliver) }

func (f *inflater) outbound(m wire.Message, to []*process) {
	f.Outbound(m, func() { f.p.send(m, to) })
}
