package intake

import (
	"slices"
	"time"

	"github.com/lifefin/lifefin/consensus/internal/outbox"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// Reason is why a validator wants vertices fetched that no vertex cites.
type Reason int

// A validator has one pin for each reason.
const (
	ForTip Reason = iota
	ForPoST
	ForCommit
	// ForRecall is a vertex of this validator that the other says it holds.
	ForRecall
	reasons
)

type pin struct {
	refs    []wire.Ref
	account int
	from    outbox.Peer // may be empty
	since   time.Time
}

// Pin has refs and their history fetched, on a validator's account. It is ignored while that
// validator's last pin is unmet, or else anyone could cancel a fetch by replaying an old message.
// A tip gives way in time: it may be of an earlier run of the chain.
func (in *Intake) Pin(why Reason, validator int, from outbox.Peer, refs []wire.Ref) {
	account := validator
	if why != ForTip {
		account += in.dag.Committee.Size()
	}
	p := &in.pins[validator*int(reasons)+int(why)]
	stale := why == ForTip && in.out.Now.Sub(p.since) > 4*in.retry() && !in.holdsAll(refs)
	if stale || in.holdsAll(p.refs) {
		in.setPin(p, pin{refs, account, from, in.out.Now})
	}
}

// PinDecision has a decision's history fetched.
func (in *Intake) PinDecision(refs []wire.Ref) {
	in.setPin(&in.pins[len(in.pins)-1], pin{refs, in.decisionAccount(), "", in.out.Now})
}

func (in *Intake) holdsAll(refs []wire.Ref) bool {
	return !slices.ContainsFunc(refs, func(r wire.Ref) bool { return !in.dag.Holds(r) })
}

func (in *Intake) setPin(p *pin, to pin) {
	for _, r := range p.refs {
		if in.pinned[r] = slices.DeleteFunc(in.pinned[r], func(q *pin) bool { return q == p }); len(in.pinned[r]) == 0 {
			delete(in.pinned, r)
		}
	}
	to.refs = slices.DeleteFunc(slices.Clone(to.refs), in.dag.Holds)
	*p = to
	for _, r := range p.refs {
		in.pinned[r] = append(in.pinned[r], p)
	}
}

// pinsOf lists the pins that an account pays for.
func (in *Intake) pinsOf(account int) []pin {
	n := in.dag.Committee.Size()
	first := account % n * int(reasons)
	switch {
	case account == in.decisionAccount():
		return in.pins[len(in.pins)-1:]
	case account < n:
		return in.pins[first : first+1]
	}
	return in.pins[first+1 : first+int(reasons)]
}
