package app

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"sync/atomic"

	"github.com/cometbft/cometbft/abci/types"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
)

// useGRPC runs all calls over raw. gRPC must not dial again, or it would reach a restarted app that
// has had no handshake.
func (c *Client) useGRPC(raw net.Conn) {
	var used atomic.Bool
	channel, err := grpc.NewClient("passthrough:///abci",
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithIdleTimeout(0),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(math.MaxInt32), grpc.MaxCallSendMsgSize(math.MaxInt32)),
		grpc.WithContextDialer(func(context.Context, string) (net.Conn, error) {
			if used.Swap(true) {
				c.end(lost(errors.New("the server went away")))
				return nil, errClosed
			}
			return watchedConn{raw, c.end}, nil
		}))
	if err != nil {
		c.end(err)
	}
	context.AfterFunc(c.ctx, func() {
		if channel != nil {
			_ = channel.Close()
		}
		_ = raw.Close()
	})
	stub := types.NewABCIClient(channel)
	c.consensus, c.mempool, c.query = &grpcConn{c.ctx, stub}, &grpcConn{c.ctx, stub}, &grpcConn{c.ctx, stub}
	c.snapshot.conn = &grpcConn{c.ctx, stub}
}

// watchedConn ends the session when the app hangs up, even between calls.
type watchedConn struct {
	net.Conn
	end context.CancelCauseFunc
}

func (w watchedConn) Read(p []byte) (int, error) {
	n, err := w.Conn.Read(p)
	if err != nil {
		w.end(lost(err))
	}
	return n, err
}

type grpcConn struct {
	ctx  context.Context
	stub types.ABCIClient
}

// exchange makes one call after another, because concurrent ones could reach the app in any order.
func (g *grpcConn) exchange(requests []*types.Request) ([]*types.Response, error) {
	return inTurn(requests, g.call)
}

func (g *grpcConn) call(request *types.Request) (*types.Response, error) {
	switch r := request.Value.(type) {
	case *types.Request_Echo:
		res, err := g.stub.Echo(g.ctx, r.Echo)
		return types.ToResponseEcho(res.GetMessage()), err
	case *types.Request_Info:
		res, err := g.stub.Info(g.ctx, r.Info)
		return types.ToResponseInfo(res), err
	case *types.Request_InitChain:
		res, err := g.stub.InitChain(g.ctx, r.InitChain)
		return types.ToResponseInitChain(res), err
	case *types.Request_Query:
		res, err := g.stub.Query(g.ctx, r.Query)
		return types.ToResponseQuery(res), err
	case *types.Request_CheckTx:
		res, err := g.stub.CheckTx(g.ctx, r.CheckTx)
		return types.ToResponseCheckTx(res), err
	case *types.Request_PrepareProposal:
		res, err := g.stub.PrepareProposal(g.ctx, r.PrepareProposal)
		return types.ToResponsePrepareProposal(res), err
	case *types.Request_ProcessProposal:
		res, err := g.stub.ProcessProposal(g.ctx, r.ProcessProposal)
		return types.ToResponseProcessProposal(res), err
	case *types.Request_FinalizeBlock:
		res, err := g.stub.FinalizeBlock(g.ctx, r.FinalizeBlock)
		return types.ToResponseFinalizeBlock(res), err
	case *types.Request_Commit:
		res, err := g.stub.Commit(g.ctx, r.Commit)
		return types.ToResponseCommit(res), err
	case *types.Request_ListSnapshots:
		res, err := g.stub.ListSnapshots(g.ctx, r.ListSnapshots)
		return types.ToResponseListSnapshots(res), err
	case *types.Request_LoadSnapshotChunk:
		res, err := g.stub.LoadSnapshotChunk(g.ctx, r.LoadSnapshotChunk)
		return types.ToResponseLoadSnapshotChunk(res), err
	case *types.Request_OfferSnapshot:
		res, err := g.stub.OfferSnapshot(g.ctx, r.OfferSnapshot)
		return types.ToResponseOfferSnapshot(res), err
	case *types.Request_ApplySnapshotChunk:
		res, err := g.stub.ApplySnapshotChunk(g.ctx, r.ApplySnapshotChunk)
		return types.ToResponseApplySnapshotChunk(res), err
	}
	return nil, fmt.Errorf("unknown request %T", request.Value)
}

func inTurn(requests []*types.Request, call func(*types.Request) (*types.Response, error)) ([]*types.Response, error) {
	responses := make([]*types.Response, len(requests))
	for i, request := range requests {
		var err error
		if responses[i], err = call(request); err != nil {
			return nil, fmt.Errorf("it returned an error: %w", err)
		}
	}
	return responses, nil
}
