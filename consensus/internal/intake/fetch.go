package intake

import (
	"maps"
	"slices"
	"time"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// fetchRate is how many bytes a second the accounts may have fetched, each its share. Searching and asking
// count as so many bytes too, so that what does not exist is not free.
const (
	fetchRate = 256 << 20
	stepCost  = 64
	askCost   = 1 << 10
)

// request is what has been asked about one missing ref.
type request struct {
	next  time.Time
	tries int
	// The last request was of this account, to so many peers.
	account, peers int
	// askers are the validators whose accounts have asked.
	askers committee.Set
}

type fetcher struct {
	// Trip is the time of a round trip to the peers, as far as it is known.
	Trip time.Duration
	// Syncing leaves to sync whatever it will bring, so that a slow link carries nothing twice.
	Syncing bool
	synced  []uint64 // what the last sync left out, by author
	// Stranded is set when a vertex below the horizon is missing, which may be invented, or when an
	// author's account is full of such vertices. Only the floor can help.
	Stranded bool

	pins                []pin
	pinned              map[wire.Ref][]*pin
	asked               map[wire.Ref]request
	nextPass, nextSweep time.Time
	passes, searches    uint64
	turn                uint64
}

func newFetcher(n int) fetcher {
	return fetcher{
		pins: make([]pin, n*int(reasons)+1), pinned: map[wire.Ref][]*pin{}, asked: map[wire.Ref]request{},
	}
}

func (in *Intake) retry() time.Duration { return max(in.cfg.Retry/2, in.Trip*3/2) }

func (in *Intake) charge(account int, bytes int64) {
	a := &in.accounts[account]
	if a.restsUntil.Before(in.out.Now) {
		a.restsUntil = in.out.Now
	}
	a.restsUntil = a.restsUntil.Add(time.Duration(float64(time.Second) * float64(bytes) / (fetchRate * in.share(account))))
}

// fetched charges a vertex to the account that asked for it or for its descendant, once for each peer that was asked.
func (in *Intake) fetched(e *entry) {
	if req, asked := in.asked[e.Ref]; asked {
		e.cause = req
		e.since = e.since.Add(-in.cfg.Grace) // its parents will not arrive unasked either
		delete(in.asked, e.Ref)
	}
	if e.cause.peers > 0 {
		in.charge(e.cause.account, e.Size()*int64(e.cause.peers))
	}
}

// Fetch asks for what has been missing for longer than the grace period: first from the peer that
// revealed it, then from others. Each account has requests, and so answers, of its own, and asks only for what
// it has room for. Where several lack one vertex, they take turns.
func (in *Intake) Fetch() {
	in.repay()
	now := in.out.Now
	idle := len(in.pinned) == 0 && !slices.ContainsFunc(in.accounts, func(a account) bool { return len(a.pending) > 0 })
	if idle {
		clear(in.asked)
		return
	}
	if !in.out.Reached(in.nextPass) {
		return
	}
	in.nextPass = now.Add(in.cfg.Grace / 2)
	in.out.Reached(in.nextPass)
	if !now.Before(in.nextSweep) {
		in.nextSweep = now.Add(in.cfg.Retry)
		maps.DeleteFunc(in.asked, func(_ wire.Ref, req request) bool { return now.Sub(req.next) > 4*in.cfg.Retry })
	}

	var order []int
	for i, a := range in.accounts {
		// A short rest is only a place in the order: passes are that far apart anyway.
		if a.restsUntil.Before(in.nextPass) {
			order = append(order, i)
		}
	}
	slices.SortStableFunc(order, func(a, b int) int { return in.accounts[a].restsUntil.Compare(in.accounts[b].restsUntil) })
	in.passes++
	for _, account := range order {
		in.searches++
		s := search{Intake: in, account: account}
		s.run()
		s.send()
	}
}
