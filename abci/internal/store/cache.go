package store

import (
	"slices"
	"sync"
)

// A cache keeps the last two values that it was given, and more within these bounds.
const (
	cachedValues = 64
	cachedBytes  = 8 << 20
)

// cache spares each of a block's waiting clients from decoding the transactions or results of all the others.
type cache[T any] struct {
	mu      sync.Mutex
	entries []cached[T]
	bytes   int
}

type cached[T any] struct {
	height int64
	value  T
	bytes  int
}

func (c *cache[T]) get(height int64) (value T, found bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, e := range slices.Backward(c.entries) {
		if e.height == height {
			return e.value, true
		}
	}
	return value, false
}

func (c *cache[T]) add(height int64, value T, bytes int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.entries = append(c.entries, cached[T]{height, value, bytes})
	c.bytes += bytes
	for len(c.entries) > cachedValues || (len(c.entries) > 2 && c.bytes > cachedBytes) {
		c.bytes -= c.entries[0].bytes
		c.entries = slices.Delete(c.entries, 0, 1)
	}
}

func (c *cache[T]) clear() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.entries, c.bytes = nil, 0
}
