// Package runs is a sorted map of fixed-size entries on disk, for indexes that can be rebuilt.
//
// New entries wait in memory, with no journal. Each flush writes them as a run and records the owner's
// mark: how far its own data is indexed. After a crash, the owner puts again what follows the mark.
// Runs are merged eight at a time, so an entry is rewritten once for each eightfold growth.
package runs

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"sync"

	"github.com/lifefin/lifefin/internal/base/seglog"
	"github.com/lifefin/lifefin/internal/base/vfs"
)

const (
	manifestName = "manifest"
	maxManifest  = 1 << 20
)

// Options describe a table.
type Options struct {
	seglog.Label
	// Usable reports whether a mark, which is nil for a new table, fits the owner's data.
	Usable func(mark []byte) bool
	// Live returns a test for the entries that a merge, which starts now, must keep.
	Live func() func(*Entry) bool
	// Settle makes durable whatever the marks so far rely on.
	Settle func() error
	// OnFailure is told when a read or write fails.
	OnFailure func(error)
}

// Table may be read concurrently. Only one goroutine at a time may put and flush.
type Table struct {
	dir     string
	fs      vfs.FS
	options Options
	pages   sync.Pool

	ctx      context.Context
	cancel   context.CancelFunc
	flushing sync.WaitGroup
	merging  sync.WaitGroup
	sorter   sorter

	// editing is held to change the manifest, and guards these and each run's busy.
	editing sync.Mutex
	merged  sync.Cond
	mark    []byte
	err     error

	// Of the two maps, filling is the newer.
	memory           sync.RWMutex
	filling, writing map[Key]Value

	// listed is held to read runs, which change under editing too.
	listed sync.RWMutex
	runs   []*run // oldest first
}

// Open opens or creates a table, and returns its mark. A table that is damaged, of another format, or
// not usable starts again empty, with a nil mark.
func Open(dir string, options Options) (*Table, []byte, error) {
	t := &Table{dir: dir, fs: vfs.For(dir), options: options, filling: map[Key]Value{}, writing: map[Key]Value{}}
	t.merged.L, t.pages.New = &t.editing, func() any { return new([pageBytes]byte) }
	t.ctx, t.cancel = context.WithCancel(context.Background())
	err := vfs.MkdirAll(t.fs, dir)
	if err == nil {
		err = t.load()
	}
	_, damaged := errors.AsType[*seglog.DamageError](err)
	_, foreign := errors.AsType[*seglog.FormatError](err)
	if damaged || foreign || err == nil && t.mark != nil && !options.Usable(t.mark) {
		err = errors.Join(t.closeRuns(), t.removeManifest())
		t.mark = nil
	}
	if err == nil {
		err = t.removeUnlisted()
	}
	if err != nil {
		return nil, nil, errors.Join(err, t.Close())
	}
	return t, t.mark, nil
}

func (t *Table) load() error {
	path := filepath.Join(t.dir, manifestName)
	content, err := vfs.ReadFile(t.fs, path, maxManifest)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err == nil {
		content, err = t.options.Unseal(path, content)
	}
	if err != nil {
		return err
	}
	listings, mark, ok := parseManifest(content)
	if !ok {
		return &seglog.DamageError{File: path, Cause: "it has the wrong length"}
	}
	for _, l := range listings {
		r, err := t.openRun(l)
		if err != nil {
			return err
		}
		t.runs = append(t.runs, r)
	}
	t.mark = mark
	return nil
}

func parseManifest(content []byte) (listings []listing, mark []byte, ok bool) {
	if len(content) < 2 || int(order.Uint16(content))*binary.Size(listing{}) > len(content)-2 {
		return nil, nil, false
	}
	listings = make([]listing, order.Uint16(content))
	n, err := binary.Decode(content[2:], order, listings)
	return listings, content[2+n:], err == nil
}

func encodeManifest(listings []listing, mark []byte) []byte {
	content, _ := binary.Append(order.AppendUint16(nil, uint16(len(listings))), order, listings) // the size is fixed
	return append(content, mark...)
}

