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
	ForEvidence
	reasons
)

// maxVisits bounds the search for what one account's vertices, or one pin, lack. It exceeds the
// longest chain of waiting vertices, so a search always finds something.
const maxVisits = 8192

type pin struct {
	refs    []wire.Ref
	account int
	from    outbox.Peer // empty to ask every peer at once
	since   time.Time
}

// request is what has been asked about one missing ref.
type request struct {
	next  time.Time
	tries int
}

type fetcher struct {
	pins     []pin
	pinned   map[wire.Ref][]*pin
	asked    map[wire.Ref]request
	nextPass time.Time
}

func newFetcher(n int) fetcher {
	return fetcher{
		pins: make([]pin, n*int(reasons)+1), pinned: map[wire.Ref][]*pin{}, asked: map[wire.Ref]request{},
	}
}

// Pin has refs and their history fetched, on a validator's account. It is ignored while that
// validator's last pin is unmet, or else anyone could cancel a fetch by replaying an old message.
// Evidence gives way in time: it may name a liar's vertex that never enters the DAG.
func (in *Intake) Pin(why Reason, validator int, from outbox.Peer, refs []wire.Ref) {
	account := validator
	if why == ForEvidence {
		account += in.dag.Committee.Size()
	}
	p := in.pinOf(why, validator)
	stale := why == ForEvidence && in.out.Now.Sub(p.since) > 2*in.cfg.Retry
	if stale || !slices.ContainsFunc(p.refs, func(r wire.Ref) bool { return !in.dag.Holds(r) }) {
		in.setPin(p, pin{refs, account, from, in.out.Now})
	}
}

func (in *Intake) pinOf(why Reason, validator int) *pin {
	return &in.pins[validator*int(reasons)+int(why)]
}

// PinDecision has a decision's history fetched from all peers.
func (in *Intake) PinDecision(refs []wire.Ref) {
	in.setPin(&in.pins[len(in.pins)-1], pin{refs, len(in.accounts) - 1, "", in.out.Now})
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

// followUp asks at once for the parents of a fetched vertex: they will not arrive unasked either.
func (in *Intake) followUp(e *entry) {
	if _, fetched := in.asked[e.Ref]; !fetched || e.missing == 0 {
		return
	}
	var b batches
	for _, p := range e.Parents {
		if _, asked := in.asked[p]; !asked && !in.dag.Holds(p) && in.pending(p) == nil {
			in.asked[p] = request{in.out.Now.Add(in.cfg.Retry / 2), 1}
			b.add(e.from, p, false)
		}
	}
	b.send(in)
}

// Fetch asks for what has been missing for longer than the grace period: first from the peer that
// revealed it, then from everyone. Each account has its own share, so liars cannot crowd one out.
func (in *Intake) Fetch() {
	idle := len(in.pinned) == 0 && !slices.ContainsFunc(in.accounts, func(a account) bool { return len(a.pending) > 0 })
	if idle {
		clear(in.asked)
		return
	}
	if !in.out.Reached(in.nextPass) {
		return
	}
	in.nextPass = in.out.Now.Add(in.cfg.Grace / 2)
	in.out.Reached(in.nextPass)

	p := pass{Intake: in, still: map[wire.Ref]request{}}
	overdue := in.out.Now.Add(-in.cfg.Grace)
	for _, a := range in.accounts {
		p.begin()
		for _, e := range a.pending {
			if !e.since.After(overdue) && e.missing > 0 {
				p.search(e.from, e.Parents)
			}
		}
	}
	for i := range in.pins {
		pin := &in.pins[i]
		if slices.ContainsFunc(pin.refs, in.dag.Holds) {
			in.setPin(pin, *pin)
		}
		if len(pin.refs) > 0 && !pin.since.After(overdue) {
			p.begin()
			p.search(pin.from, pin.refs)
		}
	}
	in.asked = p.still
	p.batches.send(in)
}

// pass is one search for missing vertices.
type pass struct {
	*Intake
	still   map[wire.Ref]request
	batches batches
	visited map[wire.Ref]bool
	found   int
}

func (p *pass) begin() { p.visited, p.found = nil, 0 }

func (p *pass) search(from outbox.Peer, refs []wire.Ref) {
	for _, r := range refs {
		if p.found >= wire.MaxFetchRefs || len(p.visited) >= maxVisits {
			return
		}
		if p.visited[r] || p.dag.Holds(r) || !p.Covers(r.Round) {
			continue
		}
		if p.visited == nil {
			p.visited = map[wire.Ref]bool{}
		}
		p.visited[r] = true
		if e := p.pending(r); e != nil && e.missing > 0 {
			p.search(from, e.Parents)
		} else {
			p.ask(from, r, e != nil)
		}
	}
}

func (p *pass) ask(from outbox.Peer, r wire.Ref, certOnly bool) {
	p.found++
	if _, done := p.still[r]; done {
		return
	}
	req := p.asked[r]
	if !p.out.Now.Before(req.next) {
		if req.tries > 0 {
			from = ""
		}
		p.batches.add(from, r, certOnly)
		req = request{p.out.Now.Add(p.cfg.Retry / 2 << min(req.tries, 2)), req.tries + 1}
	}
	p.still[r] = req
}

type batch struct {
	to outbox.Peer
	wire.Fetch
}

type batches []*batch

func (bs *batches) add(to outbox.Peer, r wire.Ref, certOnly bool) {
	i := slices.IndexFunc(*bs, func(b *batch) bool { return b.to == to && len(b.Vertices)+len(b.Certs) < wire.MaxFetchRefs })
	if i < 0 {
		i, *bs = len(*bs), append(*bs, &batch{to: to})
	}
	if b := (*bs)[i]; certOnly {
		b.Certs = append(b.Certs, r)
	} else {
		b.Vertices = append(b.Vertices, r)
	}
}

func (bs batches) send(in *Intake) {
	for _, b := range bs {
		b.View = in.cfg.View
		slices.SortFunc(b.Vertices, wire.Ref.Compare)
		if b.to == "" {
			in.out.Send(outbox.AllPeers, &b.Fetch)
		} else {
			in.out.SendTo(b.to, &b.Fetch)
		}
	}
}
