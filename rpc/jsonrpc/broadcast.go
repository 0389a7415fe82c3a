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

// broadcastMethods tells whether each waits for the block. Async is the same as sync: answering before
// CheckTx would acknowledge transactions that then vanish.
var broadcastMethods = map[string]bool{"broadcast_tx_async": false, "broadcast_tx_sync": false, "broadcast_tx_commit": true}

// broadcast is a call of one of those.
type broadcast struct {
	// request holds only the id, whose type has no exported name.
	request rpctypes.RPCRequest
	tx      []byte
	commit  bool
}

// receipt is what came of one. A refusal by the app is an answer, and any other an error.
type receipt struct {
	hash  mempool.Hash
	check *abcitypes.ResponseCheckTx
	// result and height are set for a call that waits.
	result *abcitypes.ExecTxResult
	height int64
	err    error
}

// broadcast is the one way in for transactions. They are admitted together, in order, so they share a
// round trip to the app and a write to disk, and those that wait share one timeout.
func (s *server) broadcast(ctx context.Context, calls []broadcast) []receipt {
	receipts := s.admit(ctx, calls)
	var waiting context.Context
	for i := range calls {
		switch r := &receipts[i]; {
		case !calls[i].commit:
		case r.err != nil:
			r.err = fmt.Errorf("error on broadcastTxCommit: %w", r.err)
		case r.check.IsErr():
			r.result = &abcitypes.ExecTxResult{}
		default:
			if waiting == nil {
				var cancel context.CancelFunc
				waiting, cancel = context.WithTimeoutCause(ctx, s.Settings.TimeoutBroadcastTxCommit, errCommitTimeout)
				defer cancel()
			}
			s.awaitCommit(waiting, r)
		}
	}
	return receipts
}

func (s *server) admit(ctx context.Context, calls []broadcast) []receipt {
	ctx, cancel := context.WithTimeoutCause(ctx, callTimeout, errTimeout)
	defer cancel()
	txs, receipts := make([][]byte, len(calls)), make([]receipt, len(calls))
	for i := range calls {
		txs[i] = calls[i].tx
	}
	admissions, err := s.Chain.Submit(ctx, txs...)
	if err != nil {
		for i := range receipts {
			receipts[i].err = explain(ctx, err)
		}
		return receipts
	}
	var refusals refusals
	for i, a := range admissions {
		if len(txs[i]) == 0 && errors.Is(a.Err, mempool.ErrEmpty) {
			// CometBFT leaves this refusal to the app, so clients expect the app's code.
			if check, err := s.Chain.CheckTx(ctx, txs[i]); err == nil && check.IsErr() {
				a.Check = check
			}
		}
		if receipts[i] = (receipt{hash: a.Hash, check: a.Check}); a.Err != nil {
			receipts[i] = refusals.receipt(ctx, a)
		}
	}
	return receipts
}

// refusals describes the refusals of one batch.
type refusals struct {
	// checked holds those that came after CheckTx.
	checked map[mempool.Hash]receipt
	// At overload the pool gives the same refusal many times over, so its text is kept.
	full     mempool.FullError
	fullText error
}

func (f *refusals) receipt(ctx context.Context, a abci.Admission) receipt {
	if full, ok := a.Err.(*mempool.FullError); ok { //nolint:errorlint // a wrapped one has another text
		if f.fullText == nil || *full != f.full {
			f.full, f.fullText = *full, errors.New(full.Error())
		}
		return receipt{err: f.fullText}
	}
	// A copy of a refused transaction is a duplicate only of the place that was held for the first.
	if first, ok := f.checked[a.Hash]; ok && errors.Is(a.Err, mempool.ErrDuplicate) {
		return first
	}
	r := receipt{hash: a.Hash, check: a.Check}
	if a.Check == nil || a.Check.IsOK() {
		r.err = explain(ctx, a.Err)
	}
	if a.Check != nil {
		if f.checked == nil {
			f.checked = make(map[mempool.Hash]receipt)
		}
		f.checked[a.Hash] = r
	}
	return r
}

func (s *server) awaitCommit(ctx context.Context, r *receipt) {
	fate, err := s.Chain.WaitTx(ctx, r.hash)
	for i := 0; err == nil && fate.ReplacedBy != (mempool.Hash{}) && i < maxRewrites; i++ {
		r.hash = fate.ReplacedBy
		fate, err = s.Chain.WaitTx(ctx, r.hash)
	}
	switch {
	case err != nil:
		r.err = fmt.Errorf("%w; it may still commit, and its hash is %v", explain(ctx, err), r.hash)
	case fate.Stage == mempool.Dropped:
		r.err = fmt.Errorf("tx %v was dropped: %s", r.hash, fate.Reason)
	default:
		r.result, r.height = fate.Result, fate.Height
	}
}

func (s *server) broadcastTx(call *rpctypes.Context, tx types.Tx) (*ctypes.ResultBroadcastTx, error) {
	return s.broadcast(call.Context(), []broadcast{{tx: tx}})[0].admitted()
}

func (s *server) broadcastTxCommit(call *rpctypes.Context, tx types.Tx) (*ctypes.ResultBroadcastTxCommit, error) {
	return s.broadcast(call.Context(), []broadcast{{tx: tx, commit: true}})[0].committed()
}

func (r *receipt) admitted() (*ctypes.ResultBroadcastTx, error) {
	if r.err != nil {
		return nil, r.err
	}
	return &ctypes.ResultBroadcastTx{Code: r.check.Code, Data: r.check.Data, Log: r.check.Log, Codespace: r.check.Codespace, Hash: r.hash[:]}, nil
}

func (r *receipt) committed() (*ctypes.ResultBroadcastTxCommit, error) {
	if r.err != nil {
		return nil, r.err
	}
	return &ctypes.ResultBroadcastTxCommit{CheckTx: *r.check, TxResult: *r.result, Hash: r.hash[:], Height: r.height}, nil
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
