// Package app talks to an ABCI application over a socket, over gRPC or in this process. CometBFT's own
// clients can block for ever when the app dies; here every call ends when its [Client] is closed.
package app

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"syscall"
	"time"

	"github.com/cometbft/cometbft/abci/types"

	"github.com/lifefin/lifefin/internal/base/tally"
)

// dialTimeout bounds connecting, and then the app's first answer.
const dialTimeout = 5 * time.Second

var (
	// ErrDown is wrapped by the error for an address at which nothing listens. A timeout or a missing
	// route is no such sign: the app may be up behind it.
	ErrDown   = errors.New("cannot connect")
	errClosed = errors.New("the connection is closed")
)

// Error is the error of every call, and of Dial.
type Error struct{ Err error }

func (e *Error) Error() string { return e.Err.Error() }
func (e *Error) Unwrap() error { return e.Err }

// conn is one of ABCI's connections. It answers requests in order, for one caller at a time.
type conn interface {
	exchange(requests []*types.Request) ([]*types.Response, error)
}

// Client is one session with an app. It ends for good when the consensus connection fails, because the
// app may have restarted and needs a handshake. A failed query or check does not end it, so that no
// client's request can interrupt a block.
//
// CheckTx, Query, and all other calls together may each have one caller at a time.
type Client struct {
	consensus, mempool, query conn
	snapshot                  shared
	ctx                       context.Context
	end                       context.CancelCauseFunc
	// drain, if set, waits for calls that Close cannot interrupt.
	drain  func()
	report func(tally.Method, time.Duration)
}

func newClient() *Client {
	c := &Client{}
	c.ctx, c.end = context.WithCancelCause(context.Background())
	return c
}

// Endpoint is where a remote app listens.
type Endpoint struct {
	network, address string
	grpc             bool
}

// ParseEndpoint checks CometBFT's proxy_app and abci settings.
func ParseEndpoint(address, transport string) (Endpoint, error) {
	e := Endpoint{network: "tcp", address: address, grpc: transport == "grpc"}
	if transport != "" && transport != "socket" && !e.grpc {
		return e, fmt.Errorf(`the ABCI transport must be "socket" or "grpc", not %q`, transport)
	}
	if network, rest, ok := strings.Cut(address, "://"); ok {
		e.network, e.address = network, rest
	}
	_, _, err := net.SplitHostPort(e.address)
	if (e.network == "tcp" && err == nil) || (e.network == "unix" && e.address != "") {
		return e, nil
	}
	return e, fmt.Errorf("the app's address must be tcp://host:port or unix://path, not %q", address)
}

// OnThisMachine reports whether the app cannot outlive a reboot of this machine.
func (e Endpoint) OnThisMachine() bool {
	host, _, _ := net.SplitHostPort(e.address)
	return e.network == "unix" || host == "localhost" || net.ParseIP(host).IsLoopback()
}

func (e Endpoint) dial(ctx context.Context) (net.Conn, error) {
	dialer := net.Dialer{Timeout: dialTimeout}
	raw, err := dialer.DialContext(ctx, e.network, e.address)
	switch {
	case errors.Is(err, syscall.ECONNREFUSED), e.network == "unix" && errors.Is(err, syscall.ENOENT):
		return nil, fmt.Errorf("%w: %w", ErrDown, err)
	case err != nil:
		return nil, fmt.Errorf("cannot connect: %w", err)
	}
	return raw, nil
}

// Down reports that nothing listens at the endpoint.
func (e Endpoint) Down(ctx context.Context) bool {
	raw, err := e.dial(ctx)
	if err == nil {
		_ = raw.Close()
	}
	return errors.Is(err, ErrDown)
}

// Dial makes one attempt to connect. ctx bounds only that.
func (e Endpoint) Dial(ctx context.Context) (*Client, error) {
	raw, err := e.dial(ctx)
	if err != nil {
		return nil, &Error{err}
	}
	c := newClient()
	transport := "socket"
	if e.grpc {
		transport = "grpc"
		c.useGRPC(raw)
	} else {
		c.useSocket(raw, e)
	}
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	defer context.AfterFunc(ctx, func() { c.end(fmt.Errorf("no answer within %v", dialTimeout)) })()
	if _, err := c.call(types.ToRequestEcho("lifefin")); err != nil {
		return nil, &Error{fmt.Errorf("it does not answer as an ABCI %s server: %w", transport, err)}
	}
	return c, nil
}

