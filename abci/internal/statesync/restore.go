package statesync

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	abcitypes "github.com/cometbft/cometbft/abci/types"

	"github.com/lifefin/lifefin/abci/internal/exchange"
	"github.com/lifefin/lifefin/abci/internal/pb"
	"github.com/lifefin/lifefin/consensus"
)

const (
	// chunkFetchers bounds the chunks that are being fetched or wait for the app.
	chunkFetchers = 4
	// maxRestarts bounds how often the app may start a snapshot again, and maxRetries how often it may ask
	// for chunks again in one attempt, beyond once for each of the snapshot's peers.
	maxRestarts = 3
	maxRetries  = 32
)

var errRestart = errors.New("the app keeps starting the snapshot again")

// restore gives the app a snapshot whose history is ready.
func (s *syncer) restore(ctx context.Context, o *offer) error {
	err := errRestart
	for attempt := 0; attempt <= maxRestarts && errors.Is(err, errRestart); attempt++ {
		if err = s.offer(o); err == nil {
			s.Logger.Info("restoring a snapshot", "height", o.Height, "format", o.Format, "chunks", o.Chunks, "peers", len(o.peers))
			err = s.apply(ctx, o)
		}
	}
	if errors.Is(err, errRestart) {
		return s.refuse(o, err.Error())
	}
	return err
}

func (s *syncer) refuse(o *offer, why string) error {
	s.refused.add(refusal{sum: o.sum})
	return retryable{errors.New(why)}
}

func aborted(call string) error {
	return fmt.Errorf("the app aborted state sync in %s: its log says why (it may lack a snapshot store, "+
		"or hold an unfinished restore, which takes emptying its data)", call)
}

func (s *syncer) offer(o *offer) error {
	res, err := s.App.OfferSnapshot(&abcitypes.RequestOfferSnapshot{Snapshot: &o.Snapshot, AppHash: s.ready.state.AppHash})
	if err != nil {
		return err
	}
	switch res.Result {
	case abcitypes.ResponseOfferSnapshot_ACCEPT:
		return nil
	case abcitypes.ResponseOfferSnapshot_REJECT:
		return s.refuse(o, "the app rejected it")
	case abcitypes.ResponseOfferSnapshot_REJECT_FORMAT:
		s.refused.add(refusal{format: o.Format})
		return retryablef("the app rejected its format")
	case abcitypes.ResponseOfferSnapshot_REJECT_SENDER:
		for _, peer := range o.peers {
			s.Exchange.Drop(peer, fmt.Errorf("the app rejected it as a sender of snapshot %d", o.Height))
		}
		return retryablef("the app rejected its senders")
	case abcitypes.ResponseOfferSnapshot_ABORT:
		return aborted("OfferSnapshot")
	}
	return fmt.Errorf("the app answered OfferSnapshot with %v, so it does not support state sync", res.Result)
}

// chunk is a fetch. Its other fields are set once done is closed.
type chunk struct {
	cancel context.CancelFunc
	done   chan struct{}
	data   []byte
	sender consensus.Peer
	err    error
}

// chunkQueue hands out a snapshot's chunks, always the lowest that the app has not accepted.
type chunkQueue struct {
	*syncer
	snapshot *offer
	group    sync.WaitGroup
	accepted []bool
	// next is the lowest chunk that is not accepted, and held has at most chunkFetchers from there on.
	next int
	held map[int]*chunk
}

