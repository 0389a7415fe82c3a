package rpc

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/lifefin/lifefin/abci"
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
	if err != nil {
		return nil, err
	}
	return out, nil
}
