package rpc

import (
	"context"
	"errors"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/mempool"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

// A batch has two more statuses than the pool.
const (
	statusRefused = "refused" // it did not enter the pool
	statusUnknown = "unknown" // its admission was cut short, so it may have
)

var errBatchTooLarge = tooLarge.errorf("the batch has too many transactions: the limit is %d", maxBatchTxs)

// outcome is what to tell a client about one transaction.
type outcome struct {
	status *lifefinv1.TxStatus
	// err may be shared, and need not name the transaction.
	err *apiError
}

func (s *service) SubmitTx(ctx context.Context, request *lifefinv1.SubmitTxRequest) (*lifefinv1.TxStatus, error) {
	if len(request.GetTx()) == 0 {
		return nil, malformed.errorf(`the transaction is empty: put its bytes in "tx"`)
	}
	wait, err := waitOf(request.GetWait(), request.GetTimeout())
	if err != nil {
		return nil, err
	}
	outcomes, err := s.submit(ctx, [][]byte{request.GetTx()}, wait)
	if err != nil {
		return nil, classify(err).about(hashHex(mempool.Sum(request.GetTx())))
	}
	if outcomes[0].err != nil {
		return nil, outcomes[0].err.about(outcomes[0].status.Hash)
	}
	return outcomes[0].status, nil
}

func (s *service) SubmitTxs(ctx context.Context, request *lifefinv1.SubmitTxsRequest) (*lifefinv1.SubmitTxsResponse, error) {
	wait, err := checkBatch(request)
	if err != nil {
		return nil, err
	}
	outcomes, err := s.submit(ctx, request.GetTxs(), wait)
	if err != nil {
		return nil, classify(err)
	}
	return batchResponse(outcomes), nil
}

func (s *service) GetTx(_ context.Context, request *lifefinv1.GetTxRequest) (*lifefinv1.TxStatus, error) {
	raw, err := decodeHex(request.GetHash())
	if err != nil || len(raw) != len(mempool.Hash{}) {
		return nil, malformed.errorf("a transaction's hash is 64 hex digits, not %q", shorten(request.GetHash(), 80))
	}
	hash := mempool.Hash(raw)
	status, err := follow(hash, s.chain.Tx)
	if err != nil {
		return nil, classify(err).about(hashHex(hash))
	}
	return status, nil
}

func checkBatch(request *lifefinv1.SubmitTxsRequest) (wait time.Duration, err error) {
	switch n := len(request.GetTxs()); {
	case n == 0:
		return 0, malformed.errorf(`the batch is empty: put its transactions in "txs"`)
	case n > maxBatchTxs:
		return 0, errBatchTooLarge
	}
	return waitOf(request.GetWait(), request.GetTimeout())
}

// waitOf returns how long a request asks to wait, which is 0 if it does not.
func waitOf(wait bool, timeout *durationpb.Duration) (time.Duration, error) {
	switch d := timeout.AsDuration(); {
	case !wait && timeout != nil:
		return 0, malformed.errorf(`"timeout" limits a wait: set "wait" too`)
	case !wait:
		return 0, nil
	case timeout == nil:
		return defaultWait, nil
	case d <= 0 || d > maxWait:
		return 0, malformed.errorf("the timeout must be above 0 and at most %v, not %v", maxWait, d)
	default:
		return d, nil
	}
}

// submit answers for each transaction, or fails as a whole.
func (s *service) submit(ctx context.Context, txs [][]byte, wait time.Duration) ([]outcome, error) {
	if wait > 0 {
		// The slot comes first, so that a refusal never hides an accepted transaction.
		if err := s.waiters.take(); err != nil {
			return nil, err
		}
		defer s.waiters.release()
	}
	admit, cancel := context.WithTimeout(ctx, s.limits.callTimeout)
	defer cancel()
	admissions, err := s.chain.Submit(admit, txs...)
	if err != nil {
		return nil, err
	}
	outcomes := admitted(admissions)
	if wait > 0 {
		s.await(ctx, admissions, outcomes, wait)
	}
	return outcomes, nil
}

// admitted describes a batch's admissions. At overload it runs for many more transactions than the node
// commits, so it allocates for the batch and not for each, and classifies a repeated refusal once.
func admitted(admissions []abci.Admission) []outcome {
	outcomes, statuses := make([]outcome, len(admissions)), make([]lifefinv1.TxStatus, len(admissions))
	hashes := hashesHex(len(admissions), func(i int) mempool.Hash { return admissions[i].Hash })
	var cause *apiError
	// A copy of a refused transaction is a duplicate only of the place that was held for the first.
	checked := map[mempool.Hash]*apiError{}
	for i, a := range admissions {
		status := &statuses[i]
		status.Hash, status.Status = hashes[i], mempool.Pending.String()
		if outcomes[i].status = status; a.Err == nil {
			delete(checked, a.Hash)
			continue
		}
		if i == 0 || !sameRefusal(a.Err, admissions[i-1].Err) {
			cause = classify(a.Err)
		}
		outcomes[i].err, status.Status = cause, statusRefused
		if cause.kind == timedOut || cause.kind == canceled || cause.kind == stopping {
			status.Status = statusUnknown
		}
		if a.Check != nil {
			checked[a.Hash] = cause
		} else if first := checked[a.Hash]; first != nil && errors.Is(a.Err, mempool.ErrDuplicate) {
			outcomes[i].err = first
		}
	}
	return outcomes
}

//nolint:errorlint // errors that wrap these have other texts
func sameRefusal(a, b error) bool {
	fullA, okA := a.(*mempool.FullError)
	fullB, okB := b.(*mempool.FullError)
	return a == b || okA && okB && *fullA == *fullB
}

// await replaces the outcome of each accepted transaction by its final one.
func (s *service) await(ctx context.Context, admissions []abci.Admission, outcomes []outcome, wait time.Duration) {
	ctx, cancel := s.untilShutdown(ctx)
	defer cancel()
	ctx, cancel = context.WithTimeoutCause(ctx, wait, timedOut.errorf("the wait timed out after %v", wait))
	defer cancel()
	final := func(hash mempool.Hash) (mempool.Fate, error) { return s.chain.WaitTx(ctx, hash) }

	for i, a := range admissions {
		if a.Err != nil {
			continue
		}
		status, err := follow(a.Hash, final)
		if err == nil {
			outcomes[i].status = status
			continue
		}
		// One slow transaction must not hide that later ones are through.
		if now, err := follow(a.Hash, s.chain.Tx); err == nil {
			outcomes[i].status = now
			if now.Status == mempool.Committed.String() || now.Status == mempool.Dropped.String() {
				continue
			}
		}
		hash := outcomes[i].status.Hash
		outcomes[i].err = explain(ctx, err).about(hash)
		outcomes[i].err.message += "; the transaction was accepted and may still commit: ask /v1/txs/" + hash
	}
}

// follow reports a transaction's fate or, if the app rewrote it, that of its replacement.
func follow(hash mempool.Hash, fateOf func(mempool.Hash) (mempool.Fate, error)) (*lifefinv1.TxStatus, error) {
	fate, err := fateOf(hash)
	if err != nil {
		return nil, err
	}
	status := &lifefinv1.TxStatus{Hash: hashHex(hash)}
	for range maxRewrites {
		if fate.Stage != mempool.Dropped || fate.ReplacedBy == (mempool.Hash{}) {
			break
		}
		status.ReplacedBy = hashHex(fate.ReplacedBy)
		next, err := fateOf(fate.ReplacedBy)
		if errors.Is(err, abci.ErrNotFound) {
			break
		}
		if err != nil {
			return nil, err
		}
		fate = next
	}
	status.Status, status.Reason = fate.Stage.String(), text(fate.Reason)
	status.Height, status.Index, status.Result = fate.Height, fate.Index, txResult(fate.Result)
	if status.ReplacedBy != "" && status.Reason == "" {
		status.Reason = "the app rewrote the transaction in PrepareProposal; this is the status of its replacement"
	}
	return status, nil
}

func batchResponse(outcomes []outcome) *lifefinv1.SubmitTxsResponse {
	results := make([]*lifefinv1.TxStatus, len(outcomes))
	var (
		details []lifefinv1.Error
		cause   *apiError
		detail  *lifefinv1.Error
	)
	for i, o := range outcomes {
		if results[i] = o.status; o.err == nil {
			continue
		}
		if details == nil {
			details = make([]lifefinv1.Error, len(outcomes))
		}
		if o.err != cause {
			cause, detail = o.err, o.err.proto()
		}
		e := &details[i]
		e.Code, e.Reason, e.Message, e.Rejection, e.Hash = detail.Code, detail.Reason, detail.Message, detail.Rejection, o.status.Hash
		results[i].Error = e
	}
	return &lifefinv1.SubmitTxsResponse{Results: results}
}
