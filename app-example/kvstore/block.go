package kvstore

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/lifefin/lifefin/internal/base/seglog"
)

// The run is charged for each page and each height too, so that compaction also bounds the list of pages
// in memory and the records of empty blocks.
const pageCharge, heightCharge = 1024, 128

func weight(pageBytes int) int64 { return int64(pageBytes) + pageCharge }

// block is the changes of one block, laid over the store, which it leaves as it is.
type block struct {
	state
	store *store
	// pos is where the log ended before the block.
	pos     seglog.Pos
	changes map[string]location
	// records holds the finished pages. They lie in buffer, and the open page follows them, from open on.
	records []record
	buffer  []byte
	open    int
	// told is the set that the engine knows, or nil while validators is still that very map.
	told map[validatorKey]member
}

func (s *store) newBlock(height int64, contents [][]byte) *block {
	// Growing the buffer step by step would copy the block several times.
	txs, size := len(contents), 0
	for _, tx := range contents {
		size += len(tx) + binary.MaxVarintLen32
	}
	if size > cap(s.buffer) {
		s.buffer = make([]byte, 0, size+size/4)
	}
	// Clearing takes as long as the map is large, so a small block does not inherit a large one's.
	if n := len(s.changes); n == 0 || n > 4*txs+8 || txs > 4*n+8 {
		s.changes = make(map[string]location, txs)
	}
	clear(s.changes)
	b := &block{state: s.state, store: s, pos: s.log.End(), changes: s.changes, buffer: s.buffer[:0]}
	b.height = height
	return b
}

// apply returns a failure if the transaction is at fault, and an error if the disk is.
func (b *block) apply(t tx) (*failure, error) {
	if t.update != nil {
		return b.setValidator(*t.update), nil
	}
	old, err := b.store.find(b.changes, t.key)
	if err != nil {
		return nil, err
	}
	if old.size == 0 && b.keys >= b.store.limits.keys {
		return &failure{codeFull, fmt.Sprintf("the store is full: it holds %d keys", b.keys)}, nil
	}
	at := b.add(t.raw)
	b.changes[string(t.key)] = at
	b.replaced(old, at)
	return nil, nil
}

// add puts an entry at the head.
func (b *block) add(entry []byte) location {
	if len(b.buffer) == b.open {
		b.buffer = binary.AppendUvarint(b.buffer, uint64(b.height))
	}
	b.buffer = appendItem(b.buffer, entry)
	size := len(b.buffer) - b.open
	at := location{uint32(b.head), uint32(size - len(entry)), uint32(len(entry))}
	if size >= b.store.limits.pageBytes {
		b.endPage()
	}
	return at
}

func (b *block) endPage() {
	page := b.buffer[b.open:]
	b.open = len(b.buffer)
	b.head++
	b.headLink = link(b.headLink, page)
	b.runBytes += weight(len(page))
	b.records = append(b.records, record{run: b.run, page: page})
}

// finish settles the app hash.
func (b *block) finish() error {
	if err := b.compact(); err != nil {
		return err
	}
	if len(b.buffer) > b.open {
		b.endPage()
	}
	if len(b.records) == 0 {
		b.records = append(b.records, record{})
	}
	last := &b.records[len(b.records)-1]
	last.height, last.run = b.height, b.run
	return nil
}

// compact takes pages off the tail while the run is too large, up to twice what the block has added.
// That keeps the run within about two and a half times its live entries, and no block waits long.
func (b *block) compact() error {
	budget := 2 * (b.runBytes - b.store.runBytes + weight(len(b.buffer)-b.open) + heightCharge)
	for budget > 0 && b.tail < b.store.head {
		info := b.store.page(b.tail)
		if b.runBytes+(b.height-info.height)*heightCharge <= 2*b.liveBytes+b.store.limits.slackBytes {
			break
		}
		r, err := b.store.readPage(b.tail)
		if err != nil {
			return err
		}
		if err := eachEntry(b.tail, r.page, b.keepIfLive); errors.As(err, new(indexError)) {
			return err
		} else if err != nil {
			return explain(b.store.log.Damaged(info.pos, err.Error()))
		}
		b.tail++
		b.tailLink = r.headLink
		b.runBytes -= weight(info.size)
		budget -= weight(info.size)
	}
	return nil
}

func (b *block) keepIfLive(t tx, at location) error {
	if t.update == nil {
		if latest, err := b.store.find(b.changes, t.key); err != nil {
			return indexError{err}
		} else if latest == at {
			b.changes[string(t.key)] = b.add(t.raw)
		}
	} else if b.validators[t.update.key].at == at {
		b.writeValidator(*t.update)
	}
	return nil
}
