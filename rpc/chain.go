// Package rpc serves a node's API over gRPC and REST. Package lifefinv1 holds the messages and the
// gRPC client, and docs/api.md is the reference.
package rpc

import (
	"context"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/internal/base/dagview"
	"github.com/lifefin/lifefin/internal/base/rules"
	"github.com/lifefin/lifefin/mempool"
)

// chain is what the API needs of an [abci.Chain], which documents the methods and their errors.
type chain interface {
	Submit(ctx context.Context, txs ...[]byte) ([]abci.Admission, error)
	Tx(hash mempool.Hash) (mempool.Fate, error)
	WaitTx(ctx context.Context, hash mempool.Hash) (mempool.Fate, error)
	Query(ctx context.Context, query *abcitypes.RequestQuery) (*abcitypes.ResponseQuery, error)
	Block(ctx context.Context, height int64) (*abci.Block, error)
	WaitHeight(ctx context.Context, height int64) error
	Validators(height int64) (*types.ValidatorSet, error)
	Barrier(ctx context.Context) error
	Ready() error
	Status() abci.Status
	ConsensusStatus() abci.ConsensusStatus
	Rules() rules.Report
	Inspect(ctx context.Context, request dagview.Request) (dagview.Epoch, error)
	Meta(height int64) (*types.BlockMeta, error)
}
