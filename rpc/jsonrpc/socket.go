package jsonrpc

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"

	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/gorilla/websocket"

	"github.com/lifefin/lifefin/internal/base/watch"
	"github.com/lifefin/lifefin/rpc/internal/guard"
	"github.com/lifefin/lifefin/rpc/internal/plainjson"
)

const (
	pingInterval = 20 * time.Second
	// silenceTimeout ends a connection on which neither a request nor a pong arrives.
	silenceTimeout = 3 * pingInterval
	// maxWaitingRequests are read ahead of the call in progress, to notice a client that has left, and so
	// that broadcasts can be admitted together.
	maxWaitingRequests = 64
)

var (
	errSlowClient = errors.New("slow client")
	errClientLeft = errors.New("the client has left")
)

// socket is one WebSocket. Nothing is queued for it: its calls and subscriptions write in turn, and each
// waits for the client on its own.
type socket struct {
	server *server
	conn   *websocket.Conn
	ctx    context.Context
	end    context.CancelCauseFunc
	// writing is held for each message.
	writing sync.Mutex
	tasks   sync.WaitGroup

	// subscriptions are keyed by their queries in normal form. Only calls change them, one at a time.
	mu            sync.Mutex
	subscriptions map[string]*subscription
}

func (s *server) serveWebSocket(w http.ResponseWriter, r *http.Request) {
	// As in CometBFT, CORS does not apply here: the API has no credentials that a page could borrow.
	upgrader := websocket.Upgrader{HandshakeTimeout: s.limits.read, CheckOrigin: func(*http.Request) bool { return true }}
	conn, err := upgrader.Upgrade(w, r, nil)
	if err != nil {
		return // Upgrade has told the client why
	}
	c := &socket{server: s, conn: conn, subscriptions: make(map[string]*subscription)}
	c.ctx, c.end = context.WithCancelCause(r.Context())
	// A client that does not read must not hold up shutdown.
	defer context.AfterFunc(r.Context(), func() { time.AfterFunc(shutdownGrace, func() { _ = conn.Close() }) })()

	requests, left := make(chan *guard.Body, maxWaitingRequests), make(chan struct{})
	c.tasks.Go(func() {
		defer close(left)
		c.read(requests)
	})
	c.tasks.Go(func() { c.answer(requests) })
	c.tasks.Go(c.ping)
	<-c.ctx.Done()
	if c.sayWhy(c.dropSubscriptions()) == nil {
		// Closing over unread requests would reset the connection, and could destroy the reason.
		select {
		case <-left:
		case <-time.After(writeTimeout):
		}
	}
	_ = conn.Close()
	c.tasks.Wait()
	for len(requests) > 0 {
		(<-requests).Free()
	}
}

func (c *socket) read(requests chan<- *guard.Body) {
	defer c.end(errClientLeft)
	allow := func(wait time.Duration) error { return c.conn.SetReadDeadline(time.Now().Add(wait)) }
	inMessage := false
	c.conn.SetPongHandler(func(string) error {
		if inMessage {
			return nil // pongs between its frames must not keep half a message alive
		}
		return allow(silenceTimeout)
	})
	for allow(silenceTimeout) == nil {
		_, reader, err := c.conn.NextReader()
		if err != nil || allow(c.server.limits.read) != nil {
			return
		}
		if c.ctx.Err() != nil {
			continue // the rest is discarded until the client has read why
		}
		inMessage = true
		message, err := c.server.readBody(reader, -1)
		inMessage = false
		if errors.Is(err, guard.ErrTooLarge) || errors.Is(err, guard.ErrBusy) {
			c.end(err)
			continue
		} else if err != nil {
			return
		}
		select {
		case requests <- message:
		case <-c.ctx.Done():
			message.Free()
		}
	}
}

// answer makes the calls in order, so that transactions keep theirs.
func (c *socket) answer(requests <-chan *guard.Body) {
	for c.ctx.Err() == nil {
		select {
		case first := <-requests:
			messages := []*guard.Body{first}
			for range len(requests) {
				messages = append(messages, <-requests)
			}
			if err := c.server.recovering(func() error { return c.answerAll(messages) }); err != nil {
				c.end(err)
			}
			for _, message := range messages {
				message.Free()
			}
		case <-c.ctx.Done():
		}
	}
}

