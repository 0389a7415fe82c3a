package blocksync

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci/internal/exchange"
	"github.com/lifefin/lifefin/consensus"
)

const (
	// The follower holds at most maxRuns runs, of maxSpan blocks and runBytes each, whatever the app's
	// speed. Only the next block may be longer, once its certificate has shown how long.
	maxRuns  = 8
	maxSpan  = maxPieces
	runBytes = 4 << 20
	// A run has at most nearSpan blocks for each nearLatency that its peer takes, so that a round trip
	// brings many more than the chain makes in one.
	nearSpan, nearLatency = 32, 250 * time.Millisecond

	// stuckAfter is how long a validator leaves a height to its engine and the precommits, which are the
	// cheaper source.
	stuckAfter = 200 * time.Millisecond
	// The follower looks again after busyPause while it waits for a peer or the executor, else idlePause.
	busyPause, idlePause = 10 * time.Millisecond, 100 * time.Millisecond
	// While no peer is ahead, it is woken by their claims, and else only after quietPause.
	quietPause = time.Second
	// warnInterval is how often it says that no peer has the next block any more.
	warnInterval = 30 * time.Second
)

// run is a stretch of heights that is being fetched, or waits for the executor.
type run struct {
	order
	started time.Time
	cancel  context.CancelFunc
	// downloads is nil until the fetch has ended, after took. It then holds first to last.
	downloads []*download
	took      time.Duration
}

type outcome struct {
	run       *run
	downloads []*download
	err       error
}

// follower is the state of the one goroutine that plans fetches and hands on their blocks.
type follower struct {
	*Syncer
	group    *sync.WaitGroup
	outcomes chan outcome

	// runs ascend, and do not overlap. span is the number of blocks that should fill a packet.
	runs []*run
	span int64
	head
	active bool
	// verified is the time at which a block was last verified, and blockTime that block's own.
	verified, blockTime time.Time
	warned              time.Time
}

// head is what is known of the first uncertified height.
type head struct {
	height int64
	// claimed is when a peer was first seen to have it, and handed when the executor last took it.
	claimed, handed time.Time
	// budget is what its block needs, if that is beyond runBytes.
	budget int64
	// handovers counts the peers that were too slow with it.
	handovers int
}

func (f *follower) follow(ctx context.Context) {
	for {
		at, peers := f.Chain.Position(), f.Exchange.Peers()
		f.advance(at.Certified + 1)
		var next Certified
		var out chan<- Certified
		if set := f.Chain.Validators(f.height); set != nil && f.needed(at, peers) {
			if d := f.next(); d != nil && time.Since(f.handed) >= busyPause {
				next, out = Certified{d.block, d.certificate}, f.blocks
			}
			f.handOver()
			f.plan(ctx, at)
		} else {
			f.discard(func(*run) bool { return true })
		}
		f.judge(at, peers, out != nil)

		pause := quietPause
		if len(f.runs) > 0 && out == nil {
			pause = busyPause
		} else if slices.ContainsFunc(peers, func(p exchange.Peer) bool { return p.Tip >= f.height }) {
			pause = idlePause
		}
		select {
		case <-ctx.Done():
			return
		case out <- next:
			f.handed = time.Now()
		case o := <-f.outcomes:
			f.settle(o)
		case <-f.moved:
		case <-f.Exchange.Claims():
		case <-time.After(pause):
		}
	}
}

// advance lets go of everything below a height.
func (f *follower) advance(height int64) {
	if height == f.height {
		return
	}
	f.head = head{height: height}
	f.discard(func(r *run) bool { return r.last < height })
	if len(f.runs) > 0 && f.runs[0].downloads != nil {
		r := f.runs[0]
		clear(r.downloads[:max(0, height-r.first)])
	}
}

func (f *follower) discard(unwanted func(*run) bool) {
	f.runs = slices.DeleteFunc(f.runs, func(r *run) bool {
		if !unwanted(r) {
			return false
		}
		r.cancel()
		return true
	})
}

// needed reports whether to fetch: always without an engine, and with one from when it is stuck until it
// supplies blocks near the tip again.
func (f *follower) needed(at Position, peers []exchange.Peer) bool {
	ahead := slices.ContainsFunc(peers, func(p exchange.Peer) bool { return p.Has(f.height) })
	if ahead && f.claimed.IsZero() {
		f.claimed = time.Now()
	}
	far := f.proven.Load()-at.Certified > at.Slack
	switch {
	case !ahead:
		f.warnIfPruned(peers)
		f.active = f.active && len(f.runs) > 0
	case !at.Ordering || far:
		f.active = true
	case at.Supplied && f.height > at.Saved:
		f.active = false
	case time.Since(f.claimed) >= stuckAfter:
		f.active = true
	}
	return f.active
}

func (f *follower) warnIfPruned(peers []exchange.Peer) {
	i := slices.IndexFunc(peers, func(p exchange.Peer) bool { return p.Base > f.height })
	if i >= 0 && f.proven.Load() >= f.height && time.Since(f.warned) > warnInterval {
		f.warned = time.Now()
		f.Logger.Error("no peer has the next block any more: add a peer that keeps it, or empty this node and its app and use state sync",
			"height", f.height, "peer", peers[i].ID, "its_earliest_height", peers[i].Base)
	}
}

