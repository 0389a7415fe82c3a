package abci_test

import (
	"context"
	"crypto/sha256"
	"fmt"
	"maps"
	"strconv"
	"strings"

	"github.com/cometbft/cometbft/abci/example/kvstore"
	abcitypes "github.com/cometbft/cometbft/abci/types"
)

// accounts takes transactions "name/sequence" and, like the Cosmos SDK, only in sequence. It has a
// check state that Commit resets, and finalizing a block twice changes the outcome.
type accounts struct {
	abcitypes.BaseApplication
	height, finalized       int64
	committed, check, dirty map[string]int
	hash, dirtyHash         []byte
}

func newAccounts() abcitypes.Application {
	return &accounts{committed: map[string]int{}, check: map[string]int{}, dirty: map[string]int{}}
}

func sequence(name string, from, to int) (txs []string) {
	for i := from; i < to; i++ {
		txs = append(txs, fmt.Sprintf("%s/%d", name, i))
	}
	return txs
}

func apply(state map[string]int, tx []byte) uint32 {
	name, number, _ := strings.Cut(string(tx), "/")
	if n, err := strconv.Atoi(number); err != nil || n != state[name] {
		return 32
	}
	state[name]++
	return 0
}

func (a *accounts) Info(context.Context, *abcitypes.RequestInfo) (*abcitypes.ResponseInfo, error) {
	return &abcitypes.ResponseInfo{LastBlockHeight: a.height, LastBlockAppHash: a.hash}, nil
}

func (a *accounts) CheckTx(_ context.Context, req *abcitypes.RequestCheckTx) (*abcitypes.ResponseCheckTx, error) {
	return &abcitypes.ResponseCheckTx{Code: apply(a.check, req.Tx), GasWanted: 10}, nil
}

func (a *accounts) FinalizeBlock(_ context.Context, req *abcitypes.RequestFinalizeBlock) (*abcitypes.ResponseFinalizeBlock, error) {
	res := &abcitypes.ResponseFinalizeBlock{}
	for _, tx := range req.Txs {
		res.TxResults = append(res.TxResults, &abcitypes.ExecTxResult{Code: apply(a.dirty, tx)})
	}
	sum := sha256.Sum256(fmt.Append(nil, a.dirty))
	a.finalized, a.dirtyHash, res.AppHash = req.Height, sum[:], sum[:]
	return res, nil
}

func (a *accounts) Commit(context.Context, *abcitypes.RequestCommit) (*abcitypes.ResponseCommit, error) {
	a.height, a.hash, a.committed, a.check = a.finalized, a.dirtyHash, maps.Clone(a.dirty), maps.Clone(a.dirty)
	return &abcitypes.ResponseCommit{}, nil
}

func (a *accounts) Query(_ context.Context, req *abcitypes.RequestQuery) (*abcitypes.ResponseQuery, error) {
	return &abcitypes.ResponseQuery{Value: []byte(strconv.Itoa(a.committed[string(req.Data)]))}, nil
}

// hooked is an app, by default the stock kvstore, with some of its behaviour replaced.
type hooked struct {
	abcitypes.Application
	check     func(tx []byte) *abcitypes.ResponseCheckTx
	prepare   func(txs [][]byte) [][]byte
	reject    func(txs [][]byte) bool
	finalized func(*abcitypes.RequestFinalizeBlock, *abcitypes.ResponseFinalizeBlock) error
	query     func(context.Context) error
}

func (h hooked) fresh() abcitypes.Application {
	if h.Application == nil {
		h.Application = kvstore.NewInMemoryApplication()
	}
	return h
}

func (h hooked) CheckTx(ctx context.Context, req *abcitypes.RequestCheckTx) (*abcitypes.ResponseCheckTx, error) {
	if h.check != nil {
		return h.check(req.Tx), nil
	}
	return h.Application.CheckTx(ctx, req)
}

func (h hooked) PrepareProposal(ctx context.Context, req *abcitypes.RequestPrepareProposal) (*abcitypes.ResponsePrepareProposal, error) {
	if h.prepare != nil {
		return &abcitypes.ResponsePrepareProposal{Txs: h.prepare(req.Txs)}, nil
	}
	return h.Application.PrepareProposal(ctx, req)
}

func (h hooked) ProcessProposal(ctx context.Context, req *abcitypes.RequestProcessProposal) (*abcitypes.ResponseProcessProposal, error) {
	if h.reject != nil && h.reject(req.Txs) {
		return &abcitypes.ResponseProcessProposal{Status: abcitypes.ResponseProcessProposal_REJECT}, nil
	}
	return h.Application.ProcessProposal(ctx, req)
}

func (h hooked) FinalizeBlock(ctx context.Context, req *abcitypes.RequestFinalizeBlock) (*abcitypes.ResponseFinalizeBlock, error) {
	res, err := h.Application.FinalizeBlock(ctx, req)
	if err == nil && h.finalized != nil {
		err = h.finalized(req, res)
	}
	return res, err
}

func (h hooked) Query(ctx context.Context, req *abcitypes.RequestQuery) (*abcitypes.ResponseQuery, error) {
	if h.query != nil {
		if err := h.query(ctx); err != nil {
			return nil, err
		}
	}
	return h.Application.Query(ctx, req)
}

func contains(txs [][]byte, want string) bool {
	for _, tx := range txs {
		if string(tx) == want {
			return true
		}
	}
	return false
}
