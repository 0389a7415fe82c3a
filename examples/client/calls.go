package main

import (
	"context"
	"fmt"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

const (
	maxRetries = 20
	firstPause = 50 * time.Millisecond
	maxPause   = 5 * time.Second
)

// commit returns once tx has succeeded in a block. It is safe to repeat: if the node has the
// transaction already, as when an earlier call lost its answer, it reports on that one.
func commit(ctx context.Context, node lifefinv1.NodeServiceClient, tx []byte) (*lifefinv1.TxStatus, error) {
	for retries := 0; ; retries++ {
		fate, err := node.SubmitTx(ctx, &lifefinv1.SubmitTxRequest{Tx: tx, Wait: true})
		if refusal := detail(err); refusal.GetReason() == "duplicate" {
			fate, err = node.GetTx(ctx, &lifefinv1.GetTxRequest{Hash: refusal.Hash})
		}
		// A call that succeeds can still bring bad news.
		switch {
		case err != nil:
			if !temporary(err) {
				return nil, err
			}
		case fate.Status == "dropped":
			return nil, fmt.Errorf("transaction %s was dropped: %s", fate.Hash, fate.Reason)
		case fate.Status != "committed":
			err = fmt.Errorf("transaction %s is still %s", fate.Hash, fate.Status)
		case fate.Result.GetCode() != 0:
			return nil, fmt.Errorf("transaction %s failed with code %d: %q", fate.Hash, fate.Result.Code, fate.Result.Log)
		default:
			return fate, nil
		}
		if !pause(ctx, retries) {
			return nil, fmt.Errorf("gave up, though the transaction may yet commit: %w", err)
		}
	}
}

// follow passes each block from height next on to handle, once and in order, until that returns
// false. If the stream breaks, it asks again for the first block that it has not seen.
func follow(ctx context.Context, node lifefinv1.NodeServiceClient, next int64, handle func(*lifefinv1.Block) bool) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel() // ends the stream
	for retries := 0; ; retries++ {
		stream, err := node.StreamBlocks(ctx, &lifefinv1.StreamBlocksRequest{FromHeight: next, OmitTxs: true})
		for err == nil {
			var block *lifefinv1.Block
			if block, err = stream.Recv(); err == nil {
				if !handle(block) {
					return nil
				}
				next, retries = block.Height+1, 0
			}
		}
		if !temporary(err) || !pause(ctx, retries) {
			return fmt.Errorf("waiting for block %d: %w", next, err)
		}
	}
}

// detail returns the node's account of an error, or nil if it gave none, as when it is unreachable.
func detail(err error) *lifefinv1.Error {
	for _, d := range status.Convert(err).Details() {
		if e, ok := d.(*lifefinv1.Error); ok {
			return e
		}
	}
	return nil
}

// temporary reports whether the same call may succeed later.
func temporary(err error) bool {
	switch detail(err).GetReason() {
	case "pool_full", "busy", "timeout", "stalled":
		return true
	}
	return status.Code(err) == codes.Unavailable // The node or its app is down, starting or stopping.
}

// pause waits twice as long before each retry, and reports whether to make it.
func pause(ctx context.Context, retries int) bool {
	if retries >= maxRetries {
		return false
	}
	select {
	case <-ctx.Done():
		return false
	case <-time.After(min(firstPause<<retries, maxPause)):
		return true
	}
}
