// Package disk keeps an epoch's records in a checksummed log. docs/storage.md states the format.
package disk

import (
	"bytes"
	"errors"
	"path/filepath"

	"github.com/lifefin/lifefin/consensus/internal/store"
	"github.com/lifefin/lifefin/internal/base/seglog"
)

// label's format changes with any change to the keys or records that an older release would misread.
var label = seglog.Label{Kind: "dag", Format: 1}

// DB implements [store.KV]. The log's first record is its owner, and each later one is a sync's writes.
type DB struct {
	log   *seglog.Log
	index *index
	batch seglog.Batch
}

// Open opens or creates a log. owner identifies the epoch and validator that it belongs to. It reads
// and checks the whole log, so a damaged one is refused before anything is signed.
func Open(dir string, owner [32]byte) (*DB, error) { return open(dir, owner, defaultSizes) }

func open(dir string, owner [32]byte, sizes sizes) (*DB, error) {
	log, err := seglog.Open(dir, seglog.Options{Label: label})
	if err != nil {
		return nil, err
	}
	d := &DB{log: log, index: newIndex(filepath.Join(dir, "scratch"), sizes, func(err error) { _ = log.Fail(err) })}
	if err = d.index.removeScratch(); err == nil {
		err = d.load(owner)
	}
	if err != nil {
		_ = d.Close() // it can only repeat err
		return nil, err
	}
	return d, nil
}

func (d *DB) load(owner [32]byte) error {
	owned := false
	err := d.log.Replay(0, func(pos seglog.Pos, body []byte) error {
		if owned {
			return d.log.VisitBatch(pos, body, d.index.put)
		}
		if owned = bytes.Equal(body, owner[:]); !owned {
			return errors.New("it was written for another chain, epoch, committee, key, coin or set of rules")
		}
		return nil
	})
	if err != nil || owned {
		return err
	}
	if _, err := d.log.Append(owner[:]); err != nil {
		return err
	}
	return d.log.Sync()
}

// Stage adds writes to the next [DB.Sync]. Their values are not copied, and must not change until then.
func (d *DB) Stage(writes []store.Write) {
	for _, w := range writes {
		d.batch.Put(w.Key, w.Value)
	}
}

// Staged is the size of what waits for a sync.
func (d *DB) Staged() int { return d.batch.Size() }

// Sync writes what is staged, atomically, with one fsync, and only then shows it to readers. It fails
// for good once a write has failed or a read has found damage. Only one goroutine may stage and sync.
func (d *DB) Sync() error {
	if d.batch.Size() == 0 {
		return d.log.Err()
	}
	defer d.batch.Reset()
	pos, err := d.batch.AppendTo(d.log)
	if err == nil {
		err = d.log.Sync()
	}
	if err != nil {
		return err
	}
	d.index.mu.Lock()
	defer d.index.mu.Unlock()
	return d.batch.Visit(pos, d.index.put)
}

// Get implements [store.KV].
func (d *DB) Get(key []byte) ([]byte, error) {
	span, found, err := d.index.get(string(key))
	if !found {
		return nil, err
	}
	return d.log.ReadSpan(span)
}

// Len implements [store.Log].
func (d *DB) Len(key []byte) (int, error) {
	span, _, err := d.index.get(string(key))
	return int(span.Length), err
}

// Scan implements [store.KV]. A nil to is no limit. It may see writes that are synced while it runs.
func (d *DB) Scan(from, to []byte, visit func(key []byte) bool) error {
	var key []byte
	for next := string(from); ; {
		entries, err := d.index.from(next)
		if err != nil || len(entries) == 0 {
			return err
		}
		for _, e := range entries {
			if to != nil && e.key >= string(to) {
				return nil
			}
			if key = append(key[:0], e.key...); !visit(key) {
				return nil
			}
		}
		next = entries[len(entries)-1].key + "\x00"
	}
}

// Last implements [store.KV].
func (d *DB) Last() ([]byte, error) { return d.index.last(), nil }

// Close closes the log. What is only staged is lost.
func (d *DB) Close() error { return errors.Join(d.index.close(), d.log.Close()) }
