package p2p

import (
	"context"
	"sync"
)

// maxQueued limits the items of every queue, whatever their size.
const maxQueued = 8192

// queue is a first-in, first-out queue for one reader, bounded in bytes and items. It takes an item
// of any size while it is under its limit, so it holds at most the limit plus one item, and small
// items cannot keep a large one out.
type queue[T any] struct {
	limit int

	mu     sync.Mutex
	items  []sized[T]
	bytes  int
	closed bool
	filled chan struct{}
	popped chan struct{}
}

type sized[T any] struct {
	item T
	size int
}

// newQueue returns a queue that is emptied and closed when the context ends.
func newQueue[T any](ctx context.Context, limit int) *queue[T] {
	q := &queue[T]{limit: limit, filled: make(chan struct{}, 1), popped: make(chan struct{}, 1)}
	context.AfterFunc(ctx, func() {
		q.mu.Lock()
		defer q.mu.Unlock()
		q.items, q.bytes, q.closed = nil, 0, true
		close(q.filled)
		close(q.popped)
	})
	return q
}

// push reports false if there is no room.
func (q *queue[T]) push(item T, size int) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.closed || q.bytes >= q.limit || len(q.items) >= maxQueued {
		return false
	}
	q.items = append(q.items, sized[T]{item, size})
	q.bytes += size
	signal(q.filled)
	return true
}

// pop waits for an item. It reports false once the queue is closed.
func (q *queue[T]) pop() (item T, ok bool) {
	for {
		if item, ok = q.tryPop(); ok {
			return item, true
		}
		if _, open := <-q.filled; !open {
			return item, false
		}
	}
}

func (q *queue[T]) tryPop() (item T, ok bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.items) == 0 {
		return item, false
	}
	first := q.items[0]
	q.items[0] = sized[T]{}
	q.items = q.items[1:]
	q.bytes -= first.size
	signal(q.popped)
	return first.item, true
}

// awaitRoom waits until the queue is at most a quarter full, or closed.
func (q *queue[T]) awaitRoom() {
	for {
		q.mu.Lock()
		room := q.bytes <= q.limit/4 && len(q.items) <= maxQueued/4
		q.mu.Unlock()
		if room {
			return
		}
		<-q.popped
	}
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
