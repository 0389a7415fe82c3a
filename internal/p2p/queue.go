package p2p

import (
	"context"
	"sync"
)

const (
	// maxQueued limits the items of every queue, whatever their size.
	maxQueued = 8192
	// itemBytes is what an item costs beside its own size.
	itemBytes = 128
	// ownBytes is how much may wait for a stranger without drawing on the strangers' allowance.
	ownBytes = 64 << 10
)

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
}

type sized[T any] struct {
	item  T
	size  int
	drawn *allowance
}

func (s sized[T]) release() {
	if s.drawn != nil {
		s.drawn.give(s.size)
	}
}

// newQueue returns a queue that is emptied and closed when the context ends.
func newQueue[T any](ctx context.Context, limit int) *queue[T] {
	q := &queue[T]{limit: limit, filled: make(chan struct{}, 1)}
	context.AfterFunc(ctx, func() {
		q.mu.Lock()
		defer q.mu.Unlock()
		for _, s := range q.items {
			s.release()
		}
		q.items, q.bytes, q.closed = nil, 0, true
		close(q.filled)
	})
	return q
}

// push reports false if there is no room. An item for or from a stranger names the strangers'
// allowance, and finds room only in the first half of the queue.
func (q *queue[T]) push(item T, size int, strangers *allowance) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	s, parts := sized[T]{item: item, size: size + itemBytes}, 1
	if strangers != nil {
		parts = 2
	}
	if q.closed || q.bytes >= q.limit/parts || len(q.items) >= maxQueued/parts {
		return false
	}
	if strangers != nil && q.bytes+s.size > ownBytes {
		if !strangers.take(s.size) {
			return false
		}
		s.drawn = strangers
	}
	q.items = append(q.items, s)
	q.bytes += s.size
	select {
	case q.filled <- struct{}{}:
	default:
	}
	return true
}

// drain hands each item to use, and says whether more are waiting. It returns use's first error,
// or nil once the queue is closed.
func (q *queue[T]) drain(use func(item T, more bool) error) error {
	for range q.filled {
		for s, more, ok := q.pop(); ok; s, more, ok = q.pop() {
			err := use(s.item, more)
			if s.release(); err != nil {
				return err
			}
		}
	}
	return nil
}

func (q *queue[T]) pop() (first sized[T], more, ok bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.items) == 0 {
		return first, false, false
	}
	first, q.items[0] = q.items[0], first
	if more = len(q.items) > 1; more {
		q.items = q.items[1:]
	} else {
		q.items = q.items[:0]
	}
	q.bytes -= first.size
	return first, more, true
}
