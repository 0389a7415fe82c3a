package p2p

import (
	"bufio"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
)

// streamBuffer gathers small packets into one write or read; larger ones pass it by.
const streamBuffer = 16 << 10

// streamReader is a stream that a link reads.
type streamReader struct {
	*bufio.Reader
	link   *link
	stream network.Stream
	meter  *meter
}

func newStreamReader(l *link, stream network.Stream, m *meter) *streamReader {
	return &streamReader{bufio.NewReaderSize(stream, streamBuffer), l, stream, m}
}

// repeat reads until that fails or the session ends.
func (s *streamReader) repeat(read func() error) error {
	for s.link.session.ctx.Err() == nil {
		if err := read(); err != nil {
			return fmt.Errorf("channel %s: %w", s.link.channel.cfg.Name, err)
		}
	}
	return nil
}

// next waits for the peer's turn, reads that many bytes into new memory, and calls use with them.
func (s *streamReader) next(size int, use func([]byte) error) error {
	l := s.link
	l.pace(s.meter)
	l.charge(s.meter, false, 1, size)
	if size > strangerFreeBytes && !l.session.trusted.Load() {
		room := int64(min(size, strangerBytes))
		if err := l.channel.strangersReading.Acquire(l.session.ctx, room); err != nil {
			return err
		}
		defer l.channel.strangersReading.Release(room)
		// Only a closed stream refuses a deadline, and the read then fails too.
		_ = s.stream.SetReadDeadline(time.Now().Add(strangerTimeout))
		defer func() { _ = s.stream.SetReadDeadline(time.Time{}) }()
	}
	b, err := readBytes(s, size)
	if err != nil {
		return err
	}
	return use(b)
}

// readBytes allocates a large buffer only once the peer has sent a good part of it.
func readBytes(r io.Reader, size int) ([]byte, error) {
	const firstPart = 4 << 20
	b := make([]byte, 0, min(size, firstPart))
	for {
		if _, err := io.ReadFull(r, b[len(b):cap(b)]); err != nil {
			return nil, err
		}
		if b = b[:cap(b)]; len(b) == size {
			return b, nil
		}
		b = append(make([]byte, 0, min(size, 8*len(b))), b...)
	}
}

// streamWriter is a stream that a link writes.
type streamWriter struct {
	link   *link
	stream network.Stream
	paced  meter

	mu sync.Mutex
	w  *bufio.Writer
}

func newStreamWriter(l *link, stream network.Stream) *streamWriter {
	return &streamWriter{link: l, stream: stream, w: bufio.NewWriterSize(stream, streamBuffer)}
}

// writePaced stays a little under the rate at which the peer reads. Packets then wait in a fair queue, and
// not in the stream's window, where a liar's would hold up the rest.
func (s *streamWriter) writePaced(more bool, header, head, body []byte) error {
	now := time.Now()
	s.paced.charge(now, s.link.channel.cfg.PeerRate.cost(1, len(header)+len(head)+len(body), 0)*9/8)
	wait := s.paced.debt(now)
	err := s.write(more && wait <= 0, header, head, body)
	sleep(s.link.session.ctx, wait)
	return err
}

// write sends the parts of one message, at once unless more follow. A trusted peer may take its
// time, since yamux finds a dead one.
func (s *streamWriter) write(more bool, parts ...[]byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	size := 0
	for _, part := range parts {
		size += len(part)
	}
	if !s.link.peerTakes(size) {
		return s.w.Flush()
	}
	if l, c := s.link, s.link.channel; !l.session.trusted.Load() {
		now := time.Now()
		l.shareOut.chargeShare(&c.strangersOut, len(c.host.greeted()), now, c.cfg.StrangersRate.cost(1, size, 0))
		sleep(l.session.ctx, l.shareOut.debt(now))
		// Only a closed stream refuses a deadline, and the write then fails too.
		_ = s.stream.SetWriteDeadline(time.Now().Add(strangerTimeout))
		defer func() { _ = s.stream.SetWriteDeadline(time.Time{}) }()
	}
	for _, part := range parts {
		if _, err := s.w.Write(part); err != nil {
			return err
		}
	}
	if more {
		return nil
	}
	return s.w.Flush()
}
