// Package disk keeps an epoch's records in goleveldb.
package disk

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/opt"
	"github.com/syndtr/goleveldb/leveldb/util"

	"github.com/lifefin/lifefin/consensus/internal/store"
	"github.com/lifefin/lifefin/internal/leveldir"
)

// formatVersion changes with any change to the keys or records that an older release would misread.
const formatVersion = 1

// metaKey sorts before every record. Its value is the format version and the owner.
var metaKey = []byte{0}

// DB implements [store.KV].
type DB struct {
	db    *leveldb.DB
	batch leveldb.Batch
}

// Open opens or creates a log. owner identifies the epoch and validator that it belongs to.
func Open(dir string, owner [32]byte) (*DB, error) {
	db, err := leveldir.Open(dir, &opt.Options{
		WriteBuffer: 32 << 20, Compression: opt.NoCompression, BlockCacheCapacity: 4 << 20,
		// Records are nearly sorted and the log is deleted with its epoch, so merging gains little.
		CompactionL0Trigger: 64, WriteL0SlowdownTrigger: 1 << 20, WriteL0PauseTrigger: 1 << 20,
		CompactionTableSize: 32 << 20, DisableSeeksCompaction: true,
	})
	if err != nil {
		return nil, err
	}
	d := &DB{db: db}
	if err := d.claim(owner); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return d, nil
}

func (d *DB) claim(owner [32]byte) error {
	meta, err := d.Get(metaKey)
	switch {
	case err != nil:
		return err
	case len(meta) == 0:
		d.Stage([]store.Write{{Key: metaKey, Value: append([]byte{formatVersion}, owner[:]...)}})
		return d.Sync()
	case meta[0] != formatVersion:
		return fmt.Errorf("it has format %d, and this release reads format %d", meta[0], formatVersion)
	case !bytes.Equal(meta[1:], owner[:]):
		return errors.New("it was written for another chain, epoch, committee, key, coin or set of rules")
	}
	return nil
}

// Stage adds writes to the next [DB.Sync]. They wait in memory because goleveldb does not sync a
// journal that it leaves, so a later synced write could outlive an earlier unsynced one.
func (d *DB) Stage(writes []store.Write) {
	for _, w := range writes {
		d.batch.Put(w.Key, w.Value)
	}
}

// Staged is the size of what waits for a sync.
func (d *DB) Staged() int { return len(d.batch.Dump()) }

// Sync writes what is staged, atomically, with one fsync. Only one goroutine may stage and sync.
func (d *DB) Sync() error {
	defer d.batch.Reset()
	return d.db.Write(&d.batch, &opt.WriteOptions{Sync: true})
}

// Get implements [store.KV].
func (d *DB) Get(key []byte) ([]byte, error) {
	value, err := d.db.Get(key, nil)
	if errors.Is(err, leveldb.ErrNotFound) {
		return nil, nil
	}
	return value, err
}

// Scan implements [store.KV].
func (d *DB) Scan(from, to []byte, visit func(key, value []byte) bool) error {
	it := d.db.NewIterator(&util.Range{Start: from, Limit: to}, &opt.ReadOptions{DontFillCache: true})
	defer it.Release()
	for it.Next() {
		if !visit(it.Key(), it.Value()) {
			break
		}
	}
	return it.Error()
}

// Last implements [store.KV].
func (d *DB) Last() ([]byte, error) {
	it := d.db.NewIterator(nil, nil)
	defer it.Release()
	if !it.Last() {
		return nil, it.Error()
	}
	return bytes.Clone(it.Key()), nil
}

// Close closes the log.
func (d *DB) Close() error { return d.db.Close() }
