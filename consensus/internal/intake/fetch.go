package intake

import (
	"cmp"
	"slices"
	"time"

	"github.com/lifefin/lifefin/consensus/internal/outbox"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

const (
	// maxVisits bounds the search for what one account lacks. It exceeds the longest chain of waiting
	// vertices, so a search always finds something.
	maxVisits = 1 << 15
	// maxRequests limits one account's requests in a pass.
	maxRequests = 4
	// fetchRate is how many bytes a second the accounts may have fetched, each its share.
	fetchRate = 256 << 20
	// chainGrowth is how many more ancestors are asked for than have had to be fetched so far. A hidden
	// history then takes a few round trips, and not one for each vertex.
	chainGrowth = 8
	// Retries go to ever more peers, up to maxFanout, since each may send a full answer.
	minFanout, maxFanout = 4, 16
)

// request is what has been asked about one missing ref.
type request struct {
	next    time.Time
	tries   int
	account int
}

type fetcher struct {
	// Trip is the time of a round trip to the peers, as far as it is known.
	Trip time.Duration
	// Stranded reports that a vertex below the horizon is missing. It may be invented.
	Stranded bool

	pins     []pin
	pinned   map[wire.Ref][]*pin
	asked    map[wire.Ref]request
	nextPass time.Time
	turn     uint64
}

func newFetcher(n int) fetcher {
	return fetcher{
		pins: make([]pin, n*int(reasons)+1), pinned: map[wire.Ref][]*pin{}, asked: map[wire.Ref]request{},
	}
}

func (in *Intake) retry() time.Duration { return max(in.cfg.Retry/2, in.Trip*3/2) }

// fetched charges an answer to the account that asked for it, and reports whether one did.
func (in *Intake) fetched(v *wire.Vertex) bool {
	req, asked := in.asked[v.Ref]
	if asked && req.tries > 0 {
		a := &in.accounts[req.account]
		if a.restsUntil.Before(in.out.Now) {
			a.restsUntil = in.out.Now
		}
		a.restsUntil = a.restsUntil.Add(time.Duration(float64(time.Second) * float64(v.Size()) / (fetchRate * in.share(req.account))))
		delete(in.asked, v.Ref)
	}
	return asked
}

// Fetch asks for what has been missing for longer than the grace period: first from the peer that
// revealed it, then from others. Each account has requests, and so answers, of its own, and asks only for what
// it has room for. Where several lack one vertex, the one that was served longest ago asks.
func (in *Intake) Fetch() {
	in.repay()
	idle := len(in.pinned) == 0 && !slices.ContainsFunc(in.accounts, func(a account) bool { return len(a.pending) > 0 })
	if idle {
		clear(in.asked)
		in.Stranded = false
		return
	}
	if !in.out.Reached(in.nextPass) {
		return
	}
	in.nextPass = in.out.Now.Add(in.cfg.Grace / 2)
	in.out.Reached(in.nextPass)

	order := make([]int, len(in.accounts))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return in.accounts[a].restsUntil.Compare(in.accounts[b].restsUntil) })
	still := map[wire.Ref]request{}
	in.Stranded = false
	for _, account := range order {
		s := search{Intake: in, account: account, still: still}
		s.run()
		s.send()
	}
	in.asked = still
}

// search finds what one account lacks.
type search struct {
	*Intake
	account int
	still   map[wire.Ref]request
	visited map[wire.Ref]bool
	missing int
	batches []*batch
}

// batch is one request, to a peer or else to the next few in turn.
type batch struct {
	to     outbox.Peer
	fanout int
	wire.Fetch
}

func (s *search) run() {
	overdue := s.out.Now.Add(-s.cfg.Grace)
	pins := s.pinsOf(s.account)
	for i := range pins {
		p := &pins[i]
		if slices.ContainsFunc(p.refs, s.dag.Holds) {
			s.setPin(p, *p)
		}
		if !p.since.After(overdue) {
			s.visit(p.from, p.refs, 0)
		}
	}
	for _, e := range s.accounts[s.account].pending {
		if !e.since.After(overdue) && e.missing > 0 {
			s.visit(e.from, e.Parents, e.depth)
		}
	}
}

