// Package kv opens goleveldb for every keyed store, on internal/base/vfs. docs/storage.md states the format.
//
// A batch is atomic, and a crash keeps a prefix of the batches: all that were synced, and perhaps more.
// Anything wrong within what was synced is a [*seglog.DamageError]. After damage or a failed write, every
// later write fails.
package kv

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"sync"

	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/util"

	"github.com/lifefin/lifefin/internal/base/vfs"
)

// Batch gathers puts and deletions, and copies them.
type Batch = leveldb.Batch

// ErrClosed is the error of a closed store.
var ErrClosed = errors.New("the store is closed")

// DB is safe for concurrent use.
type DB struct {
	dir      string
	options  Options
	lock     io.Closer
	progress progress

	// writing is held to change the content. It is taken before mu.
	writing sync.Mutex

	mu sync.Mutex
	// users counts the calls that are in goleveldb, which cannot be closed under them.
	users int
	idle  sync.Cond
	// These change only under both locks. level is nil once the store is closed.
	level *leveldb.DB
	files *files
}

// Open opens or creates the store in dir, and locks it.
func Open(dir string, options Options) (_ *DB, err error) {
	options.Logger = cmp.Or(options.Logger, slog.Default())
	db := &DB{dir: dir, options: options}
	db.idle.L = &db.mu
	if db.lock, err = vfs.Lock(dir); err != nil {
		return nil, err
	}
	if err = db.open(options.Role == Scratch, false); options.Role == Index && Unusable(err) {
		db.warn(err)
		err = db.open(true, false)
	}
	if err != nil {
		return nil, errors.Join(err, db.lock.Close())
	}
	return db, nil
}

// open leaves a failure to its caller, unless the store was open before.
func (db *DB) open(empty, again bool) (err error) {
	db.files = &files{dir: db.dir, fs: vfs.For(db.dir), options: db.options}
	db.files.opened.Store(again)
	if empty {
		err = db.files.removeAll()
	} else {
		err = db.files.recover()
	}
	if err == nil {
		db.level, err = leveldb.Open(db.files, db.options.tuning())
	}
	db.files.opened.Store(again || err == nil)
	// goleveldb passes over some failures, such as that of a deletion.
	if err = cmp.Or(db.files.err(), db.files.explain(err)); err != nil && db.level != nil {
		_ = db.shut() // it can only repeat err
	}
	return err
}

// shut closes goleveldb, which gives up a compaction that it is running or retrying. It needs both locks.
func (db *DB) shut() error {
	level := db.level
	if level == nil {
		return db.files.err()
	}
	for db.level = nil; db.users > 0; {
		db.idle.Wait()
	}
	_ = db.files.syncJournal() // the first failure is kept
	_ = db.files.fail(level.Close())
	return db.files.err()
}

// reopen needs both locks.
func (db *DB) reopen(empty bool) error {
	for db.users > 0 {
		db.idle.Wait()
	}
	if err := db.shut(); err != nil && (!empty || !Unusable(err)) {
		return err
	}
	err := db.open(empty, true)
	return db.files.fail(err)
}

// use calls do unless the store is closed. Calls may be nested.
func (db *DB) use(do func(*leveldb.DB) error) error {
	db.mu.Lock()
	level, files := db.level, db.files
	if level == nil {
		db.mu.Unlock()
		return cmp.Or(files.err(), ErrClosed)
	}
	db.users++
	db.mu.Unlock()
	defer func() {
		db.mu.Lock()
		defer db.mu.Unlock()
		if db.users--; db.users == 0 {
			db.idle.Broadcast()
		}
	}()
	err := files.explain(do(level))
	if Unusable(err) {
		return files.fail(err)
	}
	return err
}

// Get returns a key's value, which the caller may keep. It is nil only for a missing key.
func (db *DB) Get(key []byte) (value []byte, _ error) {
	err := db.use(func(level *leveldb.DB) error {
		found, err := level.Get(key, nil)
		if errors.Is(err, leveldb.ErrNotFound) {
			return nil
		}
		if value = found; err == nil && found == nil {
			value = []byte{}
		}
		return err
	})
	return value, err
}

// Scan visits the keys in [from, to), as they were at the call, until visit returns false. A nil to is no
// limit. A key and its value are valid only during their visit, which may read the store but not write it.
func (db *DB) Scan(from, to []byte, visit func(key, value []byte) bool) error {
	if to != nil && bytes.Compare(from, to) >= 0 {
		return nil // goleveldb can panic on such a range
	}
	return db.use(func(level *leveldb.DB) error {
		entries := level.NewIterator(&util.Range{Start: from, Limit: to}, nil)
		defer entries.Release()
		for more := entries.Next(); more; {
			more = visit(entries.Key(), entries.Value()) && entries.Next()
		}
		return entries.Error()
	})
}

