package intake

import (
	"slices"

	"github.com/lifefin/lifefin/consensus/internal/outbox"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

const (
	// maxSteps bounds one search. It goes depth first from the lowest vertex, so it finds something before that.
	maxSteps = 1 << 17
	// maxRequests limits one account's requests in a pass.
	maxRequests = 4
	// chainGrowth is how many more ancestors are asked for than have had to be fetched so far. A hidden
	// history then takes a few round trips, and not one for each vertex.
	chainGrowth = 8
	// Retries go to ever more peers, up to maxFanout, since each may send a full answer.
	minFanout, maxFanout = 2, 16
)

// search finds what one account lacks.
type search struct {
	*Intake
	account int
	steps   int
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
		if !e.since.After(overdue) {
			s.descend(e.from, e)
		}
	}
}

// descend reports whether all that e lacks is seen to, in which case the other accounts need not look again.
func (s *search) descend(from outbox.Peer, e *entry) bool {
	if e.missing > 0 && e.seenTo != s.passes && e.searched != s.searches {
		if e.searched = s.searches; s.visit(from, e.Parents, e.depth) {
			e.seenTo = s.passes
		}
	}
	return e.missing == 0 || e.seenTo == s.passes
}

func (s *search) visit(from outbox.Peer, refs []wire.Ref, depth uint64) bool {
	seenTo := true
	for _, r := range refs {
		if s.steps >= maxSteps {
			return false
		}
		if s.steps++; !s.Covers(r.Round) {
			continue
		}
		if e := s.pending(r); e != nil {
			seenTo = s.descend(from, e) && seenTo
			if s.rule.Certifies() && s.rounds[r.Round].certs[r] == nil {
				seenTo = s.ask(from, r, 0, true) && seenTo
			}
		} else if !s.dag.Holds(r) {
			seenTo = s.ask(from, r, depth, false) && seenTo
		}
	}
	return seenTo
}

// ask reports whether r is on its way, or false if this account cannot ask for it.
func (s *search) ask(from outbox.Peer, r wire.Ref, depth uint64, certOnly bool) bool {
	s.Stranded = s.Stranded || r.Round < s.dag.Horizon()
	req := s.asked[r]
	if s.out.Now.Before(req.next) || !certOnly && s.leftToSync(r) {
		return true
	}
	n := s.dag.Committee.Size()
	if req.askers.Has(s.account%n) && s.out.Now.Before(req.next.Add(s.cfg.Grace/2)) {
		return false // for one pass, the retry is left to an account that has not had a turn
	}
	if _, ok := s.room(s.account, r, s.cfg.MaxVertex); !ok && !certOnly {
		return false
	}
	want := batch{to: from, Fetch: wire.Fetch{View: s.cfg.View}}
	if req.tries > 0 || from == "" {
		want.to, want.fanout = "", min(minFanout<<min(max(req.tries-1, 0)/2, 8), maxFanout)
	}
	// What lies below an author's tip is here, unless it has a second chain.
	depth *= chainGrowth
	if tip := s.dag.Tip(r.Author); tip != nil && tip.Round < r.Round && !s.Equivocators.Has(r.Author) {
		depth = min(depth, r.Round-tip.Round-1)
	}
	b := s.batch(want, depth > 0)
	switch {
	case b == nil:
		return false
	case certOnly:
		b.Certs = append(b.Certs, r)
	default:
		b.Vertices = append(b.Vertices, r)
	}
	if depth > 0 {
		// An equivocator's vertices may be hidden between those that are here.
		b.Depth, b.Chains = max(b.Depth, depth), b.Chains.Union(s.Equivocators)
		b.Chains.Add(r.Author)
	}
	req.next = s.out.Now.Add(max(s.cfg.Retry/2<<min(req.tries, 2), s.retry()))
	req.tries, req.account, req.peers = req.tries+1, s.account, max(1, min(want.fanout, n-1))
	req.askers.Add(s.account % n)
	s.asked[r] = req
	return true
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
	s.batches = append(s.batches, new(want))
	return s.batches[len(s.batches)-1]
}

func (s *search) send() {
	cost := s.steps * stepCost
	for _, b := range s.batches {
		cost += (len(b.Vertices) + len(b.Certs)) * askCost
		slices.SortFunc(b.Vertices, wire.Ref.Compare)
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
	if len(s.batches) > 0 || s.steps > wire.MaxFetchRefs {
		s.charge(s.account, int64(cost))
	}
}
