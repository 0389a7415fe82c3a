// Package vfs is the seam between the stores and the file system, so that tests can put a
// directory tree on one that fails. Only code can mount another: no flag or variable does.
package vfs

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
)

// FS is what a store asks of a file system. A change to a directory lasts once SyncDir has returned.
type FS interface {
	// Create makes a file that is private to its owner. It must not exist.
	Create(path string) (File, error)
	// Open opens a file for reading and writing.
	Open(path string) (File, error)
	Mkdir(path string) error
	Remove(path string) error
	// Rename moves a file within its directory, replacing any other of that name.
	Rename(from, to string) error
	SyncDir(dir string) error
}

// File is an open file. Its methods may run at once, and their errors name it.
type File interface {
	io.ReaderAt
	io.Closer
	// WriteAt writes the parts one after another. It may change the list, but not the bytes.
	WriteAt(parts [][]byte, offset int64) error
	Truncate(size int64) error
	Size() (int64, error)
	// Sync returns once the file's content and size would survive a power cut.
	Sync() error
}

// Evict hints that a file's first bytes, which are synced, need not stay in the system's cache.
func Evict(f File, length int64) {
	if cached, ok := f.(interface{ evict(length int64) }); ok {
		cached.evict(length)
	}
}

var mounts sync.Map // of FS, by root

// Mount makes [For] return fsys for root and all that is under it.
func Mount(root string, fsys FS) (unmount func()) {
	root = filepath.Clean(root) + string(filepath.Separator)
	mounts.Store(root, fsys)
	return func() { mounts.CompareAndDelete(root, fsys) }
}

// For returns the file system that holds path.
func For(path string) FS {
	path = filepath.Clean(path) + string(filepath.Separator)
	found := FS(OS{})
	for root, fsys := range mounts.Range {
		if strings.HasPrefix(path, root.(string)) {
			found = fsys.(FS)
		}
	}
	return found
}

// mkdirAll makes dir and its missing parents, to last.
func mkdirAll(fsys FS, dir string) error {
	dir = filepath.Clean(dir)
	err := fsys.Mkdir(dir)
	if parent := filepath.Dir(dir); errors.Is(err, fs.ErrNotExist) && parent != dir {
		if err = mkdirAll(fsys, parent); err == nil {
			err = fsys.Mkdir(dir)
		}
	}
	if err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	// Also if it existed: the process that made it may have died before this step.
	return fsys.SyncDir(filepath.Dir(dir))
}

// WriteFile replaces the file at path, atomically and to last.
func WriteFile(fsys FS, path string, content []byte) error {
	draft := path + ".new"
	if err := fsys.Remove(draft); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	f, err := fsys.Create(draft)
	if err != nil {
		return err
	}
	if err = f.WriteAt([][]byte{content}, 0); err == nil {
		err = f.Sync()
	}
	if err := errors.Join(err, f.Close()); err != nil {
		return err
	}
	if err := fsys.Rename(draft, path); err != nil {
		return err
	}
	return fsys.SyncDir(filepath.Dir(path))
}

// ReadFile returns up to limit bytes from the start of a file.
func ReadFile(fsys FS, path string, limit int64) ([]byte, error) {
	f, err := fsys.Open(path)
	if err != nil {
		return nil, err
	}
	content, err := io.ReadAll(io.NewSectionReader(f, 0, limit))
	return content, errors.Join(err, f.Close())
}

// OS is the real file system.
type OS struct{}

// Create implements [FS].
func (OS) Create(path string) (File, error) { return openFile(path, os.O_CREATE|os.O_EXCL) }

// Open implements [FS].
func (OS) Open(path string) (File, error) { return openFile(path, 0) }

// Mkdir implements [FS].
func (OS) Mkdir(path string) error { return os.Mkdir(path, 0o700) }

// Remove implements [FS].
func (OS) Remove(path string) error { return os.Remove(path) }

// Rename implements [FS].
func (OS) Rename(from, to string) error { return os.Rename(from, to) }

// SyncDir implements [FS].
func (OS) SyncDir(dir string) error {
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}
