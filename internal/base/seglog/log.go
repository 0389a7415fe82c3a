// Package seglog is an append-only log of checksummed records in a directory of segment files.
//
// A record is atomic, and a crash keeps a prefix of the records: all that were synced, and perhaps
// more. Anything wrong within what is known to have been synced is a [*DamageError], and is never
// repaired. After damage or a failed write, every later write and sync fails.
package seglog

import (
	"crypto/rand"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"path/filepath"
	"slices"
	"sync"

	"github.com/lifefin/lifefin/internal/base/vfs"
)

// Pos is a place in the log: the number of bytes before it, headers and dropped segments included.
// Positions ascend, and no record is at 0.
type Pos int64

// Options describe a log.
type Options struct {
	Label
	// SegmentBytes is the size at which a segment is full: 64 MiB if 0, and at most 1 GiB.
	SegmentBytes int64
	// MustExist makes it damage for the directory to hold no log.
	MustExist bool
	// OnFailure, if set, is told of the first failure. It must not use the log.
	OnFailure func(error)
}

var (
	// ErrClosed is the error of a closed log.
	ErrClosed = errors.New("the log is closed")
	// ErrDropped is the error of a read from before [Log.Start].
	ErrDropped = errors.New("the record's segment was dropped")
)

// Parts shorter than copyBelow are gathered, up to maxGathered: that is cheaper than a vector entry each.
const copyBelow, maxGathered = 1 << 10, 1 << 20

// cachedBytes is how much of a log's end stays in the system's cache. The rest is seldom read, would
// push out the app's pages, and in a virtual machine makes each write fault in new memory.
const cachedBytes = 2 << 20

// Log is safe for concurrent use. Appends, syncs and reads do not wait for each other, except
// while a segment is started, dropped, or opened for a read.
type Log struct {
	dir     string
	fs      vfs.FS
	options Options
	lock    io.Closer
	mark    vfs.File

	// The locks are taken in this order.
	appending sync.Mutex
	gathered  []byte
	vector    [][]byte

	syncing sync.Mutex
	evicted Pos

	mu          sync.Mutex
	starts      []Pos
	active      *segment   // changes only under all three locks
	idle        []*segment // other open segments, the last used at the end
	end, synced Pos
	err         error
	closed      bool
}

