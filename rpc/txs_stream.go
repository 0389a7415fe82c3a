package rpc

import (
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"google.golang.org/grpc"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/mempool"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

// A stream is read ahead of the admission in progress until it has this much waiting.
const (
	aheadTxs   = 4096
	aheadBytes = 2 << 20
)

type txStream = grpc.BidiStreamingServer[lifefinv1.SubmitTxsRequest, lifefinv1.SubmitTxsResponse]

// streamBatch is a batch of a stream, or the stream's end.
type streamBatch struct {
	txs  [][]byte
	wait time.Duration
	// bytes counts against the requests in flight, unless there was no room, and so a refusal.
	bytes   int
	refusal error
	end     error
}

// alone reports that the batch cannot be admitted with others.
func (b streamBatch) alone() bool { return b.wait > 0 || b.refusal != nil || b.end != nil }

// StreamTxs admits together all the batches that arrived during the last admission, in order. Each
// admission waits for the disk, so its rate would otherwise depend on the size of the client's batches.
func (s *service) StreamTxs(stream txStream) error {
	ahead := new(readAhead)
	ahead.changed.L = &ahead.mu
	defer func() { s.release(ahead.close()...) }()
	go func() {
		for open := true; open; {
			b := s.receive(stream)
			if open = ahead.put(b); !open {
				s.release(b)
			}
			open = open && b.end == nil
		}
	}()
	for {
		batches := ahead.take()
		if end := batches[0].end; errors.Is(end, io.EOF) {
			return nil
		} else if end != nil {
			return end
		}
		outcomes := s.submitTogether(stream.Context(), batches)
		for _, b := range batches {
			if err := stream.Send(batchResponse(outcomes[:len(b.txs)])); err != nil {
				return err
			}
			outcomes = outcomes[len(b.txs):]
		}
	}
}

func (s *service) receive(stream txStream) (b streamBatch) {
	b.end = s.recovering("StreamTxs", func() error {
		request, err := stream.Recv()
		if err == nil {
			b.txs = request.GetTxs()
			b.wait, err = checkBatch(request)
		}
		return err
	})
	size := 0
	for _, tx := range b.txs {
		size += len(tx)
	}
	if b.refusal = s.inFlight.Resize(0, size); b.refusal == nil {
		b.bytes = size
	}
	return b
}

func (s *service) release(batches ...streamBatch) {
	for _, b := range batches {
		_ = s.inFlight.Resize(b.bytes, 0) // only growing can fail
	}
}

// submitTogether answers for each transaction even if none can be taken: the cause may pass, so the
// stream stays open.
func (s *service) submitTogether(ctx context.Context, batches []streamBatch) (outcomes []outcome) {
	defer s.release(batches...)
	txs, err := batches[0].txs, batches[0].refusal
	for _, b := range batches[1:] {
		txs = append(txs, b.txs...)
	}
	if err == nil {
		if outcomes, err = s.submit(ctx, txs, batches[0].wait); err == nil {
			return outcomes
		}
	}
	admissions, cause := make([]abci.Admission, len(txs)), explain(ctx, err)
	for i, tx := range txs {
		admissions[i] = abci.Admission{Hash: mempool.Sum(tx), Err: cause}
	}
	return admitted(admissions)
}

// readAhead holds a stream's batches between its reader and its admissions.
type readAhead struct {
	mu         sync.Mutex
	changed    sync.Cond
	batches    []streamBatch
	txs, bytes int
	closed     bool
}

// put adds a batch, unless the stream has closed, and then waits until there is room for another.
func (r *readAhead) put(b streamBatch) (taken bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return false
	}
	r.batches, r.txs, r.bytes = append(r.batches, b), r.txs+len(b.txs), r.bytes+b.bytes
	r.changed.Broadcast()
	// A refused batch counts against no budget, so only one is held.
	for len(r.batches) > 0 && (r.txs >= aheadTxs || r.bytes >= aheadBytes || b.refusal != nil) {
		r.changed.Wait()
	}
	return true
}

// take waits for a batch, and returns it with those that can be admitted with it.
func (r *readAhead) take() []streamBatch {
	r.mu.Lock()
	defer r.mu.Unlock()
	for len(r.batches) == 0 {
		r.changed.Wait()
	}
	n := 1
	for n < len(r.batches) && !r.batches[0].alone() && !r.batches[n].alone() {
		n++
	}
	taken := r.batches[:n]
	r.batches = append([]streamBatch(nil), r.batches[n:]...) // an idle stream must not keep them alive
	for _, b := range taken {
		r.txs, r.bytes = r.txs-len(b.txs), r.bytes-b.bytes
	}
	r.changed.Broadcast()
	return taken
}

// close returns the batches that were never taken.
func (r *readAhead) close() []streamBatch {
	r.mu.Lock()
	defer r.mu.Unlock()
	left := r.batches
	r.batches, r.closed = nil, true
	r.changed.Broadcast()
	return left
}
