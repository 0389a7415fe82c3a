package bench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"

	"github.com/lifefin/lifefin/mempool"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

const (
	// batchInterval is the least time between two batches to one node. It keeps the generator cheap,
	// and the time that a transaction waits for its batch counts as latency.
	batchInterval = 5 * time.Millisecond
	maxBatchTxs   = 2000
	maxBatchBytes = 2 << 20
)

type txStream = grpc.BidiStreamingClient[lifefinv1.SubmitTxsRequest, lifefinv1.SubmitTxsResponse]

// offer drives one lane: the transactions lane, lane+n, lane+2n... of the run, which go to one node.
func (r *run) offer(ctx context.Context, lane int) error {
	group, ctx := errgroup.WithContext(ctx)
	stream, err := r.nodes[lane].StreamTxs(ctx)
	if err != nil {
		return err
	}
	group.Go(func() error { return r.send(ctx, stream, lane) })
	group.Go(func() error { return r.receive(stream, lane) })
	return group.Wait()
}

func (r *run) send(ctx context.Context, stream txStream, lane int) error {
	step, total := len(r.nodes), r.load.total()
	limit := min(maxBatchTxs, maxBatchBytes/r.load.Size)
	var (
		hashes   []mempool.Hash
		earliest time.Duration
	)
	for next := lane; next < total; {
		select {
		case <-time.After(time.Until(r.start.Add(max(r.load.due(next), earliest)))):
		case <-ctx.Done():
			return ctx.Err()
		}
		now, first, count := time.Since(r.start), next, 0
		for ; next < total && count < limit && r.load.due(next) <= now; next += step {
			count++
		}
		if count < limit { // otherwise the lane is behind, and goes on at once
			earliest = now + batchInterval
		}

		txs, buf := make([][]byte, count), make([]byte, 0, count*r.load.Size)
		hashes = hashes[:0]
		for k := range txs {
			buf = r.txs.appendTx(buf, first+k*step)
			txs[k] = buf[k*r.load.Size:]
			hashes = append(hashes, mempool.Sum(txs[k]))
		}
		r.ledger.sending(first, step, hashes)
		switch err := stream.Send(&lifefinv1.SubmitTxsRequest{Txs: txs}); {
		case errors.Is(err, io.EOF):
			return nil // the stream has failed, and the receiver learns why
		case err != nil:
			return err
		}
	}
	return stream.CloseSend()
}

func (r *run) receive(stream txStream, lane int) error {
	step, total := len(r.nodes), r.load.total()
	for next := lane; next < total; {
		response, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return errors.New("it ended the stream without answering every transaction")
		}
		if err != nil {
			return err
		}
		results := response.GetResults()
		if next+(len(results)-1)*step >= total {
			return errors.New("it answered more transactions than were sent")
		}
		r.ledger.answered(next, step, results)
		next += len(results) * step
	}
	return nil
}

// watch records the first node's blocks until ctx ends.
func (r *run) watch(ctx context.Context) error {
	n := r.nodes[0]
	height := max(n.status.GetHeight()+1, n.status.GetInitialHeight())
	stream, err := n.blocks(ctx, height)
	if err != nil {
		return err
	}
	for ; ; height++ {
		block, err := stream.Recv()
		if err != nil {
			return err
		}
		if block.GetHeight() != height {
			return fmt.Errorf("it sent block %d in place of %d", block.GetHeight(), height)
		}
		if err := r.ledger.executed(block, time.Since(r.start)); err != nil {
			return err
		}
	}
}
