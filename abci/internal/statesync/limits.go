package statesync

import (
	"slices"
	"sync"
	"time"

	"github.com/lifefin/lifefin/abci/internal/pb"
)

// maxCachedBytes bounds the cached items, beside the newest.
const maxCachedBytes = 64 << 20

// itemCache holds items between their pages, so that each is read once.
type itemCache struct {
	mu    sync.Mutex
	items []cachedItem // oldest first
	bytes int
}

type cachedItem struct {
	item pb.Item
	data []byte
}

// get returns an item or nil. A list of snapshots changes, so its first page is always read anew.
func (c *itemCache) get(item pb.Item, start int64) []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, k := range slices.Backward(c.items) {
		if k.item == item && (start > 0 || item.Kind != pb.Item_SNAPSHOTS) {
			return k.data
		}
	}
	return nil
}

func (c *itemCache) add(item pb.Item, data []byte) {
	if len(data) <= pageBytes {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.bytes > maxCachedBytes {
		c.bytes -= len(c.items[0].data)
		c.items = slices.Delete(c.items, 0, 1)
	}
	c.items, c.bytes = append(c.items, cachedItem{item, data}), c.bytes+len(data)
}

// After each call for a peer, the app is left alone for appRest times as long, but at most maxAppRest.
const appRest, maxAppRest = 2, 2 * time.Second

// throttle spaces out the calls to the app, which takes one at a time behind a socket, and has blocks to execute.
type throttle struct {
	mu   sync.Mutex
	next time.Time
}

// turn waits until the app may be called, and returns the function that ends the turn.
func (t *throttle) turn() func() {
	t.mu.Lock()
	time.Sleep(time.Until(t.next))
	began := time.Now()
	return func() {
		t.next = time.Now().Add(min(appRest*time.Since(began), maxAppRest))
		t.mu.Unlock()
	}
}
