package abci

import (
	"context"
	"errors"
	"time"

	"github.com/lifefin/lifefin/abci/internal/exchange"
	"github.com/lifefin/lifefin/abci/internal/forward"
	"github.com/lifefin/lifefin/abci/internal/nudge"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/mempool"
)

// serveTimeout bounds a request's wait for this node to reach the sender's height, and for the app.
const serveTimeout = 3 * answerTimeout

func (f *forwarder) receive(ctx context.Context, from consensus.Peer, packet consensus.Packet) error {
	message, err := forward.Decode(packet)
	switch m := message.(type) {
	case *forward.Advert:
		f.routes.Heard(time.Now(), from, *m, exchange.GuardOf(f.network).Trusts(from))
	case *forward.Answer:
		if r := f.awaited.Load(); r != nil && r.peer == from && r.id == m.ID {
			r.answer.CompareAndSwap(nil, m)
			nudge.Send(f.wake)
		}
	case *forward.Request:
		// After a restart the sender's earlier transactions are gone, and these must not overtake them.
		if m.Session != f.session {
			return errors.New("the request is for an earlier run of this node")
		}
		answer, err := f.serve(ctx, m)
		if err != nil {
			return err
		}
		f.network.Send(from, answer.Packet())
	}
	return err
}

// serve admits a peer's transactions like a client's, but none after one that has to wait.
func (f *forwarder) serve(ctx context.Context, request *forward.Request) (*forward.Answer, error) {
	ctx, cancel := context.WithTimeout(ctx, serveTimeout)
	defer cancel()
	// An app that is behind the sender's would refuse the successors of what the sender has seen executed.
	if err := f.WaitHeight(ctx, request.Height); err != nil {
		return nil, err
	}
	answer := &forward.Answer{ID: request.ID}
	if err := f.take(ctx, request, answer); err != nil {
		return nil, err
	}
	for _, hash := range request.Questions {
		v, err := f.verdictOn(hash, request.Height)
		if err != nil {
			return nil, err
		}
		if v.Outcome != 0 {
			answer.Verdicts = append(answer.Verdicts, v)
		}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	answer.Height = f.state.Height
	return answer, nil
}

func (f *forwarder) take(ctx context.Context, request *forward.Request, answer *forward.Answer) error {
	f.mu.Lock()
	ahead := f.state.Height > request.Height
	f.mu.Unlock()
	// What a block has executed since the sender's height must not run again: the sender will see it.
	var fresh [][]byte
	var places []int64
	for i, tx := range request.Txs {
		if ahead {
			if height, err := f.lastExecuted(mempool.Sum(tx)); err != nil {
				return err
			} else if height > request.Height {
				continue
			}
		}
		fresh, places = append(fresh, tx), append(places, int64(i))
	}
	admissions, err := f.submit(ctx, fresh, true)
	if err != nil {
		return err
	}
	answer.Taken = int64(len(request.Txs))
	for i, a := range admissions {
		switch {
		case a.Err == nil, errors.Is(a.Err, mempool.ErrDuplicate):
		case refused(a.Err):
			answer.Verdicts = append(answer.Verdicts, forward.Verdict{Hash: a.Hash, Outcome: forward.Dropped, Reason: a.Err.Error()})
		default:
			answer.Taken = places[i]
			return nil
		}
	}
	return nil
}

// refused reports that an admission's error is about the transaction, so sending it again cannot help.
func refused(err error) bool {
	return errors.Is(err, mempool.ErrEmpty) || errors.As(err, new(*RejectedError)) ||
		errors.As(err, new(*mempool.TooLargeError)) || errors.As(err, new(*mempool.GasError))
}

// lastExecuted returns the last height that holds a transaction, or 0.
func (c *Chain) lastExecuted(hash mempool.Hash) (int64, error) {
	success, _, err := c.store.Find(hash, true)
	if err != nil {
		return 0, err
	}
	failure, _, err := c.store.Find(hash, false)
	return max(success.Height, failure.Height), err
}

// verdictOn returns no outcome for a transaction that is on its way or has succeeded since the height
// that the asker has seen.
func (f *forwarder) verdictOn(hash mempool.Hash, seen int64) (forward.Verdict, error) {
	f.mu.Lock()
	fate, known := f.pool.Fate(hash)
	place, succeeded := f.recent.Find(hash)
	replacedBy := f.pool.Replacement(hash)
	replacement, replacementKnown := f.pool.Fate(replacedBy)
	f.mu.Unlock()
	v := forward.Verdict{Hash: hash}
	switch {
	case succeeded && place.Height <= seen:
		// The asker has admitted it anew, having forgotten a success that this node remembers.
		v.Outcome, v.Reason = forward.Dropped, mempool.ErrDuplicate.Error()
	case succeeded, known && fate.Stage != mempool.Dropped:
	case !known:
		height, err := f.lastExecuted(hash)
		if v.Outcome = forward.Unknown; height > 0 {
			v.Outcome = forward.Failed
		}
		return v, err
	case !replacementKnown:
		v.Outcome, v.Reason, v.ReplacedBy = forward.Dropped, fate.Reason, replacedBy
	case replacement.Stage == mempool.Dropped:
		v.Outcome, v.Reason = forward.Dropped, replacement.Reason
	}
	// A rewritten one is reported only once its replacement is in a block, where the sender can find it.
	return v, nil
}
