package kv

import (
	"bufio"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/syndtr/goleveldb/leveldb/storage"

	"github.com/lifefin/lifefin/internal/base/seglog"
	"github.com/lifefin/lifefin/internal/base/vfs"
)

// files implements goleveldb's [storage.Storage], from one opening of a store to its closing.
type files struct {
	dir     string
	fs      vfs.FS
	options Options
	failure atomic.Pointer[error]
	// opened is set once failures are no longer Open's to report, and overgrown once the manifest is due for renewal.
	opened, overgrown atomic.Bool

	mu                sync.Mutex
	current           current
	journal, manifest *writer
	manifestLimit     int64
}

func (f *files) path(name string) string { return filepath.Join(f.dir, name) }

func parseName(name string) (storage.FileDesc, bool) {
	digits, _, _ := strings.Cut(strings.TrimPrefix(name, "MANIFEST-"), ".")
	number, _ := strconv.ParseInt(digits, 10, 64)
	for _, kind := range []storage.FileType{storage.TypeManifest, storage.TypeJournal, storage.TypeTable} {
		if fd := (storage.FileDesc{Type: kind, Num: number}); number >= 0 && fd.String() == name {
			return fd, true
		}
	}
	return storage.FileDesc{}, false
}

// The DB holds the lock, and goleveldb renames only in a repair, which is never asked of it.
func (f *files) Lock() (storage.Locker, error)      { return f, nil }
func (f *files) Unlock()                            {}
func (f *files) Close() error                       { return nil }
func (f *files) Log(string)                         {}
func (f *files) Rename(_, _ storage.FileDesc) error { return errors.ErrUnsupported }

func (f *files) GetMeta() (storage.FileDesc, error) {
	if !f.current.Manifest.Exists {
		return storage.FileDesc{}, fs.ErrNotExist
	}
	return storage.FileDesc{Type: storage.TypeManifest, Num: f.current.Manifest.Number}, nil
}

// SetMeta follows the first record and sync of a new manifest.
func (f *files) SetMeta(fd storage.FileDesc) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	size := f.manifest.size.Load()
	f.current.Manifest, f.manifestLimit = extent{true, fd.Num, size}, 2*size+int64(f.options.WriteBuffer)/16
	return f.save()
}

func (f *files) List(kinds storage.FileType) (fds []storage.FileDesc, _ error) {
	entries, err := os.ReadDir(f.dir)
	for _, entry := range entries {
		if fd, ok := parseName(entry.Name()); ok && fd.Type&kinds != 0 {
			fds = append(fds, fd)
		}
	}
	return fds, err
}

func (f *files) Remove(fd storage.FileDesc) error {
	if err := f.forget(fd); err != nil {
		return err
	}
	return f.change(func() error { return f.fs.Remove(f.path(fd.String())) })
}

// forget takes a journal out of CURRENT.
func (f *files) forget(fd storage.FileDesc) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, e := range []*extent{&f.current.Frozen, &f.current.Journal} {
		if fd.Type == storage.TypeJournal && e.Exists && e.Number == fd.Num {
			*e = extent{}
			return f.save()
		}
	}
	return nil
}

func (f *files) Open(fd storage.FileDesc) (storage.Reader, error) {
	path := f.path(fd.String())
	file, err := f.fs.Open(path)
	if err != nil {
		return nil, missing(path, err)
	}
	size, err := file.Size()
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return reader{io.NewSectionReader(file, 0, size), file, f, path}, nil
}

type reader struct {
	io.ReadSeeker
	vfs.File
	files *files
	path  string
}

// ReadAt is for tables, where goleveldb would pass over a short read.
func (r reader) ReadAt(b []byte, offset int64) (int, error) {
	n, err := r.File.ReadAt(b, offset)
	if errors.Is(err, io.EOF) {
		err = r.files.fail(&seglog.DamageError{File: r.path, Offset: offset, Cause: "the file is cut short"})
	} else if errors.Is(err, vfs.ErrIO) {
		err = r.files.fail(&seglog.DamageError{File: r.path, Offset: offset, Cause: vfs.ErrIO.Error()})
	}
	return n, err
}

func (f *files) Create(fd storage.FileDesc) (storage.Writer, error) {
	w, path := &writer{files: f, fd: fd}, f.path(fd.String())
	err := f.change(func() (err error) {
		// A crash may have left a file of this number.
		if w.file, err = f.fs.Create(path); errors.Is(err, fs.ErrExist) {
			if err = f.fs.Remove(path); err == nil {
				w.file, err = f.fs.Create(path)
			}
		}
		return err
	})
	if err == nil && f.options.Role != Scratch {
		err = f.change(func() error { return f.fs.SyncDir(f.dir) })
	}
	if err == nil {
		err = f.note(w)
	}
	if err != nil {
		if w.file != nil {
			_ = w.Close() // it is empty
		}
		return nil, err
	}
	if fd.Type == storage.TypeTable {
		return tableWriter{bufio.NewWriterSize(w, 64<<10), w}, nil
	}
	return w, nil
}

// note takes up a new manifest or journal. It syncs the journal before, or a power cut could leave a gap
// between the two.
func (f *files) note(w *writer) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if w.fd.Type == storage.TypeManifest {
		f.manifest = w
	}
	if w.fd.Type != storage.TypeJournal || f.options.Role == Scratch {
		return nil
	}
	if _, err := f.journal.syncInto(&f.current.Journal); err != nil {
		return err
	}
	f.journal, f.current.Frozen, f.current.Journal = w, f.current.Journal, extent{true, w.fd.Num, 0}
	return f.save()
}

func (f *files) syncJournal() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if grown, err := f.journal.syncInto(&f.current.Journal); !grown || err != nil {
		return err
	}
	return f.save()
}

// writer appends to a file.
type writer struct {
	files *files
	fd    storage.FileDesc
	file  vfs.File
	size  atomic.Int64
}

func (w *writer) Write(b []byte) (int, error) {
	if len(b) == 0 || w.fd.Type == storage.TypeJournal && w.files.options.Role == Scratch {
		return len(b), nil
	}
	if err := w.files.change(func() error { return w.file.WriteAt([][]byte{b}, w.size.Load()) }); err != nil {
		return 0, err
	}
	w.size.Add(int64(len(b)))
	return len(b), nil
}

// syncInto syncs the file, if there is one and it has grown beyond its extent, and extends that.
func (w *writer) syncInto(e *extent) (grown bool, err error) {
	if w == nil || w.size.Load() == e.Synced {
		return false, nil
	}
	e.Synced = w.size.Load()
	return true, w.files.change(w.file.Sync)
}

func (w *writer) Sync() error {
	f := w.files
	if err := f.change(w.file.Sync); err != nil || w.fd.Type != storage.TypeManifest {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.manifestLimit == 0 {
		return nil // SetMeta follows
	}
	f.current.Manifest.Synced = w.size.Load()
	f.overgrown.Store(f.current.Manifest.Synced > f.manifestLimit)
	return f.save()
}

func (w *writer) Close() error { return w.file.Close() }

// tableWriter spares a system call for each block.
type tableWriter struct {
	*bufio.Writer
	to *writer
}

func (w tableWriter) Sync() error {
	if err := w.Flush(); err != nil {
		return err
	}
	return w.to.Sync()
}

func (w tableWriter) Close() error { return errors.Join(w.Flush(), w.to.Close()) }
