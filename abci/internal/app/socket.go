package app

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"sync/atomic"

	"github.com/cometbft/cometbft/abci/types"
)

const socketBufferBytes = 64 << 10

// sockets are a session's connections. All but the first are opened when they are needed, and again after
// a failure, since the server hangs up on any request that fails.
type sockets struct {
	session  context.Context
	endpoint Endpoint
	open     [snapshotConn + 1]*socket
}

func (c *Client) useSocket(raw net.Conn, endpoint Endpoint) {
	c.sockets = &sockets{session: c.ctx, endpoint: endpoint}
	c.sockets.open[consensusConn] = newSocket(c.ctx, c.end, raw)
}

func (s *sockets) exchange(on conn, requests []*types.Request) ([]*types.Response, error) {
	if on != consensusConn && (s.open[on] == nil || s.open[on].ctx.Err() != nil) {
		raw, err := s.endpoint.dial(s.session)
		if err != nil {
			return nil, err
		}
		ctx, end := context.WithCancelCause(s.session)
		s.open[on] = newSocket(ctx, end, raw)
	}
	return s.open[on].exchange(requests)
}

// socket speaks CometBFT's socket protocol. It reads all the time: the app's death is then seen at once,
// and a long run of requests cannot deadlock against its own answers.
type socket struct {
	ctx    context.Context
	end    context.CancelCauseFunc
	buffer *bufio.Writer
	// expected tells the reader how many responses the exchange in progress has.
	expected  chan int
	answers   chan []*types.Response
	finalized atomic.Pointer[finalized]
}

// finalized is the last response to FinalizeBlock, and how it came.
type finalized struct {
	response *types.ResponseFinalizeBlock
	encoded  []byte
}

// Encoding returns the bytes of the last response to FinalizeBlock if that is res and they are at hand, or else nil.
func (c *Client) Encoding(res *types.ResponseFinalizeBlock) []byte {
	if c.sockets != nil {
		if last := c.sockets.open[consensusConn].finalized.Load(); last != nil && last.response == res {
			return last.encoded
		}
	}
	return nil
}

func newSocket(ctx context.Context, end context.CancelCauseFunc, raw net.Conn) *socket {
	s := &socket{
		ctx:      ctx,
		end:      end,
		buffer:   bufio.NewWriterSize(raw, socketBufferBytes),
		expected: make(chan int, 1),
		answers:  make(chan []*types.Response, 1),
	}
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
		if err := types.WriteMessage(request, s.buffer); err != nil {
			return err
		}
	}
	if err := types.WriteMessage(types.ToRequestFlush(), s.buffer); err != nil {
		return err
	}
	return s.buffer.Flush()
}

func (s *socket) read(buffer *bufio.Reader) error {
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
			encoded, err := readResponse(buffer, responses[i])
			if err != nil {
				return lost(err)
			}
			if encoded != nil {
				s.finalized.Store(&finalized{responses[i].GetFinalizeBlock(), encoded})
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
