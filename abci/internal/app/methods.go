package app

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/cometbft/cometbft/abci/types"
	"google.golang.org/grpc"

	"github.com/lifefin/lifefin/internal/base/tally"
)

// method is one of the ABCI's calls, as each transport makes it.
type method[Req, Res any] struct {
	name   string
	metric tally.Method
	local  func(types.Application, context.Context, *Req) (*Res, error)
	grpc   func(types.ABCIClient, context.Context, *Req, ...grpc.CallOption) (*Res, error)
	// A socket carries every call in the same two envelopes.
	wrap   func(*Req) *types.Request
	unwrap func(*types.Response) *Res
}

var (
	// echo only tries a new connection, so it is neither timed nor local.
	echo = method[types.RequestEcho, types.ResponseEcho]{grpc: types.ABCIClient.Echo,
		wrap: func(req *types.RequestEcho) *types.Request { return types.ToRequestEcho(req.Message) }, unwrap: (*types.Response).GetEcho}
	info = method[types.RequestInfo, types.ResponseInfo]{"Info", tally.Info,
		types.Application.Info, types.ABCIClient.Info, types.ToRequestInfo, (*types.Response).GetInfo}
	query = method[types.RequestQuery, types.ResponseQuery]{"Query", tally.Query,
		types.Application.Query, types.ABCIClient.Query, types.ToRequestQuery, (*types.Response).GetQuery}
	checkTx = method[types.RequestCheckTx, types.ResponseCheckTx]{"CheckTx", tally.CheckTxs,
		types.Application.CheckTx, types.ABCIClient.CheckTx, types.ToRequestCheckTx, (*types.Response).GetCheckTx}
	initChain = method[types.RequestInitChain, types.ResponseInitChain]{"InitChain", tally.InitChain,
		types.Application.InitChain, types.ABCIClient.InitChain, types.ToRequestInitChain, (*types.Response).GetInitChain}
	prepareProposal = method[types.RequestPrepareProposal, types.ResponsePrepareProposal]{"PrepareProposal", tally.PrepareProposal,
		types.Application.PrepareProposal, types.ABCIClient.PrepareProposal, types.ToRequestPrepareProposal, (*types.Response).GetPrepareProposal}
	processProposal = method[types.RequestProcessProposal, types.ResponseProcessProposal]{"ProcessProposal", tally.ProcessProposal,
		types.Application.ProcessProposal, types.ABCIClient.ProcessProposal, types.ToRequestProcessProposal, (*types.Response).GetProcessProposal}
	finalizeBlock = method[types.RequestFinalizeBlock, types.ResponseFinalizeBlock]{"FinalizeBlock", tally.FinalizeBlock,
		types.Application.FinalizeBlock, types.ABCIClient.FinalizeBlock, types.ToRequestFinalizeBlock, (*types.Response).GetFinalizeBlock}
	commit = method[types.RequestCommit, types.ResponseCommit]{"Commit", tally.Commit,
		types.Application.Commit, types.ABCIClient.Commit, func(*types.RequestCommit) *types.Request { return types.ToRequestCommit() }, (*types.Response).GetCommit}
	listSnapshots = method[types.RequestListSnapshots, types.ResponseListSnapshots]{"ListSnapshots", tally.ListSnapshots,
		types.Application.ListSnapshots, types.ABCIClient.ListSnapshots, types.ToRequestListSnapshots, (*types.Response).GetListSnapshots}
	loadSnapshotChunk = method[types.RequestLoadSnapshotChunk, types.ResponseLoadSnapshotChunk]{"LoadSnapshotChunk", tally.LoadSnapshotChunk,
		types.Application.LoadSnapshotChunk, types.ABCIClient.LoadSnapshotChunk, types.ToRequestLoadSnapshotChunk, (*types.Response).GetLoadSnapshotChunk}
	offerSnapshot = method[types.RequestOfferSnapshot, types.ResponseOfferSnapshot]{"OfferSnapshot", tally.OfferSnapshot,
		types.Application.OfferSnapshot, types.ABCIClient.OfferSnapshot, types.ToRequestOfferSnapshot, (*types.Response).GetOfferSnapshot}
	applySnapshotChunk = method[types.RequestApplySnapshotChunk, types.ResponseApplySnapshotChunk]{"ApplySnapshotChunk", tally.ApplySnapshotChunk,
		types.Application.ApplySnapshotChunk, types.ABCIClient.ApplySnapshotChunk, types.ToRequestApplySnapshotChunk, (*types.Response).GetApplySnapshotChunk}
)

func (m *method[Req, Res]) call(c *Client, on conn, req *Req) (*Res, error) {
	answers, err := m.callAll(c, on, []*Req{req})
	if err != nil {
		return nil, err
	}
	return answers[0], nil
}

// callAll ends the session if the consensus connection fails, or the app answers another question.
func (m *method[Req, Res]) callAll(c *Client, on conn, requests []*Req) ([]*Res, error) {
	if err := c.Err(); err != nil {
		return nil, err
	}
	start := time.Now()
	answers, err := m.send(c, on, requests)
	if c.report != nil {
		c.report(m.metric, time.Since(start))
	}
	switch {
	case err == nil && !slices.Contains(answers, nil):
		return answers, nil
	case err == nil:
		c.end(fmt.Errorf("it did not answer %s with a response of that kind", m.name))
	case on == consensusConn:
		c.end(err)
	}
	if ended := c.Err(); ended != nil {
		return nil, ended
	}
	return nil, &Error{err}
}

func (m *method[Req, Res]) send(c *Client, on conn, requests []*Req) ([]*Res, error) {
	answers := make([]*Res, len(requests))
	if c.sockets != nil {
		envelopes := make([]*types.Request, len(requests))
		for i, req := range requests {
			envelopes[i] = m.wrap(req)
		}
		responses, err := c.sockets.exchange(on, envelopes)
		for i, res := range responses {
			answers[i] = m.unwrap(res)
		}
		return answers, err
	}
	// One call follows another, because concurrent ones could reach the app in any order.
	for i, req := range requests {
		var err error
		if c.local != nil {
			answers[i], err = m.callLocal(c.ctx, c.local, req)
		} else {
			answers[i], err = m.grpc(c.grpc, c.ctx, req)
		}
		if err != nil {
			return nil, appFailed(err)
		}
	}
	return answers, nil
}

func appFailed(err error) error { return fmt.Errorf("it returned an error: %w", err) }

// Local returns a session with an app in this process. Closing it cancels the context of the call in
// progress and waits for it, so that the app can be closed next.
func Local(application types.Application) *Client {
	c := newClient()
	c.local = &local{app: application}
	return c
}

// local makes one call at a time, as the socket server does.
type local struct {
	mu     sync.Mutex
	app    types.Application
	closed bool
}

func (l *local) close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closed = true
}

func (m *method[Req, Res]) callLocal(ctx context.Context, l *local, req *Req) (_ *Res, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return nil, errClosed
	}
	// As behind the socket server, a request that panics the app fails alone.
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v", cause)
		}
	}()
	return m.local(l.app, ctx, req)
}
