package abci

import (
	"context"
	"maps"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/lifefin/lifefin/abci/internal/forward"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/txpool"
	"github.com/lifefin/lifefin/mempool"
)

const (
	// forwardInterval is how often a node advertises, asks after what it has forwarded, and offers again
	// what was not taken.
	forwardInterval = 200 * time.Millisecond
	advertTicks     = 4
	// A request waits for its answer, before it is made again, for twice as long as the last one did, within these bounds.
	answerTimeout, maxAnswerTimeout = time.Second, 8 * time.Second
	// A peer is given up if it takes nothing for takeTimeout, or if the oldest transaction that it has
	// taken waits for commitTimeout, plus two of the shortest block intervals. Distance adds to both.
	takeTimeout, commitTimeout = 2 * time.Second, 5 * time.Second
)

// forwarder hands the pool of a node that does not propose to one peer, in order and one request at a
// time. Transactions stay in the pool until they are executed, so another peer can be given them all.
type forwarder struct {
	*Chain
	network consensus.Network
	session int64
	routes  forward.Routes
	wake    chan struct{}
	// awaited is the request in flight, if any.
	awaited atomic.Pointer[request]

	// The rest belongs to run. term is the Chain.roleChanges that it is for.
	term   uint64
	route  forward.Route
	nextID int64
	// timeout is the wait for an answer. distance is its excess over the least, as of the peer's choice or last
	// answer, so that a peer gains no time by staying silent.
	timeout, distance time.Duration
	// refusing reports that the peer has left some of the last request, so the next waits for a tick.
	refusing bool
	// untaken is since when transactions have waited with none taken, and oldest has been so since stuck.
	untaken, stuck time.Time
	oldest         mempool.Hash
	// verdicts wait for their height, and refusers names who has dropped a transaction before. Both hold
	// only transactions that are in the pool.
	verdicts map[mempool.Hash]verdict
	refusers map[mempool.Hash]consensus.Peer
	told     map[consensus.Peer]repeatedAdvert
}

type request struct {
	peer consensus.Peer
	id   int64
	sent time.Time
	// hashes names its transactions, of which there are txs, and then its questions.
	hashes []mempool.Hash
	txs    int
	answer atomic.Pointer[forward.Answer]
}

type repeatedAdvert struct {
	forward.Advert
	ticks int
}

type verdict struct {
	forward.Verdict
	height int64
}

func newForwarder(c *Chain) *forwarder {
	return &forwarder{
		Chain: c, network: c.config.Networks.Forward, session: rand.Int64(), wake: make(chan struct{}, 1),
		timeout:  answerTimeout,
		nextID:   rand.Int64N(1 << 62), // an answer to a request from before a restart must not match
		verdicts: map[mempool.Hash]verdict{}, refusers: map[mempool.Hash]consensus.Peer{},
	}
}

func (f *forwarder) run(ctx context.Context) error {
	if f.network == nil {
		return nil
	}
	f.network.Handle(func(from consensus.Peer, packet consensus.Packet) error { return f.receive(ctx, from, packet) })
	defer f.network.Handle(nil)
	ticker := time.NewTicker(forwardInterval)
	defer ticker.Stop()
	for tick := true; ; {
		if err := f.step(tick); err != nil {
			return err
		}
		if tick {
			f.judgeReach()
			f.advertise()
		}
		select {
		case <-ctx.Done():
			return nil
		case <-f.wake:
			tick = false
		case <-ticker.C:
			tick = true
		}
	}
}

