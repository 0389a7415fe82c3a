package p2p

import (
	"context"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"
)

const (
	// maxQueued limits the items of a queue of gossip, and maxBurst those of a queue of sent packets,
	// where a whole answer must fit.
	maxQueued, maxBurst = 8192, 32768
	// itemBytes is what an item takes beside its own size.
	itemBytes = 128
	// turnBytes is what an item's turn costs beside its size.
	turnBytes = 4 << 10
	// strangerFreeBytes is how much may wait for a stranger without drawing on the strangers' allowance.
	strangerFreeBytes = 64 << 10
)

// queueConfig describes a queue. Its limits must be positive.
type queueConfig struct {
	maxBytes, maxItems int
	// timed shares the reader's time, and not its bytes.
	timed bool
	// dropOldest drops a flow's oldest item, and not its newest.
	dropOldest bool
}

// queue is a fair queue for one reader, bounded in bytes and items. Each item belongs to the flow of a
// path, and keeps its order in it. The queue takes an item of any size while it is under its limit, so it
// holds at most the limit plus one item, and small items cannot keep a large one out.
type queue[T any] struct {
	queueConfig

	mu     sync.Mutex
	root   flow[T]
	closed bool
	filled chan struct{}
}

type sized[T any] struct {
	item  T
	size  int
	drawn *semaphore.Weighted
}

func (s sized[T]) release() {
	if s.drawn != nil {
		s.drawn.Release(int64(s.size))
	}
}

// newQueue returns a queue that is emptied and closed when the context ends.
func newQueue[T any](ctx context.Context, cfg queueConfig) *queue[T] {
	q := &queue[T]{queueConfig: cfg, filled: make(chan struct{}, 1)}
	context.AfterFunc(ctx, func() {
		q.mu.Lock()
		q.closed = true
		close(q.filled)
		q.mu.Unlock()
		q.takeAll()
	})
	return q
}

// push reports false if this or another item had to be dropped. A full queue drops from its largest flow.
// An item for or from a stranger names the strangers' allowance, and finds room only in the first half.
func (q *queue[T]) push(of path, item T, size int, strangers *semaphore.Weighted) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	s := sized[T]{item: item, size: size + itemBytes}
	if q.closed || strangers != nil && (q.root.bytes >= q.maxBytes/2 || q.root.count >= q.maxItems/2) {
		return false
	}
	before := q.root.count
	if !q.makeRoom(of) {
		return false
	}
	if strangers != nil && q.root.bytes+s.size > strangerFreeBytes {
		if !strangers.TryAcquire(int64(s.size)) {
			return false
		}
		s.drawn = strangers
	}
	q.root.find(of).put(s)
	notify(q.filled)
	return q.root.count > before
}

// makeRoom reports false if it is the new item that must go.
func (q *queue[T]) makeRoom(of path) bool {
	for q.root.bytes >= q.maxBytes || q.root.count >= q.maxItems {
		switch f := q.root.heaviest(q.root.bytes >= q.maxBytes); {
		case f.count == 0:
			f.remove()
		case !q.dropOldest && f.isOf(of):
			return false
		default:
			f.take(q.dropOldest).release()
		}
	}
	return true
}

// drain hands each item to use, and says whether more are waiting. It returns use's first error,
// or nil once the queue is closed.
func (q *queue[T]) drain(use func(item T, more bool) error) error {
	for range q.filled {
		for s, from, more := q.pop(nil, 0); from != nil; {
			began := time.Now()
			err := use(s.item, more)
			if s.release(); err != nil {
				return err
			}
			cost := int64(s.size + turnBytes)
			if q.timed {
				cost = int64(time.Since(began))
			}
			s, from, more = q.pop(from, cost)
		}
	}
	return nil
}

// takeAll empties the queue, and returns its items in their turns.
func (q *queue[T]) takeAll() (items []T) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for q.root.count > 0 {
		from := q.root.next()
		s := from.take(true)
		from.charge(int64(s.size + turnBytes))
		s.release()
		items = append(items, s.item)
	}
	q.root = flow[T]{}
	return items
}

// pop charges the flow that had the last turn, if any, and returns the next item and its flow, or nil.
func (q *queue[T]) pop(last *flow[T], cost int64) (first sized[T], from *flow[T], more bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.root.count == 0 {
		q.root = flow[T]{}
		return first, nil, false
	}
	last.charge(cost)
	from = q.root.next()
	first = from.take(true)
	return first, from, q.root.count > 0
}
