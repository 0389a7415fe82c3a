// Package app talks to an ABCI application over a socket, over gRPC or in this process. CometBFT's own
// clients can block for ever when the app dies; here every call ends when its [Client] is closed.
package app

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync"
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

// conn names one of the ABCI's four connections.
type conn int

const (
	consensusConn conn = iota
	mempoolConn
	queryConn
	snapshotConn
)

// Client is one session with an app. It ends for good when the consensus connection fails, because the
// app may have restarted and needs a handshake. A failed query or check does not end it, so that no
// client's request can interrupt a block.
//
// CheckTx, Query, and all other calls together may each have one caller at a time.
type Client struct {
	// One of these three is set.
	sockets *sockets
	grpc    types.ABCIClient
	local   *local

	ctx    context.Context
	end    context.CancelCauseFunc
	report func(tally.Method, time.Duration)
	// snapshots lets several callers take turns on that connection.
	snapshots sync.Mutex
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
	if err = c.Err(); err == nil {
		_, err = echo.send(c, consensusConn, []*types.RequestEcho{{Message: "lifefin"}})
	}
	if err != nil {
		c.end(err)
		return nil, &Error{fmt.Errorf("it does not answer as an ABCI %s server: %w", transport, c.Err())}
	}
	return c, nil
}

// TimeWith has each call's duration reported. Call it before the client is shared.
func (c *Client) TimeWith(report func(tally.Method, time.Duration)) { c.report = report }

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
	if c.local != nil {
		c.local.close()
	}
}

// Info is called only in the handshake, so it shares the consensus connection.
func (c *Client) Info(req *types.RequestInfo) (*types.ResponseInfo, error) {
	return info.call(c, consensusConn, req)
}

// QueryInfo is Info on the query connection, so it takes its turn with Query and not with blocks.
func (c *Client) QueryInfo(req *types.RequestInfo) (*types.ResponseInfo, error) {
	return info.call(c, queryConn, req)
}

// InitChain calls the app.
func (c *Client) InitChain(req *types.RequestInitChain) (*types.ResponseInitChain, error) {
	return initChain.call(c, consensusConn, req)
}

// PrepareProposal calls the app.
func (c *Client) PrepareProposal(req *types.RequestPrepareProposal) (*types.ResponsePrepareProposal, error) {
	return prepareProposal.call(c, consensusConn, req)
}

// ProcessProposal calls the app.
func (c *Client) ProcessProposal(req *types.RequestProcessProposal) (*types.ResponseProcessProposal, error) {
	return processProposal.call(c, consensusConn, req)
}

// FinalizeBlock calls the app.
func (c *Client) FinalizeBlock(req *types.RequestFinalizeBlock) (*types.ResponseFinalizeBlock, error) {
	return finalizeBlock.call(c, consensusConn, req)
}

// Commit calls the app.
func (c *Client) Commit() (*types.ResponseCommit, error) {
	return commit.call(c, consensusConn, &types.RequestCommit{})
}

// Query calls the app.
func (c *Client) Query(req *types.RequestQuery) (*types.ResponseQuery, error) {
	return query.call(c, queryConn, req)
}

// CheckTx checks transactions in order, without waiting for each answer where the transport allows.
func (c *Client) CheckTx(txs [][]byte, kind types.CheckTxType) ([]*types.ResponseCheckTx, error) {
	if len(txs) == 0 {
		return nil, nil
	}
	checks, requests := make([]types.RequestCheckTx, len(txs)), make([]*types.RequestCheckTx, len(txs))
	for i, tx := range txs {
		checks[i], requests[i] = types.RequestCheckTx{Tx: tx, Type: kind}, &checks[i]
	}
	return checkTx.callAll(c, mempoolConn, requests)
}

// ListSnapshots may be called at any time. Its failure does not end the session.
func (c *Client) ListSnapshots() (*types.ResponseListSnapshots, error) {
	c.snapshots.Lock()
	defer c.snapshots.Unlock()
	return listSnapshots.call(c, snapshotConn, &types.RequestListSnapshots{})
}

// LoadSnapshotChunk may be called at any time. Its failure does not end the session.
func (c *Client) LoadSnapshotChunk(req *types.RequestLoadSnapshotChunk) (*types.ResponseLoadSnapshotChunk, error) {
	c.snapshots.Lock()
	defer c.snapshots.Unlock()
	return loadSnapshotChunk.call(c, snapshotConn, req)
}

// OfferSnapshot is called only in the handshake, so it shares the consensus connection.
func (c *Client) OfferSnapshot(req *types.RequestOfferSnapshot) (*types.ResponseOfferSnapshot, error) {
	return offerSnapshot.call(c, consensusConn, req)
}

// ApplySnapshotChunk shares it too.
func (c *Client) ApplySnapshotChunk(req *types.RequestApplySnapshotChunk) (*types.ResponseApplySnapshotChunk, error) {
	return applySnapshotChunk.call(c, consensusConn, req)
}
