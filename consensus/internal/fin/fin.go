// Package fin is the fallback's agreement on a common subset: FIN (Duan, Wang and Zhang, CCS 2023).
// It decides a quorum of validators whose certified PoSTs close the view.
//
// An instance is a function of the items that it has sent and received. After a restart it is
// given its own items back, so it never contradicts them, and peers resend the rest.
package fin

import (
	"slices"
	"time"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/outbox"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// Coin is a threshold coin. Its methods are deterministic.
type Coin interface {
	Share(tag []byte) []byte
	// Toss combines verified shares from a quorum; shares is indexed by validator.
	Toss(tag []byte, shares [][]byte) [32]byte
}

// Config describes one validator's part in one instance.
type Config struct {
	Committee *committee.Committee
	Self      int
	View      uint32
	Domain    wire.Domain
	// Coin is nil for the keyless coin, whose first round waits for Timer.
	Coin  Coin
	Timer time.Duration
	// Patience is how long to wait for each validator's PoST once a quorum's are delivered.
	Patience []time.Duration
}

// Instance is one run of the agreement.
type Instance struct {
	cfg Config
	out *outbox.Outbox

	broadcasts
	iterations map[uint32]*iteration
	current    uint32 // the latest iteration started, or 0
	open       uint32 // no iteration below it needs serving
	chosen     int    // whose set was decided, or -1

	sent, fresh []wire.Item
}

// New returns an instance that records items but sends none until it is [Instance.Run].
func New(cfg Config, out *outbox.Outbox) *Instance {
	n := cfg.Committee.Size()
	return &Instance{
		cfg: cfg, out: out, iterations: map[uint32]*iteration{}, open: 1, chosen: -1,
		broadcasts: broadcasts{posts: make([]postBroadcast, n), sets: make([]setBroadcast, n)},
	}
}

// Receive records a verified item. One that is too far ahead is dropped; its sender repeats it.
func (f *Instance) Receive(from int, it wire.Item) {
	if it.Iteration == 0 {
		f.recordBroadcast(from, it)
		return
	}
	if it.Iteration > f.current+iterationWindow {
		return
	}
	if at := f.iteration(it.Iteration); at != nil {
		at.record(f, from, it)
	}
}

// Restore takes back an item that this validator sent before a restart, in any order.
func (f *Instance) Restore(it wire.Item) {
	if it.Iteration > 0 {
		f.current = max(f.current, it.Iteration)
		at := f.iteration(it.Iteration)
		at.round = max(at.round, it.Round)
	}
	f.sent = append(f.sent, it)
	f.Receive(f.cfg.Self, it)
}

func (f *Instance) send(it wire.Item) {
	f.sent, f.fresh = append(f.sent, it), append(f.fresh, it)
	f.Receive(f.cfg.Self, it)
}

// Run applies every rule that can fire, and returns the new items to cast.
func (f *Instance) Run() []wire.Item {
	for before := -1; before != len(f.fresh); {
		before = len(f.fresh)
		f.runPoSTs()
		f.runSets()
		f.runIterations()
	}
	fresh := f.fresh
	f.fresh = nil
	return fresh
}

// Sent lists the items that others may still need.
func (f *Instance) Sent() []wire.Item { return slices.Clone(f.sent) }

// Result is the decided set of authors, once this validator holds their PoSTs.
func (f *Instance) Result() (committee.Set, bool) {
	set, ok := f.chosenSet()
	return set, ok && set.Minus(f.held).Empty()
}

func (f *Instance) chosenSet() (committee.Set, bool) {
	if f.chosen < 0 || !f.sets[f.chosen].delivered {
		return committee.Set{}, false
	}
	return f.sets[f.chosen].value, true
}

// Lacking lists the authors whose certified PoST some correct validator has, and this one needs.
func (f *Instance) Lacking() committee.Set {
	lacking, _ := f.chosenSet()
	for author := range f.posts {
		if f.posts[author].readies.Has(f.cfg.Self) {
			lacking.Add(author)
		}
	}
	return lacking.Minus(f.held)
}

// Progress says how far an instance is.
type Progress struct {
	Phase                         string
	PoSTsDelivered, SetsDelivered int
	Iteration, Round              uint32
}

// Progress reports the phase: "posts", "sets" or "voting".
func (f *Instance) Progress() Progress {
	p := Progress{Phase: "posts", PoSTsDelivered: f.delivered.Len(), SetsDelivered: f.acked.Len(), Iteration: f.current}
	if f.sets[f.cfg.Self].proposed {
		p.Phase = "sets"
	}
	if f.current > 0 {
		p.Phase = "voting"
		if at := f.iterations[f.current]; at != nil {
			p.Round = at.round
		}
	}
	return p
}
