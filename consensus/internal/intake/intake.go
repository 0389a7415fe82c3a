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

// Window is how many rounds above the highest quorum anything is kept. A node that is further
// behind syncs from the bottom up.
const Window = 64

// Config is the intake's limits and timers.
type Config struct {
	View uint32
	// Cap limits each account, in units of [wire.Vertex.Size].
	Cap int64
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
	stored  bool
}

type round struct {
	first   map[int]*wire.Vote // by author
	pending map[wire.Ref]*entry
	waiting map[wire.Ref][]*entry // children, by the parent that they lack
	certs   map[wire.Ref]*wire.Cert
}

// Intake feeds one view's DAG.
type Intake struct {
	// Equivocators are proven to have signed two vertices for one round.
	Equivocators committee.Set

	cfg  Config
	dag  *dag.DAG
	rule dag.Rule
	out  *outbox.Outbox

	rounds map[uint64]*round
	floor  uint64
	latest []*wire.Vote
	top    uint64
	ready  []*entry

	accounts []account
	fetcher
}

// New returns the intake for a view's DAG.
func New(cfg Config, d *dag.DAG, rule dag.Rule, out *outbox.Outbox) *Intake {
	n := d.Committee.Size()
	in := &Intake{
		cfg: cfg, dag: d, rule: rule, out: out, rounds: map[uint64]*round{}, floor: d.Floor(),
		latest: make([]*wire.Vote, n), accounts: make([]account, 2*n+1),
		fetcher: newFetcher(n),
	}
	d.Released = func(node *dag.Node) { in.accounts[node.Account].used -= node.Vertex.Size() }
	return in
}

func (in *Intake) round(r uint64) *round {
	at := in.rounds[r]
	if at == nil {
		at = &round{
			first: map[int]*wire.Vote{}, pending: map[wire.Ref]*entry{},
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
func (in *Intake) Covers(r uint64) bool {
	return r >= in.dag.Floor() && r <= in.dag.QuorumRound()+Window
}

// Latest is an author's signature on the highest vertex that it is known to have signed in this
// view, or nil.
func (in *Intake) Latest(author int) *wire.Vote { return in.latest[author] }

func (in *Intake) note(v *wire.Vertex) {
	if latest := in.latest[v.Author]; latest == nil || latest.Ref.Round < v.Round {
		in.latest[v.Author] = v.Vote()
	}
}

// Top is the highest round of any vertex taken in.
func (in *Intake) Top() uint64 { return in.top }

// Receive takes a valid vertex from a peer. Unasked, it takes only an author's first for a round.
func (in *Intake) Receive(from outbox.Peer, v *wire.Vertex) {
	in.note(v)
	if !in.Covers(v.Round) || in.dag.Holds(v.Ref) || in.pending(v.Ref) != nil {
		return
	}
	at := in.round(v.Round)
	unasked := in.witness(v) && !in.Equivocators.Has(v.Author)
	if !unasked && len(at.waiting[v.Ref]) == 0 && len(in.pinned[v.Ref]) == 0 && at.certs[v.Ref] == nil {
		return
	}
	if account, ok := in.findRoom(v); ok {
		e := &entry{Vertex: v, from: from, since: in.out.Now, account: account}
		in.admit(e)
		in.followUp(e)
	}
}

// Stored takes a vertex that is already stored: this validator's new one, or one found on disk.
func (in *Intake) Stored(v *wire.Vertex) {
	if !in.dag.Holds(v.Ref) {
		in.witness(v)
		in.admit(&entry{Vertex: v, since: in.out.Now, account: v.Author, stored: true})
	}
}

// Reinsert puts back a vertex that was in the DAG before a restart, parents first.
func (in *Intake) Reinsert(v *wire.Vertex) {
	in.witness(v)
	in.accounts[v.Author].used += v.Size()
	in.rule.Inserted(in.dag.Insert(v, v.Author))
}

// ReinsertDelivered is [Intake.Reinsert] for a delivered vertex, which needs no payload.
func (in *Intake) ReinsertDelivered(v *wire.Vertex) {
	in.witness(v)
	in.dag.InsertDelivered(v.Ref, v.Time)
}

// witness reports whether v is the first seen of its author and round, and keeps the proof if not.
func (in *Intake) witness(v *wire.Vertex) bool {
	in.note(v)
	at := in.round(v.Round)
	first := at.first[v.Author]
	if first == nil {
		at.first[v.Author] = v.Vote()
		return true
	}
	if first.Ref != v.Ref && in.Equivocators.Add(v.Author) {
		in.out.Keep(first)
		in.out.Keep(v.Vote())
	}
	return first.Ref == v.Ref
}

func (in *Intake) admit(e *entry) {
	in.top = max(in.top, e.Round)
	in.accounts[e.account].used += e.Size()
	in.accounts[e.account].pending.add(e)
	in.round(e.Round).pending[e.Ref] = e
	for _, p := range e.Parents {
		if !in.dag.Holds(p) {
			e.missing++
			at := in.round(p.Round)
			at.waiting[p] = append(at.waiting[p], e)
		}
	}
	if in.rule.Received(e.Vertex) {
		in.store(e)
	}
	if e.missing == 0 {
		in.ready = append(in.ready, e)
		in.drain()
	}
}

func (in *Intake) store(e *entry) {
	if !e.stored {
		e.stored = true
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
		if in.rule.Complete(e.Vertex) {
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
	delete(in.rounds[e.Round].pending, e.Ref)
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

// Collect follows a commit. Evidence for it is no longer wanted, and what has fallen below the floor
// is dropped, and no longer awaited as a parent.
func (in *Intake) Collect() {
	for validator := range in.latest {
		in.setPin(in.pinOf(ForEvidence, validator), pin{})
	}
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
