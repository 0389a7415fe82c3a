package forward

import (
	"context"
	"log/slog"
	"maps"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/mempool/internal/admit"
	"github.com/lifefin/lifefin/mempool/internal/pool"
	"github.com/lifefin/lifefin/mempool/internal/queue"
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

// Blocks are the node's executed blocks.
type Blocks interface {
	// Height returns the last one's.
	Height() int64
	WaitHeight(ctx context.Context, height int64) error
	// Succeeded returns the height at which a transaction has succeeded lately, or 0. It reads no disk.
	Succeeded(hash pool.Hash) int64
	// Find returns the last height at which a transaction succeeded, or failed, or 0.
	Find(hash pool.Hash, success bool) (int64, error)
}

// Config is what a forwarder needs.
type Config struct {
	Queue    *queue.Queue
	Admitter *admit.Admitter
	Blocks   Blocks
	Network  consensus.Network
	Logger   *slog.Logger
}

// Forwarder hands the pool of a node that does not propose to one peer, in order and one request at a
// time. Transactions stay in the pool until they are executed, so another peer can be given them all.
type Forwarder struct {
	Config
	session int64
	routes  Routes
	// awaited is the request in flight, if any.
	awaited atomic.Pointer[request]

	// The rest belongs to Run.
	outbox queue.Outbox
	route  Route
	nextID int64
	// timeout is the wait for an answer. distance is its excess over the least, as of the peer's choice or last
	// answer, so that a peer gains no time by staying silent.
	timeout, distance time.Duration
	// refusing reports that the peer has left some of the last request, so the next waits for a tick.
	refusing bool
	// untaken is since when transactions have waited with none taken, and oldest has been so since stuck.
	untaken, stuck time.Time
	oldest         pool.Hash
	// verdicts wait for their height, and refusers names who has dropped a transaction before. Both hold
	// only transactions that are in the pool.
	verdicts map[pool.Hash]verdict
	refusers map[pool.Hash]consensus.Peer
	told     map[consensus.Peer]repeatedAdvert
}

type request struct {
	peer consensus.Peer
	id   int64
	sent time.Time
	// hashes names its transactions, of which there are txs, and then its questions.
	hashes []pool.Hash
	txs    int
	answer atomic.Pointer[Answer]
}

type repeatedAdvert struct {
	Advert
	ticks int
}

type verdict struct {
	Verdict
	height int64
}

// New returns a forwarder.
func New(config Config) *Forwarder {
	return &Forwarder{
		Config: config, session: rand.Int64(), timeout: answerTimeout,
		nextID:   rand.Int64N(1 << 62), // an answer to a request from before a restart must not match
		verdicts: map[pool.Hash]verdict{}, refusers: map[pool.Hash]consensus.Peer{},
	}
}

// Run forwards, and serves the peers that do, until ctx ends or the blocks cannot be read.
func (f *Forwarder) Run(ctx context.Context) error {
	f.Network.Handle(func(from consensus.Peer, packet consensus.Packet) error { return f.receive(ctx, from, packet) })
	defer f.Network.Handle(nil)
	ticker := time.NewTicker(forwardInterval)
	defer ticker.Stop()
	for tick := true; ; {
		if err := f.step(tick); err != nil {
			return err
		}
		if tick {
			f.advertise()
		}
		select {
		case <-ctx.Done():
			return nil
		case <-f.Queue.Outgoing:
			tick = false
		case <-ticker.C:
			tick = true
		}
	}
}

func (f *Forwarder) advertise() {
	_, err := f.Queue.Admitting()
	_, forwards := f.Queue.Outbox()
	peers := f.Network.Peers()
	f.routes.Connected(peers)
	told := make(map[consensus.Peer]repeatedAdvert, len(peers))
	defer func() { f.told = told }()
	for _, peer := range peers {
		advert := Advert{Session: f.session, Distance: MaxDistance}
		switch {
		case err == nil && !forwards:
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
			f.Network.Send(peer, advert.Packet())
		}
		told[peer] = repeatedAdvert{advert, last.ticks + 1}
	}
}

func (f *Forwarder) step(tick bool) error {
	outbox, forwards := f.Queue.Outbox()
	if outbox != f.outbox {
		f.outbox = outbox
		f.use(Route{})
		clear(f.refusers)
	}
	if !forwards {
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
func (f *Forwarder) use(route Route) {
	f.route, f.refusing, f.untaken, f.stuck = route, false, time.Now(), time.Now()
	f.distance = f.timeout - answerTimeout
	f.awaited.Store(nil)
	clear(f.verdicts)
	f.outbox.Recall()
}

// failOver reports whether there was another peer to go to.
func (f *Forwarder) failOver(now time.Time, because string) bool {
	route := f.routes.Shun(now, f.route.Peer)
	if route.Peer == "" {
		return false
	}
	f.Logger.Info("forwarding transactions to another peer", "from", f.route.Peer, "to", route.Peer, "because", because)
	f.use(route)
	return true
}

// watch gives up a peer that is full, silent or getting nowhere.
func (f *Forwarder) watch(now time.Time) {
	var waiting bool
	var oldest pool.Hash
	f.outbox.Unforwarded(func(pool.Tx) bool { waiting = true; return false })
	f.outbox.Forwarded(func(tx pool.Tx) bool { oldest = tx.Hash; return false })
	if !waiting {
		f.untaken = now
	}
	if oldest != f.oldest || oldest == (pool.Hash{}) {
		f.oldest, f.stuck = oldest, now
	}
	switch {
	case now.Sub(f.untaken) > takeTimeout+f.distance:
		f.failOver(now, "it takes none")
	case now.Sub(f.stuck) > commitTimeout+2*f.distance+2*f.Queue.MinBlockInterval():
		f.failOver(now, "those that it took are not committed")
	}
}

func (f *Forwarder) ask(now time.Time, questions bool) {
	f.nextID++
	message := &Request{ID: f.nextID, Session: f.route.Session}
	r := &request{peer: f.route.Peer, id: f.nextID, sent: now}
	message.Height = f.Blocks.Height()
	size := 0
	f.outbox.Unforwarded(func(tx pool.Tx) bool {
		if r.txs == 0 {
			message.Height = f.Blocks.Height() // within this step, it is exactly the last block that has left the pool
		}
		if size += len(tx.Data); r.txs > 0 && size > BatchBytes {
			return false
		}
		message.Txs, r.hashes = append(message.Txs, tx.Data), append(r.hashes, tx.Hash)
		r.txs++
		return r.txs < MaxTxs
	})
	if questions {
		f.outbox.Forwarded(func(tx pool.Tx) bool {
			if _, judged := f.verdicts[tx.Hash]; !judged {
				message.Questions = append(message.Questions, tx.Hash)
			}
			return len(message.Questions) < MaxTxs
		})
	}
	if r.hashes = append(r.hashes, message.Questions...); len(r.hashes) > 0 {
		f.awaited.Store(r)
		f.Network.Send(r.peer, message.Packet())
	}
}

func (f *Forwarder) answered(r *request, answer *Answer) {
	f.awaited.Store(nil)
	taken := min(int(answer.Taken), r.txs)
	if f.refusing = taken < r.txs; taken > 0 {
		f.untaken = time.Now()
	}
	f.outbox.Forward(r.hashes[:taken])
	if len(answer.Verdicts) == 0 {
		return
	}
	asked := make(map[pool.Hash]bool, len(r.hashes))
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
func (f *Forwarder) judge(now time.Time) error {
	var due []verdict
	height := f.Blocks.Height()
	maps.DeleteFunc(f.refusers, func(hash pool.Hash, _ consensus.Peer) bool { return !f.outbox.Holds(hash) })
	maps.DeleteFunc(f.verdicts, func(hash pool.Hash, v verdict) bool {
		holds := f.outbox.Holds(hash)
		if holds && v.height <= height {
			due = append(due, v)
		}
		return !holds || v.height <= height
	})
	var doubted []verdict
	lost := false
	for _, v := range due {
		failedAt, err := f.Blocks.Find(v.Hash, false)
		if err != nil {
			return err
		}
		switch refuser := f.refusers[v.Hash]; {
		case v.Outcome == Failed && failedAt > 0:
			f.outbox.Forget(v.Hash)
		case v.Outcome != Dropped:
			lost = true
		case v.ReplacedBy != pool.Hash{}, refuser != "" && refuser != f.route.Peer:
			f.drop(v)
		default:
			f.refusers[v.Hash], doubted = f.route.Peer, append(doubted, v)
		}
	}
	// One peer's verdict drops a transaction only if there is no other to ask.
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

func (f *Forwarder) drop(v verdict) {
	f.outbox.Drop(v.Hash, "the peer that it was forwarded to says: "+v.Reason, v.ReplacedBy)
}