// Append writes one record, whose body is the parts joined, and returns its position. The record
// can be read at once and outlives the process; it outlives the machine after a [Log.Sync].
// The parts are not kept.
func (l *Log) Append(parts ...[]byte) (Pos, error) {
	length, checksum := 0, uint32(0)
	for _, part := range parts {
		length, checksum = length+len(part), crc32.Update(checksum, castagnoli, part)
	}
	if length > MaxRecord {
		return 0, fmt.Errorf("%s: a record of %d bytes is above the limit of %d", l.dir, length, MaxRecord)
	}
	l.appending.Lock()
	defer l.appending.Unlock()
	if int64(l.End()-l.active.start) >= l.options.SegmentBytes {
		if err := l.roll(); err != nil {
			return 0, err
		}
	}
	at, synced, err := l.state()
	if err != nil {
		return 0, err
	}
	offset := int64(at - l.active.start)
	h := recordHeader{uint32(length), checksum, uint32(synced - l.active.start)}
	l.gathered = append(l.gathered[:0], make([]byte, recordHeaderSize)...)
	h.put(l.gathered, l.active.salt, offset)
	vector := l.gather(parts)
	defer clear(vector)
	if err := l.active.file.WriteAt(vector, offset); err != nil {
		return 0, l.Fail(err)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.end = at + recordHeaderSize + Pos(length)
	return at, nil
}

// gather lists what is in l.gathered and then the parts, with neighbouring short ones joined.
func (l *Log) gather(parts [][]byte) [][]byte {
	l.vector = l.vector[:0]
	from := 0
	for _, part := range parts {
		if len(part) < copyBelow && len(l.gathered) < maxGathered {
			l.gathered = append(l.gathered, part...)
			continue
		}
		if from < len(l.gathered) {
			l.vector, from = append(l.vector, l.gathered[from:]), len(l.gathered)
		}
		l.vector = append(l.vector, part)
	}
	l.vector = append(l.vector, l.gathered[from:])
	return l.vector
}

func (l *Log) state() (end, synced Pos, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed && l.err == nil {
		return l.end, l.synced, ErrClosed
	}
	return l.end, l.synced, l.err
}

// Sync returns once every record appended before the call is on disk. Callers that wait together
// share one fdatasync, and it costs nothing if there is nothing new.
func (l *Log) Sync() error {
	wanted, synced, err := l.state()
	if err != nil || synced >= wanted {
		return err
	}
	l.syncing.Lock()
	defer l.syncing.Unlock()
	end, synced, err := l.state()
	if err != nil || synced >= wanted {
		return err
	}
	if err := l.active.file.Sync(); err != nil {
		return l.Fail(err)
	}
	if until := end - cachedBytes; until >= max(l.evicted, l.active.start)+cachedBytes {
		vfs.Evict(l.active.file, int64(until-l.active.start))
		l.evicted = until
	}
	return l.markSynced(end)
}

// markSynced notes outside the segment how much of it is on disk, which shows up a truncated one.
// The note needs no sync: an older one is still true, and a torn one is ignored.
func (l *Log) markSynced(end Pos) error {
	if err := l.mark.WriteAt([][]byte{l.options.Seal(Encode(end))}, 0); err != nil {
		return l.Fail(err)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.synced = end
	return nil
}

// Roll syncs the log and starts a new segment, unless the last is empty. Everything before the
// position that it returns can then be dropped.
func (l *Log) Roll() (Pos, error) {
	l.appending.Lock()
	defer l.appending.Unlock()
	err := l.roll()
	return l.active.start, err
}

func (l *Log) roll() error {
	if err := l.Sync(); err != nil {
		return err
	}
	start := l.End()
	if start == l.active.start+Pos(segmentHeaderSize) {
		return nil
	}
	if size := int64(start - l.active.start); size > cachedBytes {
		vfs.Evict(l.active.file, size)
	}
	next, err := l.startSegment(l.Start(), l.active.start, start)
	if err != nil {
		return l.Fail(err)
	}
	l.syncing.Lock()
	defer l.syncing.Unlock()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.keep(l.active)
	l.active, l.starts = next, append(l.starts, start)
	l.end = start + Pos(segmentHeaderSize)
	l.synced = l.end
	return nil
}

// startSegment makes a segment, and only then names it in the bounds.
func (l *Log) startSegment(first, previous, start Pos) (*segment, error) {
	var salt [8]byte
	_, _ = rand.Read(salt[:]) // never fails
	s := &segment{start: start, path: l.path(start), salt: order.Uint64(salt[:]), users: 1}
	var err error
	if s.file, err = l.fs.Create(s.path); err != nil {
		return nil, err
	}
	err = s.file.WriteAt([][]byte{l.options.Seal(Encode(segmentHeader{start, previous, s.salt}))}, 0)
	if err == nil {
		err = s.file.Sync()
	}
	if err == nil {
		err = l.fs.SyncDir(l.dir)
	}
	if err == nil {
		err = l.writeBounds(first, start)
	}
	if err != nil {
		return nil, errors.Join(err, s.file.Close())
	}
	return s, nil
}

func (l *Log) writeBounds(first, last Pos) error {
	return l.options.WriteFile(filepath.Join(l.dir, boundsName), Encode(bounds{first, last}))
}

// DropBefore deletes the segments that lie wholly before pos, but never the last. It syncs first,
// so that records which were copied forward are safe.
func (l *Log) DropBefore(pos Pos) error {
	dropped, err := l.moveStart(pos)
	for _, start := range dropped {
		// What a crash leaves or brings back is outside the bounds, and the next Open removes it.
		if err := l.fs.Remove(l.path(start)); err != nil {
			return l.Fail(err)
		}
	}
	return err
}

func (l *Log) moveStart(pos Pos) (dropped []Pos, err error) {
	l.appending.Lock()
	defer l.appending.Unlock()
	n := l.locate(pos) // l.starts changes only under l.appending
	if n <= 0 {
		return nil, nil
	}
	if err := l.Sync(); err != nil {
		return nil, err
	}
	if err := l.writeBounds(l.starts[n], l.active.start); err != nil {
		return nil, l.Fail(err)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	dropped, l.starts = l.starts[:n], l.starts[n:]
	l.forgetBefore(l.starts[0])
	return dropped, nil
}

// locate returns the index in l.starts of the segment that holds pos, or -1.
func (l *Log) locate(pos Pos) int {
	i, found := slices.BinarySearch(l.starts, pos)
	if found {
		return i
	}
	return i - 1
}

func (l *Log) path(start Pos) string { return filepath.Join(l.dir, segmentName(start)) }

// Start is where the oldest segment begins.
func (l *Log) Start() Pos {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.starts[0]
}

// Segments lists where each segment begins, oldest first.
func (l *Log) Segments() []Pos {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.starts)
}

// End is past every record so far, and at or before every later one.
func (l *Log) End() Pos {
	end, _, _ := l.state()
	return end
}

// Synced is how far the log is known to be on disk.
func (l *Log) Synced() Pos {
	_, synced, _ := l.state()
	return synced
}

// Fail makes every later write and sync fail with err, unless one has failed before, and returns err.
func (l *Log) Fail(err error) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.err == nil {
		l.err = err
		if l.options.OnFailure != nil {
			l.options.OnFailure(err)
		}
	}
	return err
}

// Err is the first write or sync that failed, or damage that a read found; or nil.
func (l *Log) Err() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.err
}

// Close syncs the log and marks its end, unless it has failed. It returns the first failure.
func (l *Log) Close() error {
	l.appending.Lock()
	defer l.appending.Unlock()
	err := l.Sync()
	l.syncing.Lock()
	defer l.syncing.Unlock()
	if err == nil {
		err = l.mark.Sync()
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return l.err
	}
	return errors.Join(err, l.release())
}

// release closes whatever is open.
func (l *Log) release() (err error) {
	l.closed = true
	l.forgetBefore(l.end)
	if l.active != nil {
		l.active.leave()
	}
	if l.mark != nil {
		err = l.mark.Close()
	}
	return errors.Join(err, l.lock.Close())
}
