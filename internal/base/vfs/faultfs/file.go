package faultfs

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"slices"

	"github.com/lifefin/lifefin/internal/base/vfs"
)

// inode holds a file's unsynced edits, oldest first.
type inode struct{ edits []edit }

// edit replaced old at offset, in a file of size bytes, with length new bytes or by truncation.
type edit struct {
	offset, size int64
	length       int
	old          []byte
}

type file struct {
	vfs.File
	fs    *FS
	path  string
	inode *inode
}

func (f *file) remember(offset int64, length int, truncating bool) error {
	size, err := f.Size()
	if err != nil {
		return err
	}
	replaced := max(size-offset, 0)
	if !truncating {
		replaced = min(replaced, int64(length))
	}
	e := edit{offset, size, length, make([]byte, replaced)}
	if _, err := f.ReadAt(e.old, offset); err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	f.inode.edits = append(f.inode.edits, e)
	return nil
}

func (f *file) WriteAt(parts [][]byte, offset int64) error {
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	content, wasDown := bytes.Join(parts, nil), f.fs.down
	fault := f.fs.point(Write, f.path)
	if wasDown {
		return fault
	} else if fault != nil {
		content = content[:len(content)/2]
	}
	err := f.remember(offset, len(content), false)
	if err == nil {
		err = f.File.WriteAt([][]byte{content}, offset)
	}
	return errors.Join(fault, err)
}

func (f *file) Truncate(size int64) error {
	return f.fs.change(Truncate, f.path, func() error {
		if err := f.remember(size, 0, true); err != nil {
			return err
		}
		return f.File.Truncate(size)
	})
}

func (f *file) Sync() error {
	return f.fs.change(Sync, f.path, func() error {
		f.inode.edits = nil
		return nil
	})
}

func (f *FS) undoWrites(loss Loss, random *rand.Rand) error {
	for _, path := range slices.Sorted(maps.Keys(f.files)) {
		edits := f.files[path].edits
		if len(edits) == 0 {
			continue
		}
		content, err := os.ReadFile(path)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		} else if err != nil {
			return err
		}
		synced := undo(slices.Clone(content), edits)
		if loss == Tear {
			synced = tear(synced, content, edits, random)
		}
		if err := os.WriteFile(path, synced, 0o600); err != nil {
			return err
		}
	}
	return nil
}

func resize(b []byte, size int64) []byte {
	return append(b, make([]byte, max(int(size)-len(b), 0))...)[:size]
}

func undo(content []byte, edits []edit) []byte {
	for _, e := range slices.Backward(edits) {
		if content = resize(content, e.size); len(e.old) > 0 {
			copy(content[e.offset:], e.old)
		}
	}
	return content
}

// tear returns the synced bytes with any size up to the latest, and any mix of what was written since.
func tear(synced, latest []byte, edits []edit, random *rand.Rand) []byte {
	low, high := min(len(synced), len(latest)), max(len(synced), len(latest))
	size := []int{len(latest), len(latest), len(synced), low + random.IntN(high-low+1)}[random.IntN(4)]
	torn := resize(synced, int64(size))
	odds := 4 << random.IntN(4)
	for _, e := range edits {
		for at, end := int(e.offset), min(int(e.offset)+e.length, len(torn), len(latest)); at < end; {
			piece := torn[at:min(end, at+1+random.IntN(1024))]
			switch random.IntN(odds) {
			case 0: // never written
			case 1:
				clear(piece)
			case 2:
				for i := range piece {
					piece[i] = byte(random.Uint32())
				}
			default:
				copy(piece, latest[at:])
			}
			at += len(piece)
		}
	}
	return torn
}