// next verifies the first uncertified height if it has come, and returns it if the block is needed.
func (f *follower) next() *download {
	if len(f.runs) == 0 || f.runs[0].first > f.height || f.runs[0].downloads == nil {
		return nil
	}
	r := f.runs[0]
	d := r.downloads[f.height-r.first]
	if d.certificate == nil {
		set := f.Chain.Validators(f.height)
		if set == nil {
			return nil
		}
		if err := d.verify(f.ChainID, set); err != nil {
			f.fail(r, fmt.Errorf("block %d: %w", f.height, err))
			return nil
		}
		f.verified, f.blockTime = time.Now(), d.header.Time
		if f.height == r.last && (d.whole() || f.height <= r.saved) {
			f.Exchange.Served(r.peer, r.took)
		}
	}
	if f.Chain.Offer(d.certificate, d.header) {
		return nil
	}
	if d.block == nil {
		// Another peer's certificate may be longer than this one.
		f.budget = int64(d.certificate.BlockID.PartSetHeader.Total)*int64(types.BlockPartSizeBytes) + exchange.MaxPacketBytes
		f.discard(func(other *run) bool { return other == r })
		return nil
	}
	return d
}

// fail discards a run, and all the others from its peer if that is dropped.
func (f *follower) fail(r *run, err error) {
	dropped := f.blame(r.peer, err)
	f.discard(func(other *run) bool { return other == r || (dropped && other.peer == r.peer) })
}

func (f *follower) settle(o outcome) {
	r := o.run
	switch {
	case !slices.Contains(f.runs, r):
	case o.err != nil:
		f.fail(r, o.err)
	default:
		r.downloads, r.took, r.last = o.downloads, time.Since(r.started), r.first+int64(len(o.downloads))-1
		var bytes int64
		for _, d := range r.downloads {
			bytes += max(d.size(), d.Length)
		}
		f.span = min(max(1, exchange.MaxPacketBytes*int64(len(r.downloads))/bytes), maxSpan)
		f.discard(func(r *run) bool { return r.last < f.height })
	}
}

// handOver takes the next block from a peer that is much slower with it than another should be, so that
// no peer can hold up the rest. The wait doubles each time, in case it is the block that is slow.
func (f *follower) handOver() {
	if len(f.runs) == 0 || f.runs[0].first > f.height || f.runs[0].downloads != nil {
		return
	}
	r := f.runs[0]
	for _, p := range f.Exchange.Peers() {
		if p.ID == r.peer || p.Resting || !p.Has(f.height) {
			continue
		}
		if took := time.Since(r.started); took > (3*p.Latency+busyPause)<<min(f.handovers, 16) {
			f.handovers++
			f.Exchange.Slow(r.peer, took)
			f.discard(func(other *run) bool { return other == r })
		}
		return
	}
}

// plan starts a run for each gap, from the lowest, for as long as there is room and a peer.
func (f *follower) plan(ctx context.Context, at Position) {
	height := f.height
	var peers []exchange.Peer
	for i := 0; i < maxRuns; i++ {
		if i < len(f.runs) && f.runs[i].first <= height {
			height = f.runs[i].last + 1
			continue
		}
		if len(f.runs) == maxRuns && i > 0 {
			return
		}
		if peers == nil {
			peers = f.Exchange.Peers()
		}
		peer, ok := f.choose(peers, height)
		if !ok {
			return
		}
		span := min(f.span, nearSpan*max(1, int64(peer.Latency/nearLatency)))
		o := order{peer: peer.ID, first: height, last: min(height+span-1, peer.Tip), saved: at.Saved, budget: runBytes}
		// At the tip, a run for each new block would use up a distant peer's places early in each round trip.
		if i > 0 && i == len(f.runs) && o.last == peer.Tip && time.Since(f.runs[i-1].started) < peer.Latency/maxRuns {
			return
		}
		if i < len(f.runs) {
			o.last = min(o.last, f.runs[i].first-1)
		}
		if i == 0 && f.budget > 0 {
			o.last, o.budget = height, f.budget
		}
		if len(f.runs) == maxRuns {
			furthest := f.runs[maxRuns-1]
			f.discard(func(r *run) bool { return r == furthest })
		}
		f.runs = slices.Insert(f.runs, i, f.start(ctx, o))
		height = o.last + 1
	}
}

// choose returns the peer that should be the soonest to serve a height.
func (f *follower) choose(peers []exchange.Peer, height int64) (best exchange.Peer, ok bool) {
	busy := map[consensus.Peer]int{}
	for _, r := range f.runs {
		if r.downloads == nil {
			busy[r.peer]++
		}
	}
	wait := func(p exchange.Peer) time.Duration { return time.Duration(busy[p.ID]+1) * p.Latency }
	for _, p := range peers {
		if p.Has(height) && !p.Resting && (!ok || wait(p) < wait(best)) {
			best, ok = p, true
		}
	}
	return best, ok
}

func (f *follower) start(ctx context.Context, o order) *run {
	ctx, cancel := context.WithCancel(ctx)
	r := &run{order: o, started: time.Now(), cancel: cancel}
	f.group.Go(func() {
		downloads, err := f.fetch(ctx, o)
		select {
		case f.outcomes <- outcome{r, downloads, err}:
		case <-ctx.Done():
		}
	})
	return r
}