// answerAll admits neighbouring broadcasts together, unless they wait for a block.
func (c *socket) answerAll(messages []*guard.Body) error {
	var calls []broadcast
	for _, message := range messages {
		s := plainjson.NewScanner(message.Data)
		if call, ok := scanBroadcast(&s); ok && s.Done() && !call.commit {
			calls = append(calls, call)
			continue
		}
		if err := c.answerBroadcasts(calls); err != nil {
			return err
		}
		calls = nil
		var request rpctypes.RPCRequest
		_, err := guard.CheckJSON(message.Data)
		if err == nil {
			err = request.UnmarshalJSON(message.Data)
		}
		if err != nil {
			c.TryWriteRPCResponse(parseError(err))
		} else if request.ID != nil {
			c.TryWriteRPCResponse(c.server.answer(&rpctypes.Context{JSONReq: &request, WSConn: c}))
			c.startSubscriptions()
		}
	}
	return c.answerBroadcasts(calls)
}

func (c *socket) answerBroadcasts(calls []broadcast) error {
	if len(calls) == 0 {
		return c.ctx.Err()
	}
	var out []byte
	receipts := c.server.broadcast(c.ctx, calls)
	for i := range calls {
		out = appendAnswer(out[:0], &calls[i], &receipts[i])
		if err := c.write(c.ctx, websocket.TextMessage, out); err != nil {
			return err
		}
	}
	return nil
}

func (c *socket) ping() {
	for watch.Sleep(c.ctx, pingInterval) == nil {
		_ = c.write(c.ctx, websocket.PingMessage, nil) // a failure ends the socket
	}
}

// write sends a message unless ctx has ended. A write that stalls ends the socket, but is given time to
// finish: half a message would leave no way to tell the client why.
func (c *socket) write(ctx context.Context, kind int, data []byte) error {
	c.writing.Lock()
	defer c.writing.Unlock()
	if err := ctx.Err(); err != nil {
		return err
	}
	stall := c.server.limits.stall
	defer time.AfterFunc(stall, func() { c.end(fmt.Errorf("%w: it took no message for %v", errSlowClient, stall)) }).Stop()
	err := c.conn.SetWriteDeadline(time.Now().Add(stall + writeTimeout))
	if err == nil {
		err = c.conn.WriteMessage(kind, data)
	}
	if err != nil {
		c.end(errClientLeft)
	}
	return err
}

// sayWhy tells each subscription, and then the connection, why it has ended.
func (c *socket) sayWhy(subscriptions []*subscription) error {
	cause, code := context.Cause(c.ctx), websocket.CloseInternalServerErr
	switch {
	case errors.Is(cause, errClientLeft):
		return cause
	case errors.Is(cause, errStopping):
		code = websocket.CloseGoingAway
	case errors.Is(cause, guard.ErrTooLarge):
		code = websocket.CloseMessageTooBig
	case errors.Is(cause, guard.ErrBusy):
		code = websocket.CloseTryAgainLater
	case errors.Is(cause, errSlowClient):
		code = websocket.ClosePolicyViolation
		c.server.Logger.Info("closing a WebSocket", "remote", c.GetRemoteAddr(), "cause", cause)
	}
	ctx := context.WithoutCancel(c.ctx)
	for _, sub := range subscriptions {
		if err := c.WriteRPCResponse(ctx, rpctypes.RPCServerError(sub.request.ID, fmt.Errorf("subscription was canceled (reason: %w)", cause))); err != nil {
			return err
		}
	}
	for errors.Unwrap(cause) != nil {
		cause = errors.Unwrap(cause)
	}
	// A close frame holds 123 bytes of text, which these 30 characters of the root cause cannot exceed.
	return c.write(ctx, websocket.CloseMessage, websocket.FormatCloseMessage(code, fmt.Sprintf("%.30s", cause)))
}

// The rest makes a socket the connection that a route's context holds.

func (c *socket) Context() context.Context { return c.ctx }
func (c *socket) GetRemoteAddr() string    { return c.conn.RemoteAddr().String() }

func (c *socket) WriteRPCResponse(ctx context.Context, response rpctypes.RPCResponse) error {
	data, err := json.Marshal(response)
	if err != nil {
		return err
	}
	return c.write(ctx, websocket.TextMessage, data)
}

func (c *socket) TryWriteRPCResponse(response rpctypes.RPCResponse) bool {
	return c.WriteRPCResponse(c.ctx, response) == nil
}
