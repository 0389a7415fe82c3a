package app

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"math"
	"net"

	"github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/libs/protoio"
)

const (
	socketBufferBytes = 64 << 10
	// maxKeptBytes is the largest request whose buffer is kept for the next. A genesis can be far larger.
	maxKeptBytes = 16 << 20
)

func (c *Client) useSocket(raw net.Conn, endpoint Endpoint) {
	c.consensus = newSocket(c.ctx, c.end, raw)
	c.mempool = &redialer{session: c.ctx, endpoint: endpoint}
	c.query = &redialer{session: c.ctx, endpoint: endpoint}
	c.snapshot.conn = &redialer{session: c.ctx, endpoint: endpoint}
}

// socket speaks CometBFT's socket protocol. It reads all the time: the app's death is then seen at once,
// and a long run of requests cannot deadlock against its own answers.
type socket struct {
	ctx      context.Context
	end      context.CancelCauseFunc
	buffer   *bufio.Writer
	messages protoio.Writer
	// expected tells the reader how many responses the exchange in progress has.
	expected chan int
	answers  chan []*types.Response
}

func newSocket(ctx context.Context, end context.CancelCauseFunc, raw net.Conn) *socket {
	s := &socket{
		ctx:      ctx,
		end:      end,
		buffer:   bufio.NewWriterSize(raw, socketBufferBytes),
		expected: make(chan int, 1),
		answers:  make(chan []*types.Response, 1),
	}
	s.messages = protoio.NewDelimitedWriter(s.buffer)
	context.AfterFunc(ctx, func() { _ = raw.Close() })
	go func() { end(s.read(bufio.NewReaderSize(raw, socketBufferBytes))) }()
	return s
}

func (s *socket) exchange(requests []*types.Request) ([]*types.Response, error) {
	select {
	case s.expected <- len(requests) + 1:
	case <-s.ctx.Done():
		return nil, context.Cause(s.ctx)
	}
	if err := s.write(requests); err != nil {
		s.end(lost(err))
	}
	select {
	case responses := <-s.answers:
		return responses[:len(requests)], nil
	case <-s.ctx.Done():
		return nil, context.Cause(s.ctx)
	}
}

func (s *socket) write(requests []*types.Request) error {
	for _, request := range requests {
		n, err := s.messages.WriteMsg(request)
		if err != nil {
			return err
		}
		if n > maxKeptBytes {
			s.messages = protoio.NewDelimitedWriter(s.buffer)
		}
	}
	if _, err := s.messages.WriteMsg(types.ToRequestFlush()); err != nil {
		return err
	}
	return s.buffer.Flush()
}

func (s *socket) read(buffer *bufio.Reader) error {
	messages := protoio.NewDelimitedReader(buffer, math.MaxInt32)
	for {
		if _, err := buffer.Peek(1); err != nil {
			return lost(err)
		}
		var responses []*types.Response
		select {
		case n := <-s.expected:
			responses = make([]*types.Response, n)
		default:
			return errors.New("it sent a response that nobody asked for")
		}
		for i := range responses {
			responses[i] = new(types.Response)
			if _, err := messages.ReadMsg(responses[i]); err != nil {
				return lost(err)
			}
			if exception := responses[i].GetException(); exception != nil {
				return fmt.Errorf("it returned an error: %s", exception.Error)
			}
		}
		if responses[len(responses)-1].GetFlush() == nil {
			return errors.New("it sent more responses than it was asked for")
		}
		s.answers <- responses // never blocks: the next exchange starts only once this one is taken
	}
}

func lost(err error) error { return fmt.Errorf("the connection was lost: %w", err) }

// redialer opens a socket when it has none. The server hangs up on any request that fails.
type redialer struct {
	session  context.Context
	endpoint Endpoint
	socket   *socket
}

func (r *redialer) exchange(requests []*types.Request) ([]*types.Response, error) {
	if r.socket == nil || r.socket.ctx.Err() != nil {
		raw, err := r.endpoint.dial(r.session)
		if err != nil {
			return nil, err
		}
		ctx, end := context.WithCancelCause(r.session)
		r.socket = newSocket(ctx, end, raw)
	}
	return r.socket.exchange(requests)
}
