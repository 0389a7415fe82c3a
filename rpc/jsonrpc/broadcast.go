package jsonrpc

import (
	"context"
	"errors"
	"fmt"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/mempool"
)

// maxRewrites bounds the replacements that are followed, since an app can rewrite in a circle.
const maxRewrites = 8

var errCommitTimeout = errors.New("timed out waiting for tx to be included in a block")

// admit is the one way in for transactions. A refusal by the app is an answer, and any other an error.
func (s *server) admit(call *rpctypes.Context, tx types.Tx) (abci.Admission, error) {
	return bounded(call, func(ctx context.Context) (abci.Admission, error) {
		admissions, err := s.Chain.Submit(ctx, tx)
		if err != nil {
			return abci.Admission{}, err
		}
		a := admissions[0]
		if errors.Is(a.Err, mempool.ErrEmpty) {
			// CometBFT leaves this refusal to the app, so clients expect the app's code.
			if check, err := s.Chain.CheckTx(ctx, tx); err == nil && check.IsErr() {
				a.Check = check
			}
		}
		if a.Check != nil && a.Check.IsErr() {
			return a, nil
		}
		return a, a.Err
	})
}

// broadcastTx serves the async mode too: answering before CheckTx would acknowledge transactions that
// then vanish.
func (s *server) broadcastTx(call *rpctypes.Context, tx types.Tx) (*ctypes.ResultBroadcastTx, error) {
	a, err := s.admit(call, tx)
	if err != nil {
		return nil, err
	}
	return &ctypes.ResultBroadcastTx{Code: a.Check.Code, Data: a.Check.Data, Log: a.Check.Log, Codespace: a.Check.Codespace, Hash: a.Hash[:]}, nil
}

func (s *server) broadcastTxCommit(call *rpctypes.Context, tx types.Tx) (*ctypes.ResultBroadcastTxCommit, error) {
	a, err := s.admit(call, tx)
	if err != nil {
		return nil, fmt.Errorf("error on broadcastTxCommit: %w", err)
	}
	hash, result, height := a.Hash, &abcitypes.ExecTxResult{}, int64(0)
	if a.Check.IsOK() {
		ctx, cancel := context.WithTimeoutCause(call.Context(), s.Settings.TimeoutBroadcastTxCommit, errCommitTimeout)
		defer cancel()
		fate, err := s.Chain.WaitTx(ctx, hash)
		for i := 0; err == nil && fate.ReplacedBy != (mempool.Hash{}) && i < maxRewrites; i++ {
			hash = fate.ReplacedBy
			fate, err = s.Chain.WaitTx(ctx, hash)
		}
		if err != nil {
			return nil, fmt.Errorf("%w; it may still commit, and its hash is %v", explain(ctx, err), hash)
		}
		if fate.Stage == mempool.Dropped {
			return nil, fmt.Errorf("tx %v was dropped: %s", hash, fate.Reason)
		}
		result, height = fate.Result, fate.Height
	}
	return &ctypes.ResultBroadcastTxCommit{CheckTx: *a.Check, TxResult: *result, Hash: hash[:], Height: height}, nil
}

func (s *server) unconfirmedTxs(_ *rpctypes.Context, limit *int) (*ctypes.ResultUnconfirmedTxs, error) {
	txs, budget := []types.Tx{}, pageBudget{}
	for _, tx := range s.Chain.Pending(newPaging(nil, limit).perPage) {
		if budget.add(len(tx)) != nil {
			break
		}
		txs = append(txs, tx)
	}
	status := s.Chain.Status()
	return &ctypes.ResultUnconfirmedTxs{Count: len(txs), Total: max(status.PoolTxs, len(txs)), TotalBytes: status.PoolBytes, Txs: txs}, nil
}

func (s *server) numUnconfirmedTxs(*rpctypes.Context) (*ctypes.ResultUnconfirmedTxs, error) {
	status := s.Chain.Status()
	return &ctypes.ResultUnconfirmedTxs{Count: status.PoolTxs, Total: status.PoolTxs, TotalBytes: status.PoolBytes}, nil
}