func (t *Table) removeManifest() error {
	if err := t.fs.Remove(filepath.Join(t.dir, manifestName)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return t.fs.SyncDir(t.dir)
}

// removeUnlisted deletes what an interrupted flush or merge left.
func (t *Table) removeUnlisted() error {
	entries, err := t.fs.ReadDir(t.dir)
	for _, entry := range entries {
		path := filepath.Join(t.dir, entry.Name())
		if filepath.Ext(path) == ".run" && !slices.ContainsFunc(t.runs, func(r *run) bool { return r.path == path }) {
			err = errors.Join(err, t.fs.Remove(path))
		}
	}
	return err
}

// Put sets the values of count keys, and returns how many entries wait for a flush.
func (t *Table) Put(count int, entry func(i int) Entry) int {
	t.memory.Lock()
	defer t.memory.Unlock()
	for i := range count {
		e := entry(i)
		t.filling[e.Key] = e.Value
	}
	return len(t.filling)
}

// Get returns the last value that was put for a key.
func (t *Table) Get(key Key) (Value, bool, error) {
	value, found, err := t.search(key)
	return value, found, t.fail(err)
}

func (t *Table) search(key Key) (Value, bool, error) {
	page := t.pages.Get().(*[pageBytes]byte)
	defer t.pages.Put(page)
	// The runs are held first, or a merge could drop an entry whose successor was put after the look at memory.
	t.listed.RLock()
	defer t.listed.RUnlock()
	t.memory.RLock()
	value, found := t.filling[key]
	if !found {
		value, found = t.writing[key]
	}
	t.memory.RUnlock()
	if found {
		return value, true, nil
	}
	if t.ctx.Err() != nil {
		return Value{}, false, seglog.ErrClosed
	}
	for _, r := range slices.Backward(t.runs) {
		if value, found, err := r.find(key, page[:]); found || err != nil {
			return value, found, err
		}
	}
	return Value{}, false, nil
}

// Flush waits for the last flush, and starts to write what has been put since, with a mark.
func (t *Table) Flush(mark []byte) error {
	if err := t.Wait(); err != nil {
		return err
	}
	t.memory.Lock()
	t.filling, t.writing = t.writing, t.filling
	t.memory.Unlock()
	t.flushing.Go(func() { _ = t.fail(t.flush(mark)) })
	return nil
}

func (t *Table) flush(mark []byte) error {
	r, err := t.build(0, func(b *builder) error {
		entries := t.sorter.sort(t.writing)
		for i := range entries {
			if err := b.add(&entries[i]); err != nil {
				return err
			}
		}
		return t.options.Settle()
	})
	if err == nil {
		err = t.replace(nil, r, mark)
	}
	if err != nil {
		return err
	}
	t.memory.Lock()
	defer t.memory.Unlock()
	clear(t.writing)
	return nil
}

// Wait returns once the last flush has ended, with the table's first failure.
func (t *Table) Wait() error {
	t.flushing.Wait()
	t.editing.Lock()
	defer t.editing.Unlock()
	return t.err
}

// replace puts a run, or nothing, in the place of some neighbours, or else last. A nil mark is no change.
func (t *Table) replace(old []*run, r *run, mark []byte) error {
	t.editing.Lock()
	defer t.editing.Unlock()
	at := len(t.runs)
	if len(old) > 0 {
		at = slices.Index(t.runs, old[0])
	}
	var added []*run
	if r != nil {
		added = []*run{r}
	}
	runs := slices.Concat(t.runs[:at], added, t.runs[at+len(old):])
	listings := make([]listing, len(runs))
	for i, r := range runs {
		listings[i] = r.listing
	}
	if mark == nil {
		mark = t.mark
	}
	err := t.err
	if err == nil {
		err = vfs.WriteFile(t.fs, filepath.Join(t.dir, manifestName), t.options.Seal(encodeManifest(listings, mark)))
	}
	if err != nil {
		if r != nil {
			_ = r.file.Close() // the manifest may list it, so the next Open decides whether it stays
		}
		return err
	}
	t.listed.Lock()
	t.runs, t.mark = runs, mark
	t.listed.Unlock()
	for _, r := range old {
		err = errors.Join(err, t.discard(r))
	}
	t.startMerges()
	return err
}

// fail keeps the first error. After damage it removes the manifest, so that the next Open starts again.
func (t *Table) fail(err error) error {
	if err == nil || errors.Is(err, context.Canceled) || errors.Is(err, seglog.ErrClosed) {
		return err
	}
	t.editing.Lock()
	defer t.editing.Unlock()
	if damage, ok := errors.AsType[*seglog.DamageError](err); ok && filepath.Dir(damage.File) == t.dir {
		err = errors.Join(fmt.Errorf("%w (the next start rebuilds this index)", err), t.removeManifest())
	}
	if t.err == nil {
		t.err = err
		t.options.OnFailure(err)
	}
	return err
}

// Close finishes the last flush and gives up the merges. What was put since is lost.
func (t *Table) Close() error {
	t.flushing.Wait()
	t.cancel()
	t.merging.Wait()
	return errors.Join(t.Wait(), t.closeRuns())
}

func (t *Table) closeRuns() (err error) {
	t.listed.Lock()
	defer t.listed.Unlock()
	for _, r := range t.runs {
		err = errors.Join(err, r.file.Close())
	}
	t.runs = nil
	return err
}
