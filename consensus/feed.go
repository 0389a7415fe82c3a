package consensus

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/lifefin/lifefin/consensus/internal/store"
	"github.com/lifefin/lifefin/internal/base/watch"
)

// maxCached is how much of the unread commits stays in memory. The rest is read back from disk.
const maxCached = 32 << 20

// feed hands stored commits to their one reader.
type feed struct {
	kv     store.KV
	cursor store.Cursor // the reader's
	added  watch.Signal

	mu     sync.Mutex
	stored uint64
	cache  []store.Commit // the last of the stored commits
	cached int64
}

func newFeed(kv store.KV, stored uint64) *feed {
	return &feed{kv: kv, stored: stored, added: watch.NewSignal()}
}

func sizeOf(c *store.Commit) int64 {
	size := int64(256)
	for _, v := range c.Vertices {
		size += v.Size()
	}
	return size
}

func (f *feed) add(commits []store.Commit) {
	if len(commits) == 0 {
		return
	}
	f.mu.Lock()
	for i := range commits {
		f.cache = append(f.cache, commits[i])
		f.cached += sizeOf(&commits[i])
		f.stored++
	}
	for f.cached > maxCached {
		f.pop()
	}
	f.mu.Unlock()
	f.added.Notify()
}

func (f *feed) pop() store.Commit {
	c := f.cache[0]
	f.cache[0], f.cache = store.Commit{}, f.cache[1:]
	f.cached -= sizeOf(&c)
	return c
}

// peek reports whether the reader's next commit is stored, and takes it from the cache if it can.
func (f *feed) peek() (c store.Commit, cached, stored bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.cache) > 0 && f.cache[0].Index == f.cursor.Next {
		return f.pop(), true, true
	}
	return c, false, f.cursor.Next < f.stored
}

func (f *feed) next(ctx context.Context) (Commit, error) {
	for ctx.Err() == nil {
		c, cached, stored := f.peek()
		if !stored {
			select {
			case <-f.added:
			case <-ctx.Done():
			}
			continue
		}
		if !cached {
			var err error
			if c, err = f.cursor.Read(f.kv); err != nil {
				return Commit{}, fmt.Errorf("consensus: cannot read the DAG log: %w", err)
			}
		}
		f.cursor.Pass(&c)
		return export(&c), nil
	}
	return Commit{}, ctx.Err()
}

func export(c *store.Commit) Commit {
	out := Commit{Index: c.Index, Round: c.Round, Leader: c.Leader, Closing: c.Closing != nil, Vertices: make([]Vertex, len(c.Vertices))}
	if c.Time != 0 {
		out.Time = time.Unix(0, c.Time).UTC()
	}
	for i, v := range c.Vertices {
		out.Vertices[i] = Vertex{v.Author, v.Round, time.Unix(0, v.Time).UTC(), v.Signature, v.Payload}
	}
	return out
}