func (f *forwarder) advertise() {
	f.mu.Lock()
	_, err := f.admitting()
	proposes := err == nil && f.proposes(f.epoch)
	f.mu.Unlock()
	peers := f.network.Peers()
	f.routes.Connected(peers)
	told := make(map[consensus.Peer]repeatedAdvert, len(peers))
	defer func() { f.told = told }()
	for _, peer := range peers {
		advert := forward.Advert{Session: f.session, Distance: forward.MaxDistance}
		switch {
		case proposes:
			advert.Distance = 0
		case err == nil && f.route.Peer != "" && f.route.Peer != peer:
			advert.Distance = f.route.Distance + 1
		}
		last := f.told[peer]
		if last.Advert != advert {
			last = repeatedAdvert{Advert: advert}
		}
		// News is repeated at once in case it is lost. After that, only often enough not to expire.
		if last.ticks < advertTicks || last.ticks%advertTicks == 0 {
			f.network.Send(peer, advert.Packet())
		}
		told[peer] = repeatedAdvert{advert, last.ticks + 1}
	}
}

// following runs change under mu, unless the node proposes or has done so since the step began.
func (f *forwarder) following(change func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.term == f.roleChanges && f.epoch != nil && !f.proposes(f.epoch) {
		change()
	}
}

func (f *forwarder) step(tick bool) error {
	f.mu.Lock()
	term, follows := f.roleChanges, f.epoch != nil && !f.proposes(f.epoch)
	f.mu.Unlock()
	if term != f.term {
		f.term = term
		f.use(forward.Route{})
		clear(f.refusers)
	}
	if !follows {
		return nil
	}
	now := time.Now()
	route := f.routes.Choose(now, f.route.Peer)
	if route.Peer != f.route.Peer || route.Session != f.route.Session {
		f.use(route)
	}
	if f.route = route; route.Peer == "" {
		return nil
	}
	if r := f.awaited.Load(); r != nil {
		if answer := r.answer.Load(); answer != nil {
			f.timeout = min(max(answerTimeout, 2*now.Sub(r.sent)), maxAnswerTimeout)
			f.distance = f.timeout - answerTimeout
			f.answered(r, answer)
		} else if now.Sub(r.sent) > f.timeout {
			f.timeout = min(2*f.timeout, maxAnswerTimeout)
			f.awaited.Store(nil)
		}
	}
	if tick {
		if err := f.judge(now); err != nil {
			return err
		}
		f.watch(now)
	}
	if f.awaited.Load() == nil && (tick || !f.refusing) {
		f.ask(now, tick)
	}
	return nil
}

// use starts over with a peer. It gets every transaction that is not executed yet, even one that the last
// peer may still commit, because its app checks each against those before it. Blocks leave repeats out.
func (f *forwarder) use(route forward.Route) {
	f.route, f.refusing, f.untaken, f.stuck = route, false, time.Now(), time.Now()
	f.distance = f.timeout - answerTimeout
	f.awaited.Store(nil)
	clear(f.verdicts)
	f.following(f.pool.Recall)
}

// failOver reports whether there was another peer to go to.
func (f *forwarder) failOver(now time.Time, because string) bool {
	route := f.routes.Shun(now, f.route.Peer)
	if route.Peer == "" {
		return false
	}
	f.log.Info("forwarding transactions to another peer", "from", f.route.Peer, "to", route.Peer, "because", because)
	f.use(route)
	return true
}

// watch gives up a peer that is full, silent or getting nowhere.
func (f *forwarder) watch(now time.Time) {
	var waiting bool
	var oldest mempool.Hash
	f.following(func() {
		f.pool.Unforwarded(func(txpool.Tx) bool { waiting = true; return false })
		f.pool.Forwarded(func(tx txpool.Tx) bool { oldest = tx.Hash; return false })
	})
	if !waiting {
		f.untaken = now
	}
	if oldest != f.oldest || oldest == (mempool.Hash{}) {
		f.oldest, f.stuck = oldest, now
	}
	switch {
	case now.Sub(f.untaken) > takeTimeout+f.distance:
		f.failOver(now, "it takes none")
	case now.Sub(f.stuck) > commitTimeout+2*f.distance+2*f.inForce().MinBlockInterval:
		f.failOver(now, "those that it took are not committed")
	}
}

