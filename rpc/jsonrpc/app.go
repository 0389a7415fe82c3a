package jsonrpc

import (
	"context"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	cmtbytes "github.com/cometbft/cometbft/libs/bytes"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/cometbft/cometbft/types"
)

func (s *server) abciInfo(call *rpctypes.Context) (*ctypes.ResultABCIInfo, error) {
	return bounded(call, func(ctx context.Context) (*ctypes.ResultABCIInfo, error) {
		info, err := s.Chain.Info(ctx)
		if err != nil {
			return nil, err
		}
		return &ctypes.ResultABCIInfo{Response: *info}, s.catchUpWithApp(ctx, info.LastBlockHeight)
	})
}

func (s *server) abciQuery(call *rpctypes.Context, path string, data cmtbytes.HexBytes, height int64, prove bool) (*ctypes.ResultABCIQuery, error) {
	return bounded(call, func(ctx context.Context) (*ctypes.ResultABCIQuery, error) {
		answer, err := s.Chain.Query(ctx, &abcitypes.RequestQuery{Path: path, Data: data, Height: height, Prove: prove})
		if err == nil && height == 0 {
			err = s.catchUpWithApp(ctx, answer.Height)
		}
		if err != nil {
			return nil, err
		}
		return &ctypes.ResultABCIQuery{Response: *answer}, nil
	})
}

// catchUpWithApp waits for the block that the app is committing, so that the height in its answer can
// be read. The answer stands even if the block does not come.
func (s *server) catchUpWithApp(ctx context.Context, height int64) error {
	if _, latest := s.Chain.Heights(); height == latest+1 {
		brief, cancel := context.WithTimeout(ctx, commitWait)
		defer cancel()
		_ = s.Chain.WaitHeight(brief, height)
	}
	return ctx.Err()
}

func (s *server) checkTx(call *rpctypes.Context, tx types.Tx) (*ctypes.ResultCheckTx, error) {
	return bounded(call, func(ctx context.Context) (*ctypes.ResultCheckTx, error) {
		check, err := s.Chain.CheckTx(ctx, tx)
		if err != nil {
			return nil, err
		}
		return &ctypes.ResultCheckTx{ResponseCheckTx: *check}, nil
	})
}
