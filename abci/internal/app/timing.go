package app

import (
	"time"

	"github.com/cometbft/cometbft/abci/types"

	"github.com/lifefin/lifefin/internal/base/tally"
)

// TimeWith has each call's duration reported. Call it before the client is shared.
func (c *Client) TimeWith(report func(tally.Method, time.Duration)) { c.report = report }

func (c *Client) timed(request *types.Request, start time.Time) {
	if method, ok := methodOf(request); ok && c.report != nil {
		c.report(method, time.Since(start))
	}
}

func methodOf(request *types.Request) (tally.Method, bool) {
	switch request.Value.(type) {
	case *types.Request_CheckTx:
		return tally.CheckTxs, true
	case *types.Request_Info:
		return tally.Info, true
	case *types.Request_InitChain:
		return tally.InitChain, true
	case *types.Request_PrepareProposal:
		return tally.PrepareProposal, true
	case *types.Request_ProcessProposal:
		return tally.ProcessProposal, true
	case *types.Request_FinalizeBlock:
		return tally.FinalizeBlock, true
	case *types.Request_Commit:
		return tally.Commit, true
	case *types.Request_Query:
		return tally.Query, true
	case *types.Request_ListSnapshots:
		return tally.ListSnapshots, true
	case *types.Request_OfferSnapshot:
		return tally.OfferSnapshot, true
	case *types.Request_LoadSnapshotChunk:
		return tally.LoadSnapshotChunk, true
	case *types.Request_ApplySnapshotChunk:
		return tally.ApplySnapshotChunk, true
	}
	return 0, false
}
