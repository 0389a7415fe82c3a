// Package exchange carries questions and answers over the sync channel, for block sync and state sync.
// It also keeps what each peer claims to have, and how well it has answered.
package exchange

import (
	"context"
	"encoding/binary"
	"errors"
	"log/slog"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"golang.org/x/sync/semaphore"

	"github.com/lifefin/lifefin/abci/internal/pb"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/invalid"
	"github.com/lifefin/lifefin/internal/base/watch"
)

const (
	// MaxPacketBytes bounds every packet.
	MaxPacketBytes = 1 << 20
	// MaxAnswerBytes is what one can carry.
	MaxAnswerBytes = MaxPacketBytes - headBytes

	// A node tells its peers what it has within interval of a change, and else once in repeatInterval.
	interval, repeatInterval = 200 * time.Millisecond, 1500 * time.Millisecond
	// maxQuestionBytes bounds a question, and maxWaiting those of one peer that wait for an answer.
	maxQuestionBytes = 256
	maxWaiting       = 16
	// maxStrangersWaiting bounds those of all strangers, who may leave and come back under new names.
	maxStrangersWaiting = 1024
	// maxUncheckedBytes bounds the long items that are being fetched at once. It holds the longest block.
	maxUncheckedBytes = 128 << 20
	// maxServing bounds the answers on one topic that are being made at once.
	maxServing = 4
	// Strangers have places of their own, and each place rests for strangerRest times as long as an
	// answer took, but at most maxStrangerRest. So they get half a core, and delay no other peer.
	maxServingStrangers, strangerRest, maxStrangerRest = 2, 3, time.Second
)

// A packet's Head is its kind, a topic, and the number of the question. Its Body is the message.
const (
	kindTip byte = iota + 1
	kindQuestion
	kindAnswer
	kindRefusal

	headBytes = 10
)

// Topic says which handler a question is for.
type Topic byte

// The topics.
const (
	Blocks Topic = iota
	State
	topics
)

// The ways in which a question fails through the peer, short of bad data.
var (
	ErrSilent  = errors.New("the peer did not answer")
	ErrRefused = errors.New("the peer does not have it")
)

// Handler answers a question in at most [MaxAnswerBytes]. An error becomes a refusal.
type Handler func(from consensus.Peer, question []byte) ([]byte, error)

// Message is a question.
type Message interface{ Marshal() ([]byte, error) }

// Exchange may be used concurrently.
type Exchange struct {
	network                   consensus.Network
	log                       *slog.Logger
	own                       func() pb.Tip
	handlers                  [topics]Handler
	guard                     Guard
	serving, servingStrangers [topics]*semaphore.Weighted
	unchecked                 *semaphore.Weighted
	grown, claims             watch.Signal
	// life ends, under mu, when Run does.
	life context.Context
	stop context.CancelFunc

	mu sync.Mutex
	// peers has an entry for each connected peer, and dropped the time until which one is not used.
	peers   map[consensus.Peer]*record
	dropped *simplelru.LRU[consensus.Peer, time.Time]
	// asked has an entry for each call of Ask in progress.
	asked            map[head]*question
	lastID           uint64
	strangersWaiting int
	servers          sync.WaitGroup
}

type head struct {
	topic Topic
	id    uint64
}

type question struct {
	peer   consensus.Peer
	answer chan reply
}

type reply struct {
	body []byte
	err  error
}

// New returns an exchange. own tells what this node has.
func New(network consensus.Network, log *slog.Logger, own func() pb.Tip) *Exchange {
	e := &Exchange{
		network:   network,
		guard:     GuardOf(network),
		unchecked: semaphore.NewWeighted(maxUncheckedBytes),
		log:       log,
		own:       own,
		grown:     watch.NewSignal(),
		claims:    watch.NewSignal(),
		peers:     map[consensus.Peer]*record{},
		asked:     map[head]*question{},
		lastID:    rand.Uint64(), // an answer from before a restart must not fit a new question
	}
	e.life, e.stop = context.WithCancel(context.Background())
	e.dropped, _ = simplelru.NewLRU[consensus.Peer, time.Time](maxDropped, nil) // the size is positive
	for i := range e.serving {
		e.serving[i], e.servingStrangers[i] = semaphore.NewWeighted(maxServing), semaphore.NewWeighted(maxServingStrangers)
	}
	return e
}

// Handle sets a topic's handler. Call it before Run.
func (e *Exchange) Handle(topic Topic, handler Handler) { e.handlers[topic] = handler }

// Grown says that this node has another certified block. It does not wait.
func (e *Exchange) Grown() { e.grown.Notify() }

// Claims wakes its one reader when a peer claims something new.
func (e *Exchange) Claims() <-chan struct{} { return e.claims }

// Run announces and answers until ctx ends.
func (e *Exchange) Run(ctx context.Context) {
	e.refresh()
	e.network.Handle(e.receive)
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for all := true; ctx.Err() == nil; {
		e.announce(all)
		select {
		case <-ctx.Done():
		case <-e.grown:
			all = false
		case <-ticker.C:
			all = true
			e.refresh()
		}
	}
	e.network.Handle(nil)
	e.mu.Lock()
	e.stop()
	e.mu.Unlock()
	e.servers.Wait()
}

