package seglog

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"

	"github.com/lifefin/lifefin/internal/base/vfs"
)

// maxIdle is how many older segments stay open. A read in progress may hold one more.
const maxIdle = 8

type segment struct {
	start, previous Pos
	path            string
	salt            uint64
	file            vfs.File
	users           int // under Log.mu; the log itself is one
}

func (s *segment) leave() {
	if s.users--; s.users == 0 {
		_ = s.file.Close() // whatever counts was synced
	}
}

func (s *segment) damage(offset int64, cause string) error {
	return &DamageError{s.path, offset, cause}
}

// readError tells a file that is too short from one that cannot be read.
func (s *segment) readError(offset int64, err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return s.damage(offset, "the file is cut short")
	}
	return err
}

func (l *Log) openSegment(start Pos) (*segment, error) {
	s := &segment{start: start, path: l.path(start), users: 1}
	var err error
	if s.file, err = l.fs.Open(s.path); errors.Is(err, fs.ErrNotExist) {
		return nil, s.damage(0, "the file is missing")
	} else if err != nil {
		return nil, err
	}
	header := make([]byte, segmentHeaderSize)
	if _, err = s.file.ReadAt(header, 0); err != nil {
		err = s.readError(0, err)
	} else {
		header, err = l.options.Unseal(s.path, header)
	}
	h, _ := Decode[segmentHeader](header) // it was read by its size
	if err == nil && h.Start != start {
		err = s.damage(0, "it was written as "+segmentName(h.Start))
	}
	if err != nil {
		return nil, errors.Join(err, s.file.Close())
	}
	s.previous, s.salt = h.Previous, h.Salt
	return s, nil
}

func (l *Log) keep(s *segment) {
	if l.idle = append(l.idle, s); len(l.idle) > maxIdle {
		l.idle[0].leave()
		l.idle = slices.Delete(l.idle, 0, 1)
	}
}

func (l *Log) forgetBefore(pos Pos) {
	l.idle = slices.DeleteFunc(l.idle, func(s *segment) bool {
		if s.start < pos {
			s.leave()
		}
		return s.start < pos
	})
}

// use calls read with the segment that holds pos and its size. Damage fails the log.
func (l *Log) use(pos Pos, read func(s *segment, size int64) error) error {
	s, end, err := l.acquire(pos)
	if err == nil {
		err = read(s, int64(end-s.start))
		l.mu.Lock()
		s.leave()
		l.mu.Unlock()
	}
	if _, damaged := errors.AsType[*DamageError](err); damaged || errors.Is(err, vfs.ErrIO) {
		return l.Fail(err)
	}
	return err
}

func (l *Log) acquire(pos Pos) (s *segment, end Pos, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	i := l.locate(pos)
	switch {
	case l.closed:
		return nil, 0, ErrClosed
	case i < 0:
		return nil, 0, ErrDropped
	case pos >= l.end:
		return nil, 0, fmt.Errorf("%s: position %d is past the end, %d", l.dir, pos, l.end)
	case i == len(l.starts)-1:
		l.active.users++
		return l.active, l.end, nil
	}
	if at := slices.IndexFunc(l.idle, func(s *segment) bool { return s.start == l.starts[i] }); at >= 0 {
		s = l.idle[at]
		l.idle = slices.Delete(l.idle, at, at+1)
	} else if s, err = l.openSegment(l.starts[i]); err != nil {
		return nil, 0, err
	}
	s.users++
	l.keep(s)
	return s, l.starts[i+1], nil
}

// Read returns the body of the record at pos.
func (l *Log) Read(pos Pos) (body []byte, err error) {
	err = l.use(pos, func(s *segment, size int64) error {
		offset := int64(pos - s.start)
		body, err = s.next(io.NewSectionReader(s.file, offset, size-offset), offset, size, nil)
		return err
	})
	return body, err
}

// next reads the record at offset from r, into buffer if it is large enough.
func (s *segment) next(r io.Reader, offset, size int64, buffer []byte) ([]byte, error) {
	header := slices.Grow(buffer[:0], recordHeaderSize)[:recordHeaderSize]
	if _, err := io.ReadFull(r, header); err != nil {
		return nil, s.readError(offset, err)
	}
	h, ok := parseRecordHeader(header, s.salt, offset)
	if !ok {
		return nil, s.damage(offset, "a record's header fails its checksum")
	}
	if offset+recordHeaderSize+int64(h.length) > size {
		return nil, s.readError(offset, io.EOF)
	}
	body := slices.Grow(header[:0], int(h.length))[:h.length]
	if _, err := io.ReadFull(r, body); err != nil {
		return nil, s.readError(offset, err)
	}
	if Checksum(body) != h.checksum {
		return nil, s.damage(offset, "a record fails its checksum")
	}
	return body, nil
}

// scan visits the records in [offset, size), and returns the offset of the first that it did not pass.
func (s *segment) scan(offset, size int64, visit func(Pos, []byte) error) (int64, error) {
	r := bufio.NewReaderSize(io.NewSectionReader(s.file, offset, size-offset), int(min(64<<10, size-offset)))
	var body []byte
	for offset < size {
		var err error
		if body, err = s.next(r, offset, size, body); err == nil {
			err = visit(s.start+Pos(offset), body)
		}
		if err != nil {
			return offset, err
		}
		offset += recordHeaderSize + int64(len(body))
	}
	return offset, nil
}

// Replay checks and visits the records from a position on, until the end as it is at the call, or
// until visit fails. from is 0, a record's position, or what End, Start, Synced or Roll returned.
// A body is valid only during its visit.
func (l *Log) Replay(from Pos, visit func(pos Pos, body []byte) error) error {
	for at, end := max(from, l.Start()), l.End(); at < end; {
		err := l.use(at, func(s *segment, size int64) error {
			size = min(size, int64(end-s.start))
			_, err := s.scan(max(int64(at-s.start), int64(segmentHeaderSize)), size, visit)
			at = s.start + Pos(size)
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// Span locates one value within a record, and can check it alone.
type Span struct {
	Pos              Pos
	Length, Checksum uint32
}

// spanOf locates value, which lies at offset in the body of the record at pos.
func spanOf(record Pos, offset int, value []byte) Span {
	return Span{record + recordHeaderSize + Pos(offset), uint32(len(value)), Checksum(value)}
}

// AppendSpan appends a value to a buffer, without reading the rest of its record.
func (l *Log) AppendSpan(to []byte, span Span) ([]byte, error) {
	if span.Length == 0 {
		return to, nil
	}
	err := l.use(span.Pos, func(s *segment, size int64) error {
		offset := int64(span.Pos - s.start)
		if offset+int64(span.Length) > size {
			return s.readError(offset, io.EOF)
		}
		to = slices.Grow(to, int(span.Length))[:len(to)+int(span.Length)]
		value := to[len(to)-int(span.Length):]
		if _, err := s.file.ReadAt(value, offset); err != nil {
			return s.readError(offset, err)
		}
		if Checksum(value) != span.Checksum {
			return s.damage(offset, "a value fails its checksum")
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return to, nil
}

// Damaged fails the log with a [*DamageError] at pos, for a record that its owner cannot decode.
func (l *Log) Damaged(pos Pos, cause string) error {
	l.mu.Lock()
	start := l.starts[max(l.locate(pos), 0)]
	l.mu.Unlock()
	return l.Fail(&DamageError{l.path(start), int64(pos - start), cause})
}
