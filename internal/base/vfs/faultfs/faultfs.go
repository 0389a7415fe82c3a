// Package faultfs is a file system for tests that loses power, fills up or fails on cue.
//
// It works on real files, so code that goes around it sees them too, and it keeps what is needed to
// undo each change until that is synced. It never syncs for real.
package faultfs

import (
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/lifefin/lifefin/internal/base/vfs"
)

// ErrPowerCut is the error of every call after a crash.
var ErrPowerCut = errors.New("the power is cut")

// Op is a kind of call that changes the disk.
type Op string

// The calls that change the disk. Each is a persistence point.
const (
	Create   Op = "create"
	Mkdir    Op = "mkdir"
	Remove   Op = "remove"
	Rename   Op = "rename"
	SyncDir  Op = "syncdir"
	Write    Op = "write"
	Truncate Op = "truncate"
	Sync     Op = "sync"
)

// Loss says what becomes of unsynced changes in a crash.
type Loss int

const (
	// LoseAll undoes every one.
	LoseAll Loss = iota
	// Tear keeps, undoes, zeroes or garbles each piece of each write, and keeps or undoes the changes to each name.
	Tear
	// KeepAll is a killed process on a machine that stays up. The changes stay unsynced.
	KeepAll
)

// FS implements [vfs.FS].
type FS struct {
	mu      sync.Mutex
	points  int
	fault   func(point int, op Op, path string) error
	down    bool
	crashed chan struct{}
	files   map[string]*inode
	entries []entry // unsynced changes to directories, oldest first
}

// entry is a change to a directory.
type entry struct {
	op         Op
	path, from string
	// lost is the file that had the name before, and content its bytes.
	lost    *inode
	content []byte
}

// Mount puts root and all that is under it on a new FS, until the test ends.
func Mount(t testing.TB, root string) *FS {
	f := &FS{files: map[string]*inode{}, crashed: make(chan struct{})}
	t.Cleanup(vfs.Mount(root, f))
	return f
}

// Points counts the calls so far that would change the disk.
func (f *FS) Points() int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.points
}

// Inject asks fault before each change, which fails with its error, such as [syscall.ENOSPC]. A failed
// write leaves half of its bytes. [ErrPowerCut] is a crash. Points count from 1. nil ends the faults.
func (f *FS) Inject(fault func(point int, op Op, path string) error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.fault = fault
}

// CrashAt cuts the power in place of the change with that number.
func (f *FS) CrashAt(point int) {
	f.Inject(func(at int, _ Op, _ string) error {
		if at >= point {
			return ErrPowerCut
		}
		return nil
	})
}

// Crash cuts the power now.
func (f *FS) Crash() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.cut()
}

func (f *FS) cut() {
	if !f.down {
		f.down = true
		close(f.crashed)
	}
}

// Crashed is closed once the power is cut.
func (f *FS) Crashed() <-chan struct{} {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.crashed
}

// Restart leaves the files as the crash would have, and ends all faults. Close the stores first.
func (f *FS) Restart(loss Loss, seed uint64) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.fault, f.down, f.crashed = nil, false, make(chan struct{})
	if loss == KeepAll {
		return nil
	}
	random := rand.New(rand.NewPCG(seed, 0))
	err := f.undoEntries(loss, random)
	if err == nil {
		err = f.undoWrites(loss, random)
	}
	f.entries, f.files = nil, map[string]*inode{}
	return err
}

// undoEntries goes from the newest change back. One that is kept holds the earlier ones to its names.
func (f *FS) undoEntries(loss Loss, random *rand.Rand) error {
	kept := map[string]bool{}
	for i := len(f.entries) - 1; i >= 0; i-- {
		e := f.entries[i]
		if kept[e.path] || e.from != "" && kept[e.from] || loss == Tear && random.IntN(2) == 0 {
			kept[e.path], kept[e.from] = true, true
			continue
		}
		var err error
		switch e.op {
		case Create, Mkdir:
			err = os.RemoveAll(e.path)
			delete(f.files, e.path)
		case Rename:
			err = os.Rename(e.path, e.from)
			f.files[e.from] = f.inode(e.path)
			delete(f.files, e.path)
		}
		if err == nil && e.lost != nil {
			err, f.files[e.path] = os.WriteFile(e.path, e.content, 0o600), e.lost
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) { // its directory was removed around us
			return err
		}
	}
	return nil
}

func (f *FS) inode(path string) *inode {
	if f.files[path] == nil {
		f.files[path] = &inode{}
	}
	return f.files[path]
}

// change passes a persistence point, and calls apply unless it fails there.
func (f *FS) change(op Op, path string, apply func() error) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if err := f.point(op, path); err != nil {
		return err
	}
	return apply()
}

func (f *FS) point(op Op, path string) error {
	var err error
	if f.down {
		err = ErrPowerCut
	} else if f.points++; f.fault != nil {
		err = f.fault(f.points, op, path)
	}
	if err == nil {
		return nil
	}
	if errors.Is(err, ErrPowerCut) {
		f.cut()
	}
	return &fs.PathError{Op: string(op), Path: path, Err: err}
}

// Create implements [vfs.FS].
func (f *FS) Create(path string) (created vfs.File, err error) {
	err = f.change(Create, path, func() error {
		raw, err := vfs.OS{}.Create(path)
		if err == nil {
			delete(f.files, path)
			created, f.entries = &file{raw, f, path, f.inode(path)}, append(f.entries, entry{op: Create, path: path})
		}
		return err
	})
	return created, err
}

// Open implements [vfs.FS].
func (f *FS) Open(path string) (vfs.File, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	raw, err := vfs.OS{}.Open(path)
	if err != nil {
		return nil, err
	}
	return &file{raw, f, path, f.inode(path)}, nil
}

// Mkdir implements [vfs.FS].
func (f *FS) Mkdir(path string) error {
	return f.change(Mkdir, path, func() error {
		err := vfs.OS{}.Mkdir(path)
		if err == nil {
			f.entries = append(f.entries, entry{op: Mkdir, path: path})
		}
		return err
	})
}

// displacing describes a change that takes the name from the file that has it, if any.
func (f *FS) displacing(op Op, path, from string) entry {
	e := entry{op: op, path: path, from: from}
	if content, err := os.ReadFile(path); err == nil {
		e.lost, e.content = f.inode(path), content
	}
	return e
}

// Remove implements [vfs.FS].
func (f *FS) Remove(path string) error {
	return f.change(Remove, path, func() error {
		e := f.displacing(Remove, path, "")
		err := os.Remove(path)
		if err == nil {
			f.entries = append(f.entries, e)
			delete(f.files, path)
		}
		return err
	})
}

// Rename implements [vfs.FS].
func (f *FS) Rename(from, to string) error {
	return f.change(Rename, to, func() error {
		e := f.displacing(Rename, to, from)
		err := os.Rename(from, to)
		if err == nil {
			f.entries, f.files[to] = append(f.entries, e), f.inode(from)
			delete(f.files, from)
		}
		return err
	})
}

// SyncDir implements [vfs.FS].
func (f *FS) SyncDir(dir string) error {
	return f.change(SyncDir, dir, func() error {
		var rest []entry
		for _, e := range f.entries {
			if filepath.Dir(e.path) != filepath.Clean(dir) {
				rest = append(rest, e)
			}
		}
		f.entries = rest
		return nil
	})
}