func (s *syncer) apply(ctx context.Context, o *offer) error {
	q := &chunkQueue{syncer: s, snapshot: o, accepted: make([]bool, o.Chunks), held: map[int]*chunk{}}
	ctx, cancel := context.WithCancel(ctx)
	defer q.group.Wait()
	defer cancel()
	for retries := 0; q.fill(ctx); {
		index, c := q.next, q.held[q.next]
		if <-c.done; c.err != nil {
			return fmt.Errorf("chunk %d: %w", index, c.err)
		}
		res, err := s.App.ApplySnapshotChunk(&abcitypes.RequestApplySnapshotChunk{Index: uint32(index), Chunk: c.data, Sender: string(c.sender)})
		if err != nil {
			return err
		}
		q.accepted[index] = res.Result == abcitypes.ResponseApplySnapshotChunk_ACCEPT
		q.refetch(res)
		switch res.Result {
		case abcitypes.ResponseApplySnapshotChunk_ACCEPT, abcitypes.ResponseApplySnapshotChunk_RETRY:
		case abcitypes.ResponseApplySnapshotChunk_RETRY_SNAPSHOT:
			return errRestart
		case abcitypes.ResponseApplySnapshotChunk_REJECT_SNAPSHOT:
			return s.refuse(o, fmt.Sprintf("the app rejected it at chunk %d", index))
		case abcitypes.ResponseApplySnapshotChunk_ABORT:
			return aborted("ApplySnapshotChunk")
		default:
			return fmt.Errorf("the app answered ApplySnapshotChunk with %v", res.Result)
		}
		if !q.accepted[index] || len(res.RefetchChunks) > 0 {
			if retries++; retries > maxRetries+len(o.peers) {
				return s.refuse(o, fmt.Sprintf("the app has asked for chunks again %d times", retries))
			}
		}
		s.Logger.Debug("applied a chunk", "chunk", index, "of", o.Chunks, "result", res.Result)
	}
	return nil
}

// refetch forgets the chunks that the app wants again, and those of the senders that it rejects.
func (q *chunkQueue) refetch(res *abcitypes.ResponseApplySnapshotChunk) {
	for _, index := range res.RefetchChunks {
		if index < q.snapshot.Chunks {
			q.forget(int(index))
			q.accepted[index], q.next = false, min(q.next, int(index))
		}
	}
	for _, sender := range res.RejectSenders {
		peer := consensus.Peer(sender)
		if !slices.Contains(q.snapshot.peers, peer) {
			continue
		}
		q.Exchange.Drop(peer, fmt.Errorf("the app rejected its chunks of snapshot %d", q.snapshot.Height))
		for index, c := range q.held {
			select {
			case <-c.done:
				if c.sender != peer {
					continue
				}
			default: // it may be coming from that peer
			}
			q.forget(index)
		}
	}
}

func (q *chunkQueue) forget(index int) {
	if c := q.held[index]; c != nil {
		c.cancel()
		delete(q.held, index)
	}
}

// fill fetches the chunks that are due next, and returns false if none is left.
func (q *chunkQueue) fill(ctx context.Context) bool {
	for q.next < len(q.accepted) && q.accepted[q.next] {
		q.next++
	}
	var due []int
	for index := q.next; index < len(q.accepted) && len(due) < chunkFetchers; index++ {
		if !q.accepted[index] {
			due = append(due, index)
		}
	}
	for index := range q.held {
		if !slices.Contains(due, index) {
			q.forget(index)
		}
	}
	for _, index := range due {
		if q.held[index] == nil {
			q.held[index] = q.fetch(ctx, index)
		}
	}
	return len(due) > 0
}

func (q *chunkQueue) fetch(ctx context.Context, index int) *chunk {
	ctx, cancel := context.WithCancel(ctx)
	c := &chunk{cancel: cancel, done: make(chan struct{})}
	r := request[[]byte]{
		Item:  pb.Item{Kind: pb.Item_CHUNK, Height: int64(q.snapshot.Height), Format: q.snapshot.Format, Chunk: uint32(index)},
		limit: maxChunkBytes,
		from:  func(p exchange.Peer) bool { return slices.Contains(q.snapshot.peers, p.ID) },
		check: func(data []byte) ([]byte, error) { return data, nil }, // only the app can
	}
	q.group.Go(func() {
		defer close(c.done)
		c.data, c.sender, c.err = r.get(ctx, q.syncer)
	})
	return c
}