// Done is closed when the session has ended.
func (c *Client) Done() <-chan struct{} { return c.ctx.Done() }

// Err returns why the session has ended, or nil.
func (c *Client) Err() error {
	if err := context.Cause(c.ctx); err != nil {
		return &Error{err}
	}
	return nil
}

// Close ends the session and its calls.
func (c *Client) Close() {
	c.end(errClosed)
	if c.drain != nil {
		c.drain()
	}
}

func (c *Client) exchange(on conn, requests ...*types.Request) ([]*types.Response, error) {
	if err := c.Err(); err != nil {
		return nil, err
	}
	defer c.timed(requests[0], time.Now())
	responses, err := on.exchange(requests)
	if err != nil {
		if on == c.consensus {
			c.end(err)
		}
		if ended := c.Err(); ended != nil {
			return nil, ended
		}
		return nil, &Error{err}
	}
	return responses, nil
}

func (c *Client) call(request *types.Request) (*types.Response, error) {
	responses, err := c.exchange(c.consensus, request)
	if err != nil {
		return nil, err
	}
	return responses[0], nil
}

// expect ends the session if the app answered another question than it was asked.
func expect[T any](c *Client, name string, answer *T, err error) (*T, error) {
	if err == nil && answer == nil {
		c.end(fmt.Errorf("it did not answer %s with a response of that kind", name))
		return nil, c.Err()
	}
	return answer, err
}

// Info is called only in the handshake, so it shares the consensus connection.
func (c *Client) Info(req *types.RequestInfo) (*types.ResponseInfo, error) {
	res, err := c.call(types.ToRequestInfo(req))
	return expect(c, "Info", res.GetInfo(), err)
}

// InitChain calls the app.
func (c *Client) InitChain(req *types.RequestInitChain) (*types.ResponseInitChain, error) {
	res, err := c.call(types.ToRequestInitChain(req))
	return expect(c, "InitChain", res.GetInitChain(), err)
}

// PrepareProposal calls the app.
func (c *Client) PrepareProposal(req *types.RequestPrepareProposal) (*types.ResponsePrepareProposal, error) {
	res, err := c.call(types.ToRequestPrepareProposal(req))
	return expect(c, "PrepareProposal", res.GetPrepareProposal(), err)
}

// ProcessProposal calls the app.
func (c *Client) ProcessProposal(req *types.RequestProcessProposal) (*types.ResponseProcessProposal, error) {
	res, err := c.call(types.ToRequestProcessProposal(req))
	return expect(c, "ProcessProposal", res.GetProcessProposal(), err)
}

// FinalizeBlock calls the app.
func (c *Client) FinalizeBlock(req *types.RequestFinalizeBlock) (*types.ResponseFinalizeBlock, error) {
	res, err := c.call(types.ToRequestFinalizeBlock(req))
	return expect(c, "FinalizeBlock", res.GetFinalizeBlock(), err)
}

// Commit calls the app.
func (c *Client) Commit() (*types.ResponseCommit, error) {
	res, err := c.call(types.ToRequestCommit())
	return expect(c, "Commit", res.GetCommit(), err)
}

// Query calls the app.
func (c *Client) Query(req *types.RequestQuery) (*types.ResponseQuery, error) {
	responses, err := c.exchange(c.query, types.ToRequestQuery(req))
	if err != nil {
		return nil, err
	}
	return expect(c, "Query", responses[0].GetQuery(), nil)
}

// CheckTx checks transactions in order, without waiting for each answer where the transport allows.
func (c *Client) CheckTx(txs [][]byte, kind types.CheckTxType) ([]*types.ResponseCheckTx, error) {
	if len(txs) == 0 {
		return nil, nil
	}
	// One allocation holds the three layers of every request.
	layers := make([]struct {
		request types.Request
		value   types.Request_CheckTx
		check   types.RequestCheckTx
	}, len(txs))
	requests := make([]*types.Request, len(txs))
	for i, tx := range txs {
		l := &layers[i]
		l.request.Value, l.value.CheckTx, l.check = &l.value, &l.check, types.RequestCheckTx{Tx: tx, Type: kind}
		requests[i] = &l.request
	}
	responses, err := c.exchange(c.mempool, requests...)
	if err != nil {
		return nil, err
	}
	answers := make([]*types.ResponseCheckTx, len(txs))
	for i, res := range responses {
		if answers[i], err = expect(c, "CheckTx", res.GetCheckTx(), nil); err != nil {
			return nil, err
		}
	}
	return answers, nil
}
