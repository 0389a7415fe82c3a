package rpc

import (
	"cmp"
	"context"
	"errors"
	"time"

	"google.golang.org/grpc"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/mempool"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

const (
	defaultListedBlocks = 20
	maxListedBlocks     = 100
	// keptSummaries spares a client that polls from reading any block twice.
	keptSummaries = 256
	// listRestPerByte limits the reading of blocks to 100 MB a second.
	listRestPerByte = 10 * time.Nanosecond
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

// StreamBlocks reads each block from the chain when the client is ready for it, so nothing queues.
func (s *service) StreamBlocks(request *lifefinv1.StreamBlocksRequest, out grpc.ServerStreamingServer[lifefinv1.Block]) error {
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
		out.Events = convert(b.Results.GetEvents(), event)
		out.TxResults = convert(b.Results.GetTxResults(), txResult)
	}
	return out, nil
}

func (s *service) ListBlocks(ctx context.Context, request *lifefinv1.ListBlocksRequest) (*lifefinv1.BlockList, error) {
	limit := cmp.Or(request.GetLimit(), defaultListedBlocks)
	if limit > maxListedBlocks {
		return nil, malformed.errorf("limit is at most %d, not %d", maxListedBlocks, limit)
	}
	if err := checkHeight(request.GetMaxHeight()); err != nil {
		return nil, err
	}
	out := &lifefinv1.BlockList{}
	err := s.paced(ctx, s.listPacer, func(ctx context.Context) (rest time.Duration, _ error) {
		status := s.chain.Status()
		top := min(cmp.Or(request.GetMaxHeight(), status.Height), status.Height)
		for height := top; height >= max(1, status.EarliestHeight, top-int64(limit)+1); height-- {
			kept := &s.summaries[height%keptSummaries]
			if (*kept).GetHeight() != height {
				meta, err := s.chain.Meta(height)
				if errors.Is(err, abci.ErrNotFound) {
					break // it has just been pruned
				} else if err != nil {
					return rest, err
				}
				rest += time.Duration(meta.BlockSize) * listRestPerByte
				*kept = &lifefinv1.BlockSummary{
					Height: height, Hash: upperHex(meta.BlockID.Hash), Time: timestamp(meta.Header.Time),
					Proposer: upperHex(meta.Header.ProposerAddress), TxCount: uint32(meta.NumTxs), Size: int64(meta.BlockSize),
				}
			}
			// Only now, or a client that hangs up would have the block read for nothing.
			if err := ctx.Err(); err != nil {
				return rest, err
			}
			out.Blocks = append(out.Blocks, *kept)
		}
		return rest, nil
	})
	return out, err
}