func (f *forwarder) ask(now time.Time, questions bool) {
	f.nextID++
	message := &forward.Request{ID: f.nextID, Session: f.route.Session}
	r := &request{peer: f.route.Peer, id: f.nextID, sent: now}
	f.following(func() {
		message.Height = f.state.Height
		size := 0
		f.pool.Unforwarded(func(tx txpool.Tx) bool {
			if size += len(tx.Data); r.txs > 0 && size > forward.BatchBytes {
				return false
			}
			message.Txs, r.hashes = append(message.Txs, tx.Data), append(r.hashes, tx.Hash)
			r.txs++
			return r.txs < forward.MaxTxs
		})
		if questions {
			f.pool.Forwarded(func(tx txpool.Tx) bool {
				if _, judged := f.verdicts[tx.Hash]; !judged {
					message.Questions = append(message.Questions, tx.Hash)
				}
				return len(message.Questions) < forward.MaxTxs
			})
		}
	})
	if r.hashes = append(r.hashes, message.Questions...); len(r.hashes) > 0 {
		f.awaited.Store(r)
		f.network.Send(r.peer, message.Packet())
	}
}

func (f *forwarder) answered(r *request, answer *forward.Answer) {
	f.awaited.Store(nil)
	taken := min(int(answer.Taken), r.txs)
	if f.refusing = taken < r.txs; taken > 0 {
		f.untaken = time.Now()
	}
	f.following(func() {
		for _, hash := range r.hashes[:taken] {
			f.pool.Forward(hash)
		}
	})
	if len(answer.Verdicts) == 0 {
		return
	}
	asked := make(map[mempool.Hash]bool, len(r.hashes))
	for i, hash := range r.hashes {
		asked[hash] = i < taken || i >= r.txs
	}
	for _, v := range answer.Verdicts {
		if asked[v.Hash] {
			f.verdicts[v.Hash] = verdict{v, answer.Height}
		}
	}
}

// judge acts on the verdicts whose height this node has reached: until then, a block that it has not seen
// may be why the peer does not hold a transaction.
func (f *forwarder) judge(now time.Time) error {
	var due []verdict
	f.following(func() {
		gone := func(hash mempool.Hash) bool {
			fate, known := f.pool.Fate(hash)
			return !known || fate.Stage == mempool.Dropped
		}
		maps.DeleteFunc(f.refusers, func(hash mempool.Hash, _ consensus.Peer) bool { return gone(hash) })
		maps.DeleteFunc(f.verdicts, func(hash mempool.Hash, v verdict) bool {
			if !gone(hash) && v.height <= f.state.Height {
				due = append(due, v)
			}
			return gone(hash) || v.height <= f.state.Height
		})
	})
	var doubted []verdict
	lost := false
	for _, v := range due {
		_, failed, err := f.store.Find(v.Hash, false)
		if err != nil {
			return err
		}
		switch refuser := f.refusers[v.Hash]; {
		case v.Outcome == forward.Failed && failed:
			f.following(func() { f.pool.Forget(v.Hash); f.onFate.fire() })
		case v.Outcome != forward.Dropped:
			lost = true
		case v.ReplacedBy != mempool.Hash{}, refuser != "" && refuser != f.route.Peer:
			f.drop(v)
		default:
			f.refusers[v.Hash], doubted = f.route.Peer, append(doubted, v)
		}
	}
	// One peer's word drops a transaction only if there is no other to ask.
	if (lost || len(doubted) > 0) && f.failOver(now, "it has dropped some") {
		return nil
	}
	for _, v := range doubted {
		f.drop(v)
	}
	if lost {
		f.use(f.route)
	}
	return nil
}

func (f *forwarder) drop(v verdict) {
	f.following(func() {
		f.pool.Drop(v.Hash, "the peer that it was forwarded to says: "+v.Reason, v.ReplacedBy)
		f.onFate.fire()
	})
}
