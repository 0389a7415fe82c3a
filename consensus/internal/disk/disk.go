// Package disk keeps an epoch's records in a checksummed log. docs/storage.md states the format.
package disk

import (
	"bytes"
	"errors"
	"path/filepath"

	"github.com/lifefin/lifefin/consensus/internal/store"
	"github.com/lifefin/lifefin/internal/base/kv"
	"github.com/lifefin/lifefin/internal/base/seglog"
)

// label's format changes with any change to the keys or records that an older release would misread.
var label = seglog.Label{Kind: "dag", Format: 1}

// DB implements [store.KV]. The log's first record is its owner, and each later one is a sync's writes.
type DB struct {
	log   *seglog.Log
	batch seglog.Batch
	// index maps each key to its latest value's span. Open builds it anew. spans gathers its entries.
	index *kv.DB
	spans kv.Batch
}

// Open opens or creates a log. owner identifies the epoch and validator that it belongs to. It reads
// and checks the whole log, so a damaged one is refused before anything is signed.
func Open(dir string, owner [32]byte) (*DB, error) { return open(dir, owner, 512<<10) }

func open(dir string, owner [32]byte, writeBuffer int) (*DB, error) {
	log, err := seglog.Open(dir, seglog.Options{Label: label})
	if err != nil {
		return nil, err
	}
	index, err := kv.Open(filepath.Join(dir, "scratch"), kv.Options{
		Role: kv.Scratch, WriteBuffer: writeBuffer, Superseded: []string{"seg-*", "bounds*", "mark"},
		OnFailure: func(err error) { _ = log.Fail(err) },
	})
	if err != nil {
		return nil, errors.Join(err, log.Close())
	}
	d := &DB{log: log, index: index}
	if err := d.load(owner); err != nil {
		_ = d.Close() // it can only repeat err
		return nil, err
	}
	return d, nil
}

func (d *DB) load(owner [32]byte) error {
	owned := false
	err := d.log.Replay(0, func(pos seglog.Pos, body []byte) error {
		if owned {
			return d.publish(d.log.VisitBatch(pos, body, d.putSpan))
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
	return d.publish(d.batch.Visit(pos, d.putSpan))
}

func (d *DB) putSpan(key, _ []byte, span seglog.Span) error {
	d.spans.Put(key, seglog.Encode(span))
	return nil
}

// publish shows readers all of a record's spans at once, unless gathering them has failed.
func (d *DB) publish(err error) error {
	defer d.spans.Reset()
	if err != nil {
		return err
	}
	return d.index.Write(&d.spans)
}

func (d *DB) span(key []byte) (seglog.Span, bool, error) {
	value, err := d.index.Get(key)
	span, found := seglog.Decode[seglog.Span](value)
	return span, found, err
}

// Get implements [store.KV].
func (d *DB) Get(key []byte) ([]byte, error) {
	span, found, err := d.span(key)
	if !found {
		return nil, err
	}
	return d.log.AppendSpan([]byte{}, span) // only a missing value is nil
}

// Len implements [store.Log].
func (d *DB) Len(key []byte) (int, error) {
	span, _, err := d.span(key)
	return int(span.Length), err
}

// Scan implements [store.KV]. A nil to is no limit. It does not see writes that are synced while it runs.
func (d *DB) Scan(from, to []byte, visit func(key []byte) bool) error {
	return d.index.Scan(from, to, func(key, _ []byte) bool { return visit(key) })
}

// Last implements [store.KV].
func (d *DB) Last() ([]byte, error) { return d.index.Last() }

// Close closes the log. What is only staged is lost.
func (d *DB) Close() error { return errors.Join(d.index.Close(), d.log.Close()) }