func (e *Exchange) announce(all bool) {
	var to []consensus.Peer
	tip, now := e.own(), time.Now()
	e.mu.Lock()
	for id, p := range e.peers {
		if (all || p.claim.Following) && (p.told != tip || now.Sub(p.toldAt) > repeatInterval) {
			to, p.told, p.toldAt = append(to, id), tip, now
		}
	}
	e.mu.Unlock()
	body, _ := tip.Marshal() // numbers always encode
	for _, id := range to {
		e.send(id, kindTip, head{}, body)
	}
}

func (e *Exchange) send(to consensus.Peer, kind byte, h head, body []byte) {
	e.network.Send(to, consensus.Packet{Head: binary.BigEndian.AppendUint64([]byte{kind, byte(h.topic)}, h.id), Body: body})
}

// Ask returns a peer's answer, unchecked. It waits for as long as that peer has needed lately, and at
// least for patience. A peer that stays silent is rested.
func (e *Exchange) Ask(ctx context.Context, peer consensus.Peer, topic Topic, message Message, patience time.Duration) ([]byte, error) {
	body, err := message.Marshal()
	if err != nil {
		return nil, err
	}
	q := &question{peer: peer, answer: make(chan reply, 1)}
	e.mu.Lock()
	p := e.peers[peer]
	if p == nil {
		e.mu.Unlock()
		return nil, ErrSilent
	}
	e.lastID++
	h, timeout := head{topic, e.lastID}, p.timeout
	e.asked[h] = q
	p.asking++
	e.mu.Unlock()

	start := time.Now()
	e.send(peer, kindQuestion, h, body)
	var r reply
	select {
	case r = <-q.answer:
	case <-time.After(max(timeout, patience)):
		r.err = ErrSilent
	case <-ctx.Done():
		r.err = ctx.Err()
	}

	e.mu.Lock()
	defer e.mu.Unlock()
	delete(e.asked, h)
	p.asking--
	switch {
	case r.err == nil:
		p.timeout = min(max(minTimeout, 4*time.Since(start)), maxTimeout)
	case errors.Is(r.err, ErrSilent):
		p.timeout, p.latency = min(2*timeout, maxTimeout), max(p.latency, time.Since(start))
		p.rest()
	}
	return r.body, r.err
}

// Reserve waits until there is room for an item of a length that only its sender vouches for.
func (e *Exchange) Reserve(ctx context.Context, length int64) (release func(), err error) {
	length = min(length, maxUncheckedBytes)
	return func() { e.unchecked.Release(length) }, e.unchecked.Acquire(ctx, length)
}

func (e *Exchange) receive(from consensus.Peer, packet consensus.Packet) error {
	if len(packet.Head) != headBytes || Topic(packet.Head[1]) >= topics || len(packet.Body) > MaxAnswerBytes {
		return invalid.Errorf("malformed sync packet")
	}
	h := head{Topic(packet.Head[1]), binary.BigEndian.Uint64(packet.Head[2:])}
	switch packet.Head[0] {
	case kindTip:
		var tip pb.Tip
		if err := tip.Unmarshal(packet.Body); err != nil {
			return invalid.Errorf("malformed tip: %w", err)
		}
		e.claimed(from, tip)
	case kindQuestion:
		if !e.serve(from, h, packet.Body) {
			e.send(from, kindRefusal, h, nil)
		}
	case kindAnswer:
		e.answered(from, h, reply{body: packet.Body})
	case kindRefusal:
		e.answered(from, h, reply{err: ErrRefused})
	default:
		return invalid.Errorf("malformed sync packet: it is of the unknown kind %d", packet.Head[0])
	}
	return errDirect
}

// errDirect keeps a sync packet that a peer has published from being gossiped further.
var errDirect = errors.New("sync packets are for one peer")

func (e *Exchange) answered(from consensus.Peer, h head, r reply) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if q := e.asked[h]; q != nil && q.peer == from {
		delete(e.asked, h)
		q.answer <- r
	}
}

// serve answers in the background, so that a slow disk or app does not hold up the peer's other packets.
func (e *Exchange) serve(from consensus.Peer, h head, body []byte) bool {
	places, rest := e.serving[h.topic], time.Duration(0)
	if !e.guard.Trusts(from) {
		places, rest = e.servingStrangers[h.topic], strangerRest
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	p, handler := e.record(from), e.handlers[h.topic]
	if e.life.Err() != nil || p == nil || p.waiting == maxWaiting || (rest > 0 && e.strangersWaiting >= maxStrangersWaiting) || handler == nil || len(body) > maxQuestionBytes {
		return false
	}
	if p.waiting++; rest > 0 {
		e.strangersWaiting++
	}
	e.servers.Go(func() {
		if places.Acquire(e.life, 1) != nil {
			return
		}
		defer places.Release(1)
		began := time.Now()
		answer, err := handler(from, body)
		took := time.Since(began)
		e.mu.Lock()
		if p.waiting--; rest > 0 {
			e.strangersWaiting--
		}
		e.mu.Unlock()
		if err != nil {
			e.log.Debug("refused a peer's question", "peer", from, "err", err)
			e.send(from, kindRefusal, h, nil)
		} else {
			e.send(from, kindAnswer, h, answer)
		}
		_ = watch.Sleep(e.life, min(rest*took, maxStrangerRest))
	})
	return true
}
