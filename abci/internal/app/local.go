package app

import (
	"context"
	"fmt"
	"sync"

	"github.com/cometbft/cometbft/abci/types"
)

// Local returns a session with an app in this process. Closing it cancels the context of the call in
// progress and waits for it, so that the app can be closed next.
func Local(application types.Application) *Client {
	c := newClient()
	shared := &local{ctx: c.ctx, app: application}
	c.consensus, c.mempool, c.query = &localConn{shared}, &localConn{shared}, &localConn{shared}
	c.snapshot.conn = &localConn{shared}
	c.drain = func() {
		shared.mu.Lock()
		defer shared.mu.Unlock()
		shared.closed = true
	}
	return c
}

type local struct {
	ctx    context.Context
	mu     sync.Mutex
	app    types.Application
	closed bool
}

type localConn struct{ *local }

func (l *localConn) exchange(requests []*types.Request) ([]*types.Response, error) {
	return inTurn(requests, l.call)
}

func (l *local) call(request *types.Request) (_ *types.Response, err error) {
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
	switch r := request.Value.(type) {
	case *types.Request_Info:
		res, err := l.app.Info(l.ctx, r.Info)
		return types.ToResponseInfo(res), err
	case *types.Request_InitChain:
		res, err := l.app.InitChain(l.ctx, r.InitChain)
		return types.ToResponseInitChain(res), err
	case *types.Request_Query:
		res, err := l.app.Query(l.ctx, r.Query)
		return types.ToResponseQuery(res), err
	case *types.Request_CheckTx:
		res, err := l.app.CheckTx(l.ctx, r.CheckTx)
		return types.ToResponseCheckTx(res), err
	case *types.Request_PrepareProposal:
		res, err := l.app.PrepareProposal(l.ctx, r.PrepareProposal)
		return types.ToResponsePrepareProposal(res), err
	case *types.Request_ProcessProposal:
		res, err := l.app.ProcessProposal(l.ctx, r.ProcessProposal)
		return types.ToResponseProcessProposal(res), err
	case *types.Request_FinalizeBlock:
		res, err := l.app.FinalizeBlock(l.ctx, r.FinalizeBlock)
		return types.ToResponseFinalizeBlock(res), err
	case *types.Request_Commit:
		res, err := l.app.Commit(l.ctx, r.Commit)
		return types.ToResponseCommit(res), err
	case *types.Request_ListSnapshots:
		res, err := l.app.ListSnapshots(l.ctx, r.ListSnapshots)
		return types.ToResponseListSnapshots(res), err
	case *types.Request_LoadSnapshotChunk:
		res, err := l.app.LoadSnapshotChunk(l.ctx, r.LoadSnapshotChunk)
		return types.ToResponseLoadSnapshotChunk(res), err
	case *types.Request_OfferSnapshot:
		res, err := l.app.OfferSnapshot(l.ctx, r.OfferSnapshot)
		return types.ToResponseOfferSnapshot(res), err
	case *types.Request_ApplySnapshotChunk:
		res, err := l.app.ApplySnapshotChunk(l.ctx, r.ApplySnapshotChunk)
		return types.ToResponseApplySnapshotChunk(res), err
	}
	return nil, fmt.Errorf("unknown request %T", request.Value)
}
