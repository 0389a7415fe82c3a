package jsonrpc

import (
	"context"
	"errors"
	"fmt"

	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/cometbft/cometbft/types"
)

func (s *server) broadcastEvidence(call *rpctypes.Context, evidence types.Evidence) (*ctypes.ResultBroadcastEvidence, error) {
	if evidence == nil {
		return nil, errors.New("no evidence was provided")
	}
	// The chain refuses the other kind by name. CometBFT's check of it would panic on missing fields.
	if votes, ok := evidence.(*types.DuplicateVoteEvidence); ok {
		if err := votes.ValidateBasic(); err != nil {
			return nil, fmt.Errorf("evidence.ValidateBasic failed: %w", err)
		}
	}
	return bounded(call, func(ctx context.Context) (*ctypes.ResultBroadcastEvidence, error) {
		if err := s.Chain.SubmitEvidence(ctx, evidence); err != nil {
			return nil, fmt.Errorf("failed to add evidence: %w", explain(ctx, err))
		}
		return &ctypes.ResultBroadcastEvidence{Hash: evidence.Hash()}, nil
	})
}