func (s *search) visit(from outbox.Peer, refs []wire.Ref, depth uint64) {
	for _, r := range refs {
		if s.missing >= maxPending || len(s.visited) >= maxVisits {
			return
		}
		if s.visited[r] || s.dag.Holds(r) || !s.Covers(r.Round) {
			continue
		}
		if s.visited == nil {
			s.visited = map[wire.Ref]bool{}
		}
		s.visited[r] = true
		e := s.pending(r)
		if e == nil {
			s.ask(from, r, depth, false)
			continue
		}
		// The lowest come first, since they are what the rest waits for.
		if e.missing > 0 {
			s.visit(from, e.Parents, e.depth)
		}
		if s.rule.Certifies() && s.rounds[r.Round].certs[r] == nil {
			s.ask(from, r, 0, true)
		}
	}
}

func (s *search) ask(from outbox.Peer, r wire.Ref, depth uint64, certOnly bool) {
	s.missing++
	s.Stranded = s.Stranded || r.Round < s.dag.Horizon()
	req, seen := s.still[r]
	if !seen {
		req = s.asked[r]
	}
	if s.still[r] = req; s.out.Now.Before(req.next) {
		return
	}
	if !certOnly {
		// A short rest is only a place in the order: passes are that far apart anyway.
		if _, ok := s.room(s.account, r, s.cfg.MaxVertex); !ok || s.accounts[s.account].restsUntil.After(s.nextPass) {
			return
		}
	}
	want := batch{to: from, Fetch: wire.Fetch{View: s.cfg.View}}
	if req.tries > 0 || from == "" {
		want.to, want.fanout = "", min(minFanout<<min(req.tries/2, 8), maxFanout)
	}
	b := s.batch(want, depth > 0)
	switch {
	case b == nil:
		return
	case certOnly:
		b.Certs = append(b.Certs, r)
	default:
		b.Vertices = append(b.Vertices, r)
	}
	if depth > 0 {
		// An equivocator's vertices may be hidden between those that are here.
		b.Depth, b.Chains = max(b.Depth, chainGrowth*depth), b.Chains.Union(s.Equivocators)
		b.Chains.Add(r.Author)
	}
	s.still[r] = request{s.out.Now.Add(max(s.cfg.Retry/2<<min(req.tries, 2), s.retry())), req.tries + 1, s.account}
}

// batch returns a request like want that has room, or nil if the account has made its last.
func (s *search) batch(want batch, deep bool) *batch {
	for _, b := range s.batches {
		if b.to == want.to && (b.Depth > 0) == deep && len(b.Vertices)+len(b.Certs) < wire.MaxFetchRefs {
			b.fanout = max(b.fanout, want.fanout)
			return b
		}
	}
	if len(s.batches) == maxRequests {
		return nil
	}
	s.batches = append(s.batches, &want)
	return &want
}

func (s *search) send() {
	for _, b := range s.batches {
		slices.SortFunc(b.Vertices, func(x, y wire.Ref) int { return cmp.Compare(x.Round, y.Round) })
		switch {
		case b.to != "":
			s.out.SendTo(b.to, &b.Fetch)
		case b.fanout+1 >= s.dag.Committee.Size():
			s.out.Send(outbox.AllPeers, &b.Fetch)
		default:
			for range b.fanout {
				s.out.SendInTurn(&s.turn, &b.Fetch)
			}
		}
	}
}

// Have gives, for each author, the round up to which a sync from the highest quorum on would bring
// nothing of use. So a page is not filled with what waits here already, or would be refused.
func (in *Intake) Have() []uint64 {
	have, from := in.dag.Rounds(), in.dag.QuorumRound()
	for author := range have {
		for _, e := range in.accounts[author].pending {
			own, _ := e.Parent(author)
			certified := !in.rule.Certifies() || in.rounds[e.Round].certs[e.Ref] != nil
			if e.Author == author && certified && (own.Round <= have[author] || own.Round < from) {
				have[author] = max(have[author], e.Round)
			}
		}
		if _, ok := in.room(author, wire.Ref{Round: max(have[author], from) + 1, Author: author}, in.cfg.MaxVertex); !ok {
			have[author] = wire.MaxRound
		}
	}
	return have
}
