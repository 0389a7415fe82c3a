package store

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"

	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/opt"
	"github.com/syndtr/goleveldb/leveldb/storage"

	"github.com/lifefin/lifefin/internal/leveldir"
)

// Ticket names a write, so that whoever needs it on disk can share an fsync with others.
type Ticket uint64

// db is a goleveldb whose writes reach the disk in order, and are synced outside its write lock.
type db struct {
	*leveldb.DB
	files   *files
	written atomic.Uint64
}

// files watches goleveldb's journal. On its own, goleveldb leaves the old journal unsynced when it
// starts a new one, so a power cut could lose a write and keep a later one.
type files struct {
	storage.Storage
	dir string

	mu      sync.Mutex
	journal storage.Writer
	synced  Ticket
	// err is kept, because an fsync that follows a failed one may succeed without the data.
	err error
}

func openDB(dir string, options opt.Options) (*db, error) {
	disk, err := storage.OpenFile(dir, false)
	if err != nil {
		return nil, fmt.Errorf("cannot open %s (is another node using this home?): %w", dir, err)
	}
	options.Compression = opt.NoCompression
	options.DisableSeeksCompaction = true
	options.DisableLargeBatchTransaction = true // it would bypass the journal
	d := &db{files: &files{Storage: disk, dir: dir}}
	if d.DB, err = leveldir.OpenWith(dir, func() (*leveldb.DB, error) { return leveldb.Open(d.files, &options) }); err != nil {
		return nil, errors.Join(fmt.Errorf("cannot open %s: %w", dir, err), disk.Close())
	}
	return d, nil
}

func (f *files) Create(fd storage.FileDesc) (storage.Writer, error) {
	if fd.Type != storage.TypeJournal {
		return f.Storage.Create(fd)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.journal != nil {
		if err := f.syncJournal(); err != nil {
			return nil, err
		}
	}
	w, err := f.Storage.Create(fd)
	if err != nil {
		return nil, err
	}
	if err := SyncDir(f.dir); err != nil {
		return nil, errors.Join(err, w.Close())
	}
	f.journal = w
	return w, nil
}

func (f *files) syncJournal() error {
	if f.err == nil {
		f.err = f.journal.Sync()
	}
	return f.err
}

func (d *db) write(batch *leveldb.Batch) (Ticket, error) {
	if err := d.Write(batch, nil); err != nil {
		return 0, fmt.Errorf("cannot write to %s: %w", d.files.dir, err)
	}
	return Ticket(d.written.Add(1)), nil
}

func (d *db) sync(ticket Ticket) error {
	f := d.files
	f.mu.Lock()
	defer f.mu.Unlock()
	if ticket <= f.synced {
		return nil
	}
	written := Ticket(d.written.Load())
	if err := f.syncJournal(); err != nil {
		return fmt.Errorf("cannot sync %s: %w", f.dir, err)
	}
	f.synced = written
	return nil
}

func (d *db) syncAll() error { return d.sync(Ticket(d.written.Load())) }

func (d *db) close() error { return errors.Join(d.syncAll(), d.Close(), d.files.Close()) }

// SyncDir makes a directory's entries durable.
func SyncDir(dir string) error {
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}
