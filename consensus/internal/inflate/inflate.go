// Package inflate is the inflation attack as a filter around an unchanged validator, so that the
// simulator and a local network run the same attack and the engine has no way to lie.
//
// The validator is shown each leader's vertex only after it has left that round, so it never votes
// for one. Its own leader vertices go out only once a correct validator has moved on without them.
package inflate

import (
	"slices"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// maxHeld bounds each queue. The oldest message is lost, as a network may lose it.
const maxHeld = 256

// MinValidators is the smallest committee in which the liars, with one correct validator silenced,
// can fill a round without its leader. In a smaller one the attacker must delay leaders instead.
const MinValidators = 7

type held struct {
	round   uint64
	release func()
}

// Filter sits between one validator and the network. It is not safe for concurrent use.
type Filter struct {
	Committee *committee.Committee
	Self      int
	// Liars are the validators that do not count as having moved on.
	Liars committee.Set
	// Obstruct withholds this validator's part in the fallback.
	Obstruct bool
	// Split is for a filter on every validator: each primary is kept from just enough of them that it
	// can be neither committed nor skipped.
	Split bool

	view              uint32
	fallback          bool
	own, others       uint64 // the highest rounds signed here, and by a correct validator
	hidden            uint64 // this validator's leader round that is being withheld, or 0
	ticked            uint64
	inbound, outbound []held
}

// Inbound passes a received message on, now or later, by calling deliver.
func (f *Filter) Inbound(m wire.Message, deliver func()) {
	f.follow(m)
	if v, ok := m.(*wire.Vertex); ok && v.View == f.view && v.Author != f.Self {
		if !f.Liars.Has(v.Author) {
			f.others = max(f.others, v.Round)
		}
		if f.hidden != 0 && f.others > f.hidden {
			f.hidden = 0
			release(&f.outbound, wire.MaxRound)
		}
		if !f.fallback && v.Author == f.Committee.Leader(v.Round) && f.own <= v.Round && f.blindTo(v.Author) {
			hold(&f.inbound, held{v.Round, deliver})
			return
		}
	}
	deliver()
}

func (f *Filter) blindTo(primary int) bool {
	if !f.Split {
		return true
	}
	n, sighted := f.Committee.Size(), committee.SetOf(f.Self)
	for v := primary; v != f.Self; v = (v + 1) % n {
		sighted.Add(v)
	}
	return f.Committee.Quorum(sighted)
}

// Outbound passes a message of this validator on, now, later or never, by calling send.
func (f *Filter) Outbound(m wire.Message, send func()) {
	f.follow(m)
	if v, ok := m.(*wire.Vertex); ok && v.View == f.view && v.Author == f.Self {
		if v.Round > f.own {
			f.own = v.Round
			release(&f.inbound, v.Round-1)
			if !f.fallback && !f.Split && f.Self == f.Committee.Leader(v.Round) && f.others <= v.Round {
				f.hidden = v.Round
			}
		}
		if f.hidden != 0 && v.Round >= f.hidden {
			hold(&f.outbound, held{v.Round, send})
			return
		}
	}
	if !f.Obstruct || !wire.OfFallback(m) {
		send()
	}
}

// follow stops holding anything back once the view's DAG is over.
func (f *Filter) follow(m wire.Message) {
	if m.InView() > f.view {
		f.view, f.fallback, f.own, f.others = m.InView(), false, 0, 0
		f.Release()
	}
	if cert, ok := m.(*wire.Cert); ok && cert.Kind == wire.Complaint && cert.View == f.view {
		f.fallback = true
		f.Release()
	}
}

// Tick frees a validator that has signed nothing since the last tick: it may have been holding a
// leader that the others went on with. Call it every two leader timeouts.
func (f *Filter) Tick() {
	if f.own == f.ticked {
		f.Release()
	}
	f.ticked = f.own
}

// Release lets through all that is held.
func (f *Filter) Release() {
	f.hidden = 0
	release(&f.inbound, wire.MaxRound)
	release(&f.outbound, wire.MaxRound)
}

func hold(queue *[]held, h held) {
	*queue = append((*queue)[max(0, len(*queue)+1-maxHeld):], h)
}

func release(queue *[]held, upTo uint64) {
	all := *queue
	*queue = slices.DeleteFunc(slices.Clone(all), func(h held) bool { return h.round <= upTo })
	for _, h := range all {
		if h.round <= upTo {
			h.release()
		}
	}
}