// Last returns the highest key, or nil.
func (db *DB) Last() (key []byte, _ error) {
	err := db.use(func(level *leveldb.DB) error {
		entries := level.NewIterator(nil, nil)
		defer entries.Release()
		if entries.Last() {
			key = bytes.Clone(entries.Key())
		}
		return entries.Error()
	})
	return key, err
}

// Write applies a batch. It outlives the process, and the machine after a [DB.Sync].
func (db *DB) Write(batch *Batch) error {
	db.writing.Lock()
	defer db.writing.Unlock()
	return db.write(batch)
}

func (db *DB) write(batch *Batch) error {
	if err := cmp.Or(db.files.err(), db.renewManifest()); err != nil {
		return err
	}
	return db.change(func(level *leveldb.DB) error { return level.Write(batch, nil) })
}

// change is use for a call whose every error fails the store.
func (db *DB) change(do func(*leveldb.DB) error) error {
	return db.use(func(level *leveldb.DB) error { return db.files.fail(do(level)) })
}

// renewManifest bounds goleveldb's list of its files, which grows with each compaction until it is opened again.
func (db *DB) renewManifest() error {
	db.mu.Lock()
	defer db.mu.Unlock()
	if db.level == nil || db.users > 0 || !db.files.overgrown.Load() {
		return nil
	}
	return db.reopen(false)
}

// Sync returns once all that was written is on disk.
func (db *DB) Sync() error {
	db.writing.Lock() // or part of a batch could be noted as synced, and its loss look like damage
	defer db.writing.Unlock()
	return db.change(func(*leveldb.DB) error { return db.files.syncJournal() })
}

// A sweep holds up writers for sweepStep entries at a time, and compacts after each sweepSlice.
const sweepStep, sweepSlice = 1 << 12, 1 << 20

// Sweep deletes the entries in [from, to) that are dead, in order, and frees their room on the disk. An entry
// that is written meanwhile is judged as it is then, or not at all.
func (db *DB) Sweep(ctx context.Context, from, to []byte, dead func(key, value []byte) bool) error {
	slice, deleted := util.Range{Start: from}, 0
	for seen := sweepStep; ; seen += sweepStep {
		if err := ctx.Err(); err != nil {
			return err
		}
		next, count, err := db.sweepOnce(from, to, dead)
		if err != nil {
			return err
		}
		if deleted += count; next == nil || seen%sweepSlice == 0 {
			if slice.Limit = next; next == nil {
				slice.Limit = to
			}
			if deleted > 0 {
				err = db.change(func(level *leveldb.DB) error { return level.CompactRange(slice) })
			}
			slice, deleted = util.Range{Start: next}, 0
		}
		if from = next; err != nil || next == nil {
			return err
		}
	}
}

// sweepOnce returns the key to go on from, or nil at the end.
func (db *DB) sweepOnce(from, to []byte, dead func(key, value []byte) bool) (next []byte, deleted int, _ error) {
	db.writing.Lock()
	defer db.writing.Unlock()
	var batch Batch
	seen := 0
	err := db.Scan(from, to, func(key, value []byte) bool {
		if seen++; seen > sweepStep {
			next = bytes.Clone(key)
		} else if dead(key, value) {
			batch.Delete(key)
		}
		return next == nil
	})
	if err != nil {
		return nil, 0, err
	}
	return next, batch.Len(), db.write(&batch)
}

// Reset empties the store, which also mends it if it is damaged. A cause, unless it is nil, is logged as
// the reason for a rebuild.
func (db *DB) Reset(cause error) error {
	db.writing.Lock()
	defer db.writing.Unlock()
	db.mu.Lock()
	defer db.mu.Unlock()
	if db.lock == nil {
		return ErrClosed
	}
	if cause != nil {
		db.warn(cause)
	}
	return db.reopen(true)
}

// Err is the first write that failed, or damage that was found; or nil.
func (db *DB) Err() error {
	db.mu.Lock()
	defer db.mu.Unlock()
	return db.files.err()
}

// Close syncs the store, or deletes it if it is [Scratch]. It returns the first failure.
func (db *DB) Close() error {
	db.writing.Lock()
	defer db.writing.Unlock()
	db.mu.Lock()
	defer db.mu.Unlock()
	err := db.shut()
	if db.lock == nil {
		return err
	}
	if db.options.Role == Scratch && err == nil {
		if err = db.files.removeAll(); err == nil {
			err = db.files.fs.Remove(db.dir)
		}
	}
	err, db.lock = errors.Join(err, db.lock.Close()), nil
	return err
}
