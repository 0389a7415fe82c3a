package rpc

import (
	"context"

	"google.golang.org/grpc"

	"github.com/lifefin/lifefin/mempool"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

// omissions is what the three requests for blocks share.
type omissions interface {
	GetOmitTxs() bool
	GetOmitResults() bool
}

func (s *service) GetBlock(ctx context.Context, request *lifefinv1.GetBlockRequest) (*lifefinv1.Block, error) {
	if request.GetHeight() < 1 {
		return nil, malformed.errorf("a block's height is at least 1, not %d", request.GetHeight())
	}
	return s.block(ctx, request.GetHeight(), request)
}

func (s *service) GetLatestBlock(ctx context.Context, request *lifefinv1.GetLatestBlockRequest) (*lifefinv1.Block, error) {
	return s.block(ctx, 0, request)
}

func (s *service) StreamBlocks(request *lifefinv1.StreamBlocksRequest, stream grpc.ServerStreamingServer[lifefinv1.Block]) error {
	return s.sendBlocks(request, stream)
}

// sendBlocks reads each block from the chain when the client is ready for it, so nothing queues.
func (s *service) sendBlocks(request *lifefinv1.StreamBlocksRequest, out sink[*lifefinv1.Block]) error {
	if err := checkHeight(request.GetFromHeight()); err != nil {
		return err
	}
	status := s.chain.Status()
	height := request.GetFromHeight()
	if height == 0 {
		height = status.Height + 1
	}
	if err := out.SendHeader(nil); err != nil {
		return err
	}
	ctx := out.Context()
	for height = max(height, status.InitialHeight); ctx.Err() == nil; height++ {
		if err := s.chain.WaitHeight(ctx, height); err != nil {
			return explain(ctx, err)
		}
		block, err := s.block(ctx, height, request)
		if err != nil {
			return err
		}
		if err := out.Send(block); err != nil {
			return err
		}
	}
	return explain(ctx, ctx.Err())
}

func (s *service) block(ctx context.Context, height int64, omit omissions) (*lifefinv1.Block, error) {
	b, err := s.chain.Block(ctx, height)
	if err != nil {
		return nil, explain(ctx, err)
	}
	out := &lifefinv1.Block{
		Height:       b.Block.Height,
		Hash:         upperHex(b.ID.Hash),
		Time:         timestamp(b.Block.Time),
		Proposer:     upperHex(b.Block.ProposerAddress),
		PreviousHash: upperHex(b.Block.LastBlockID.Hash),
		AppHash:      upperHex(b.Results.GetAppHash()),
		Certified:    b.Certificate != nil,
		TxHashes:     hashesHex(len(b.TxHashes), func(i int) mempool.Hash { return b.TxHashes[i] }),
	}
	if !omit.GetOmitTxs() {
		out.Txs = b.Block.Txs.ToSliceOfBytes()
	}
	if !omit.GetOmitResults() {
		out.Events = events(b.Results.GetEvents())
		for _, result := range b.Results.GetTxResults() {
			out.TxResults = append(out.TxResults, txResult(result))
		}
	}
	return out, nil
}
