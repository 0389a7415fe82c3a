package execute

import (
	"fmt"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"

	"github.com/lifefin/lifefin/abci/internal/ledger"
)

// Prepare passes transactions through the app's PrepareProposal, as this validator's for the next block.
func (x *Executor) Prepare(txs [][]byte, maxBytes int64) ([][]byte, error) {
	state := x.State()
	request := &abcitypes.RequestPrepareProposal{
		MaxTxBytes:         maxBytes,
		Txs:                txs,
		Height:             state.Height + 1,
		Time:               time.Now().UTC(),
		NextValidatorsHash: state.Next.Sum,
		ProposerAddress:    x.config.Address,
	}
	if !request.Time.After(state.Time) {
		request.Time = state.Time.Add(time.Microsecond)
	}
	for _, vote := range x.config.Session.LastCommit().Votes {
		request.LocalLastCommit.Votes = append(request.LocalLastCommit.Votes,
			abcitypes.ExtendedVoteInfo{Validator: vote.Validator, BlockIdFlag: vote.BlockIdFlag})
	}
	res, err := x.config.Session.Client().PrepareProposal(request)
	return res.GetTxs(), err
}

// Process reports whether the app's ProcessProposal accepts a block as the next.
func (x *Executor) Process(block *ledger.Block) (bool, error) {
	request, err := block.FinalizeRequest(x.State().Last)
	if err != nil {
		return false, err
	}
	res, err := x.config.Session.Client().ProcessProposal(&abcitypes.RequestProcessProposal{
		Txs:                request.Txs,
		ProposedLastCommit: request.DecidedLastCommit,
		Misbehavior:        request.Misbehavior,
		Hash:               request.Hash,
		Height:             request.Height,
		Time:               request.Time,
		NextValidatorsHash: request.NextValidatorsHash,
		ProposerAddress:    request.ProposerAddress,
	})
	if err != nil {
		return false, fmt.Errorf("ProcessProposal of height %d: %w", block.Height, err)
	}
	if res.IsStatusUnknown() {
		return false, fmt.Errorf("the app's ProcessProposal neither accepted nor rejected block %d", block.Height)
	}
	return res.IsAccepted(), nil
}
