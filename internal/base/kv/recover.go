package kv

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"

	"github.com/syndtr/goleveldb/leveldb/journal"
	"github.com/syndtr/goleveldb/leveldb/storage"

	"github.com/lifefin/lifefin/internal/base/seglog"
)

const currentName = "CURRENT"

// extent is a file's number, and how much of it is known to be on disk. The zero extent is no file.
type extent struct {
	Exists         bool
	Number, Synced int64
}

// current stands in for goleveldb's file of that name, which has only the manifest's. The lengths tell a
// torn tail from damage, and the seal gives the format.
type current struct {
	// Frozen is the journal before Journal, until its entries are in a table.
	Manifest, Frozen, Journal extent
}

var errSuperseded = errors.New("is in an earlier format")

// Unusable reports an error that emptying the store would cure.
func Unusable(err error) bool { return seglog.Unreadable(err) || errors.Is(err, errSuperseded) }

func (f *files) superseded(name string) bool {
	return slices.ContainsFunc(f.options.Superseded, func(pattern string) bool {
		matched, _ := filepath.Match(pattern, name)
		return matched
	})
}

// recover readies the files for goleveldb.
func (f *files) recover() error {
	entries, err := os.ReadDir(f.dir)
	if err != nil {
		return err
	}
	used := false
	for _, entry := range entries {
		if f.superseded(entry.Name()) {
			return fmt.Errorf("%s %w", f.path(entry.Name()), errSuperseded)
		}
		fd, ok := parseName(entry.Name())
		used = used || ok && fd.Type != storage.TypeManifest
	}
	path := f.path(currentName)
	f.current, err = seglog.Load[current](f.options.Label, path)
	if errors.Is(err, fs.ErrNotExist) && !used {
		return f.removeAll() // it is new, or a crash cut its creation short
	} else if err != nil {
		return missing(path, err)
	}
	if err := f.cutTail(storage.TypeManifest, &f.current.Manifest); err != nil {
		return err
	}
	if err := f.cutTail(storage.TypeJournal, &f.current.Frozen); err != nil {
		return err
	}
	if err := f.cutTail(storage.TypeJournal, &f.current.Journal); err != nil {
		return err
	}
	// A process that was killed may have left CURRENT in the cache alone.
	return f.fs.SyncDir(f.dir)
}

// cutTail ends a journal or manifest before its first flaw, unless that part was synced, and syncs the rest.
func (f *files) cutTail(kind storage.FileType, e *extent) (err error) {
	if !e.Exists {
		return nil
	}
	path := f.path(storage.FileDesc{Type: kind, Num: e.Number}.String())
	file, err := f.fs.Open(path)
	if err != nil {
		return missing(path, err)
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	content, err := io.ReadAll(io.NewSectionReader(file, 0, math.MaxInt64))
	if err != nil {
		return err
	}
	end := intactLength(content)
	if end < e.Synced {
		return &seglog.DamageError{File: path, Offset: end, Cause: "a record is cut short, or fails its checksum"}
	}
	if end < int64(len(content)) {
		err = file.Truncate(end)
	}
	if err == nil && int64(len(content)) > e.Synced {
		err = file.Sync()
	}
	e.Synced = end
	return err
}

// intactLength is that of the whole records at a journal's start. The reader gives no offsets, so they are
// written again.
func intactLength(content []byte) int64 {
	var again bytes.Buffer
	in, out := journal.NewReader(bytes.NewReader(content), nil, true, true), journal.NewWriter(&again)
	for end := int64(0); ; {
		record, err := in.Next()
		if err == nil {
			to, _ := out.Next() // a buffer does not fail
			_, err = io.Copy(to, record)
		}
		if err != nil || out.Flush() != nil || !bytes.HasPrefix(content[end:], again.Bytes()) {
			return end
		}
		end += int64(again.Len())
		again.Reset()
	}
}

// removeAll deletes the store's files, and no others. CURRENT goes first, so that what a crash leaves is
// not taken for a store.
func (f *files) removeAll() error {
	entries, err := os.ReadDir(f.dir)
	if err == nil && slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return e.Name() == currentName }) {
		err = f.removeCurrent()
	}
	removed := false
	for _, entry := range entries {
		if _, ours := parseName(entry.Name()); err == nil && (ours || f.superseded(entry.Name())) {
			err, removed = f.fs.Remove(f.path(entry.Name())), true
		}
	}
	if err != nil || !removed || f.options.Role == Scratch {
		return err
	}
	return f.fs.SyncDir(f.dir)
}

func (f *files) removeCurrent() error {
	if err := f.fs.Remove(f.path(currentName)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return f.fs.SyncDir(f.dir)
}

// save writes CURRENT. It needs f.mu.
func (f *files) save() error {
	if f.options.Role == Scratch {
		return nil
	}
	return f.change(func() error { return f.options.WriteFile(f.path(currentName), seglog.Encode(f.current)) })
}
