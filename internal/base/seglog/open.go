package seglog

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/lifefin/lifefin/internal/base/vfs"
)

// Open opens or creates the log in dir, and locks it. It checks that every segment is there at its
// full size, cuts off a torn tail, and syncs the rest. Records that were synced are checked when they
// are read: [Log.Replay] from 0 checks them all.
func Open(dir string, options Options) (_ *Log, err error) {
	options.SegmentBytes = min(cmp.Or(options.SegmentBytes, 64<<20), 1<<30)
	if options.Kind == "" || len(options.Kind) > kindSize {
		return nil, fmt.Errorf("a log's kind has 1 to %d bytes, unlike %q", kindSize, options.Kind)
	}
	l := &Log{dir: dir, fs: vfs.For(dir), options: options}
	if l.lock, err = vfs.Lock(dir); err != nil {
		return nil, err
	}
	if err := l.load(); err != nil {
		return nil, errors.Join(err, l.release())
	}
	return l, nil
}

type listed struct {
	start Pos
	size  int64
}

func (l *Log) list() ([]listed, error) {
	entries, err := os.ReadDir(l.dir)
	if err != nil {
		return nil, err
	}
	var files []listed
	for _, entry := range entries {
		if start, ok := parseSegmentName(entry.Name()); ok {
			info, err := entry.Info()
			if err != nil {
				return nil, err
			}
			files = append(files, listed{start, info.Size()})
		}
	}
	return files, nil
}

func (l *Log) load() error {
	files, err := l.list()
	if err != nil {
		return err
	}
	marked, err := l.readMark()
	if err != nil {
		return err
	}
	path := filepath.Join(l.dir, boundsName)
	held, err := Load[bounds](l.options.Label, path)
	if errors.Is(err, fs.ErrNotExist) {
		used := slices.ContainsFunc(files, func(f listed) bool { return f.start > 0 || f.size > int64(segmentHeaderSize) })
		if used || marked > 0 || l.options.MustExist {
			return &DamageError{path, 0, "the file is missing"}
		}
		return l.create(files)
	}
	if err != nil {
		return err
	}
	leftovers, err := l.checkSegments(files, held.First, held.Last)
	if err != nil {
		return err
	}
	if l.active, err = l.openSegment(held.Last); err != nil {
		return err
	}
	if err := l.repairTail(max(int64(marked-l.active.start), int64(segmentHeaderSize))); err != nil {
		return err
	}
	// A process that was killed may have left the bounds in the cache alone.
	if err := l.fs.SyncDir(l.dir); err != nil {
		return err
	}
	if err := l.remove(leftovers); err != nil {
		return err
	}
	return l.openMark()
}

func (l *Log) create(leftovers []listed) (err error) {
	if err := l.remove(leftovers); err != nil {
		return err
	}
	if l.active, err = l.startSegment(0, 0, 0); err != nil {
		return err
	}
	l.starts, l.end = []Pos{0}, Pos(segmentHeaderSize)
	return l.openMark()
}

func (l *Log) remove(files []listed) error {
	for _, f := range files {
		if err := l.fs.Remove(l.path(f.start)); err != nil {
			return err
		}
	}
	return nil
}

// readMark returns 0 for a mark that is missing or torn.
func (l *Log) readMark() (Pos, error) {
	marked, err := Load[Pos](l.options.Label, filepath.Join(l.dir, markName))
	if errors.Is(err, fs.ErrNotExist) || Unreadable(err) {
		return 0, nil
	}
	return marked, err
}

func (l *Log) openMark() (err error) {
	path := filepath.Join(l.dir, markName)
	if l.mark, err = l.fs.Open(path); errors.Is(err, fs.ErrNotExist) {
		if l.mark, err = l.fs.Create(path); err == nil {
			err = l.fs.SyncDir(l.dir)
		}
	}
	if err == nil {
		err = l.markSynced(l.end)
	}
	if err != nil {
		return err
	}
	return l.mark.Truncate(int64(len(l.options.Seal(Encode(l.end)))))
}

// checkSegments fills l.starts, and returns what an interrupted roll or drop left outside the bounds.
func (l *Log) checkSegments(files []listed, first, last Pos) (leftovers []listed, err error) {
	next := first
	for _, f := range files {
		switch {
		case f.start < first, f.start > last && f.size <= int64(segmentHeaderSize):
			leftovers = append(leftovers, f)
		case f.start > last:
			return nil, &DamageError{filepath.Join(l.dir, boundsName), 0, "it is older than " + segmentName(f.start)}
		case f.start != next:
			return nil, l.explainGap(next, f.start)
		default:
			l.starts, next = append(l.starts, f.start), f.start+Pos(f.size)
		}
	}
	if len(l.starts) == 0 || l.starts[len(l.starts)-1] != last {
		return nil, &DamageError{l.path(last), 0, "the file is missing"}
	}
	return leftovers, nil
}

// explainGap names the file at fault when the segments so far end at end, and the next begins at start.
func (l *Log) explainGap(end, start Pos) error {
	s, err := l.openSegment(start)
	if err != nil {
		return err
	}
	s.leave()
	if len(l.starts) == 0 || s.previous != l.starts[len(l.starts)-1] {
		return &DamageError{l.path(s.previous), 0, "the file is missing"}
	}
	size, written := int64(end-s.previous), int64(start-s.previous)
	return &DamageError{l.path(s.previous), min(size, written), fmt.Sprintf("the file has %d bytes, but %d were written", size, written)}
}

// repairTail finds the end of the last segment, of which marked bytes are known to have been synced.
func (l *Log) repairTail(marked int64) error {
	s := l.active
	size, err := s.file.Size()
	if err != nil {
		return err
	}
	if size < marked {
		return s.damage(size, fmt.Sprintf("the file has %d bytes, but %d were written", size, marked))
	}
	end, flaw := s.scan(marked, size, func(Pos, []byte) error { return nil })
	if _, invalid := errors.AsType[*DamageError](flaw); invalid {
		if synced, err := s.wasSynced(end, size); err != nil || synced {
			return cmp.Or(err, flaw)
		}
		flaw = s.file.Truncate(end)
	}
	if flaw != nil {
		return flaw
	}
	l.end = s.start + Pos(end)
	// The caller will act on these records, which a killed process may have left in the cache alone.
	return s.file.Sync()
}

// wasSynced looks past a flaw for a record that was written after the flawed one had been synced.
func (s *segment) wasSynced(flaw, size int64) (bool, error) {
	window := make([]byte, min(size-flaw, 1<<20))
	for from := flaw; size-from >= recordHeaderSize; {
		n, err := s.file.ReadAt(window[:min(int64(len(window)), size-from)], from)
		if err != nil {
			return false, s.readError(from, err)
		}
		for i := 0; i+recordHeaderSize <= n; i++ {
			if h, ok := parseRecordHeader(window[i:], s.salt, from+int64(i)); ok && int64(h.synced) > flaw {
				return true, nil
			}
		}
		from += int64(n - recordHeaderSize + 1)
	}
	return false, nil
}
