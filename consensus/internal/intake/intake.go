// Package intake stands between the network and the DAG. It holds vertices until their parents
// arrive, fetches what is missing, and charges all that it keeps to some validator's capped account.
package intake

import (
	"maps"
	"slices"
	"time"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/dag"
	"github.com/lifefin/lifefin/consensus/internal/outbox"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// near is how many rounds above the highest quorum a vertex arrives when nothing is wrong.
const near = 2

// window is how many rounds above the highest quorum anything is kept. It is wide, so that a validator
// that catches up has the present waiting for it. But a round can hold n² echoes, and takes longer with them.
func window(n int) uint64 { return uint64(min(max(1<<20/(n*n), 64), maxPending)) }

// Config is the intake's limits and timers.
type Config struct {
	View uint32
	Self int
	// Cap limits each account, and MaxVertex each vertex, in units of [wire.Vertex.Size].
	Cap, MaxVertex int64
	// Born holds the time of each author's first vertex here, or 0. The views share it.
	Born []int64
	// Grace is how long a missing vertex may take to arrive unasked; Retry paces later requests.
	Grace, Retry time.Duration
}

// entry is a vertex that waits for parents, or for its certificate.
type entry struct {
	*wire.Vertex
	from    outbox.Peer
	since   time.Time
	account int
	missing int
	// depth counts the vertices in a row, down to this one, that came after a child.
	depth uint64
	// citer is who cited it, or the top of the chain that it is in. cause is the request that it came for, if any.
	citer           int
	cause           request
	offered, stored bool
	// searched is the last search that came here, and seenTo the last pass that asked for all that it lacks.
	searched, seenTo uint64
}

type round struct {
	first     map[int]*wire.Vote // by author, of those whose history is here
	forked    bool               // some author has a second
	waitingBy map[int]int
	brought   map[citation]bool
	pending   map[wire.Ref]*entry
	waiting   map[wire.Ref][]*entry // children, by the parent that they lack
	certs     map[wire.Ref]*wire.Cert
}

// Intake feeds one view's DAG.
type Intake struct {
	// Equivocators are proven to have signed two vertices for one round.
	Equivocators committee.Set
	// Witnessed, if set, is told of each new vertex whose history is here, before anything is signed for it.
	Witnessed func(*wire.Vote)
	// Doubting takes a vertex of this validator's own only if someone cites it or vouches for it.
	Doubting bool

	cfg  Config
	dag  *dag.DAG
	rule dag.Rule
	out  *outbox.Outbox

	rounds        map[uint64]*round
	floor, window uint64
	latest        []*wire.Vote
	top           uint64
	ready         []*entry

	accounts []account
	debts
	fetcher
}

// New returns the intake for a view's DAG.
func New(cfg Config, d *dag.DAG, rule dag.Rule, out *outbox.Outbox) *Intake {
	n := d.Committee.Size()
	in := &Intake{
		cfg: cfg, dag: d, rule: rule, out: out, rounds: map[uint64]*round{}, floor: d.Floor(), window: window(n),
		latest: make([]*wire.Vote, n), accounts: make([]account, 2*n+1),
		fetcher: newFetcher(n), debts: debts{owed: make([]int64, n)},
	}
	d.Released = func(node *dag.Node) { in.accounts[node.Account].used -= node.Vertex.Size() }
	return in
}

func (in *Intake) round(r uint64) *round {
	at := in.rounds[r]
	if at == nil {
		at = &round{
			first: map[int]*wire.Vote{}, waitingBy: map[int]int{}, pending: map[wire.Ref]*entry{},
			waiting: map[wire.Ref][]*entry{}, certs: map[wire.Ref]*wire.Cert{},
		}
		in.rounds[r] = at
	}
	return at
}

func (in *Intake) pending(r wire.Ref) *entry {
	if at := in.rounds[r.Round]; at != nil {
		return at.pending[r]
	}
	return nil
}

// Covers reports whether messages about a round are worth keeping.
func (in *Intake) Covers(r uint64) bool { return r >= in.dag.Floor() && r <= in.Ceiling() }

// Ceiling is the highest round that is kept.
func (in *Intake) Ceiling() uint64 { return in.dag.QuorumRound() + in.window }

// Top is the highest round of any vertex that was taken in near the DAG's top.
func (in *Intake) Top() uint64 { return in.top }

// Receive takes a valid vertex from a peer. Unasked, it takes only an author's first for a round.
func (in *Intake) Receive(from outbox.Peer, v *wire.Vertex) {
	if !in.Covers(v.Round) || in.dag.Holds(v.Ref) || in.pending(v.Ref) != nil {
		return
	}
	e, at := &entry{Vertex: v, from: from, since: in.out.Now, citer: v.Author}, in.round(v.Round)
	for _, child := range at.waiting[v.Ref] {
		if child.depth >= e.depth {
			e.depth, e.citer = child.depth+1, child.Author
			if child.Author == v.Author {
				e.citer, e.cause = child.citer, child.cause
			}
		}
	}
	in.fetched(e)
	pins := in.pinned[v.Ref]
	// Anyone can replay a tip or a certificate.
	vouched := e.depth > 0 || slices.ContainsFunc(pins, func(p *pin) bool { return p.account >= len(in.latest) })
	switch {
	case vouched:
	case in.foreign(v), v.Author == in.cfg.Self && in.Doubting:
		return
	case len(pins) > 0, at.certs[v.Ref] != nil:
	case in.holdsAll(v.Parents):
		if in.rival(v) || !in.witness(v) {
			return
		}
	case in.contested(v.Ref):
		return
	}
	if len(pins) > 0 {
		e.depth = max(e.depth, 1)
	}
	var ok bool
	if e.account, ok = in.findRoom(v); ok {
		in.admit(e)
	} else if tip := in.dag.Tip(v.Author); tip != nil && tip.Vertex != nil && tip.Round < in.dag.Horizon() {
		in.Stranded = true
	}
}

// Stored takes this validator's own vertex, which is already stored.
func (in *Intake) Stored(v *wire.Vertex) {
	if !in.dag.Holds(v.Ref) && in.pending(v.Ref) == nil {
		in.admit(&entry{Vertex: v, since: in.out.Now, account: v.Author, stored: true})
	}
}

// ReinsertDelivered puts back a vertex that was delivered before a restart. It needs no payload.
func (in *Intake) ReinsertDelivered(v *wire.Vertex) {
	in.witness(v)
	in.dag.InsertDelivered(v.Ref, v.Time)
}

func (in *Intake) admit(e *entry) {
	if len(e.from)*len(in.accounts[e.account].pending) > senderBytes {
		e.from = ""
	}
	in.accounts[e.account].used += e.Size()
	in.accounts[e.account].pending.add(e)
	here := in.round(e.Round)
	here.pending[e.Ref] = e
	here.waitingBy[e.Author]++
	for _, p := range e.Parents {
		if !in.dag.Holds(p) {
			e.missing++
			at := in.round(p.Round)
			at.waiting[p] = append(at.waiting[p], e)
		}
	}
	// The rule may have it stored, so it must not see a whole window of vertices that never complete.
	if e.Round <= in.dag.QuorumRound()+near && (e.stored || e.Author != in.cfg.Self) {
		in.offer(e)
	}
	if e.missing == 0 {
		in.ready = append(in.ready, e)
		in.drain()
	}
}

func (in *Intake) offer(e *entry) {
	if e.offered {
		return
	}
	e.offered, in.top = true, max(in.top, e.Round)
	if in.rule.Received(e.Vertex) {
		in.store(e)
	}
}

func (in *Intake) store(e *entry) {
	if !e.stored {
		e.stored = true
		in.noteStored(e)
		in.out.Keep(e.Vertex)
	}
}

// Certify takes a vertex's certificate, whether or not the vertex is here.
func (in *Intake) Certify(c *wire.Cert) {
	if !in.rule.Certifies() || !in.Covers(c.Ref.Round) || in.dag.Holds(c.Ref) {
		return
	}
	in.round(c.Ref.Round).certs[c.Ref] = c
	if e := in.pending(c.Ref); e != nil && e.missing == 0 {
		in.ready = append(in.ready, e)
		in.drain()
	}
}

// Revisit offers the rule again every waiting vertex that has its parents, after a silence.
func (in *Intake) Revisit() {
	for _, a := range in.accounts {
		for _, e := range a.pending {
			if e.missing == 0 {
				in.ready = append(in.ready, e)
			}
		}
	}
	in.drain()
}

// drain inserts the vertices that have all their parents, and those that then do.
func (in *Intake) drain() {
	for i := 0; i < len(in.ready); i++ {
		e := in.ready[i]
		at := in.round(e.Round)
		if in.rival(e.Vertex) {
			in.drop(e)
			continue
		}
		in.witness(e.Vertex)
		if in.offer(e); in.rule.Complete(e.Vertex) {
			in.store(e)
		}
		if in.rule.Certifies() {
			cert := at.certs[e.Ref]
			if cert == nil {
				continue
			}
			in.out.Keep(cert)
			delete(at.certs, e.Ref)
		}
		in.store(e)
		in.unlist(e)
		in.rule.Inserted(in.dag.Insert(e.Vertex, e.account))
		in.satisfy(at, e.Ref)
	}
	clear(in.ready)
	in.ready = in.ready[:0]
}

func (in *Intake) satisfy(at *round, parent wire.Ref) {
	for _, child := range at.waiting[parent] {
		if child.missing--; child.missing == 0 && child.Round >= in.dag.Floor() {
			in.ready = append(in.ready, child)
		}
	}
	delete(at.waiting, parent)
}

func (in *Intake) unlist(e *entry) {
	at := in.rounds[e.Round]
	delete(at.pending, e.Ref)
	at.waitingBy[e.Author]--
	in.accounts[e.account].pending.remove(e)
}

// drop forgets a waiting vertex. If it matters, a child will have it fetched again.
func (in *Intake) drop(e *entry) {
	in.unlist(e)
	in.accounts[e.account].used -= e.Size()
	for _, p := range e.Parents {
		at := in.rounds[p.Round]
		if p.Round < in.dag.Floor() || at == nil {
			continue
		}
		if at.waiting[p] = slices.DeleteFunc(at.waiting[p], func(c *entry) bool { return c == e }); len(at.waiting[p]) == 0 {
			delete(at.waiting, p)
		}
	}
}

// Collect drops what has fallen below the floor, and no longer awaits it as a parent.
func (in *Intake) Collect() {
	for ; in.floor < in.dag.Floor(); in.floor++ {
		at := in.rounds[in.floor]
		if at == nil {
			continue
		}
		for _, r := range slices.SortedFunc(maps.Keys(at.pending), wire.Ref.Compare) {
			in.drop(at.pending[r])
		}
		for _, r := range slices.SortedFunc(maps.Keys(at.waiting), wire.Ref.Compare) {
			in.satisfy(at, r)
		}
		delete(in.rounds, in.floor)
	}
	in.drain()
}
