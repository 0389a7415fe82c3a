package forward

import (
	"context"
	"errors"
	"time"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/mempool/internal/pool"
)

// serveTimeout bounds a request's wait for this node to reach the sender's height, and for the app.
const serveTimeout = 3 * answerTimeout

func (f *Forwarder) receive(ctx context.Context, from consensus.Peer, packet consensus.Packet) error {
	message, err := Decode(packet)
	switch m := message.(type) {
	case *Advert:
		f.routes.Heard(time.Now(), from, *m, f.trusts(from))
	case *Answer:
		if r := f.awaited.Load(); r != nil && r.peer == from && r.id == m.ID {
			r.answer.CompareAndSwap(nil, m)
			f.Queue.Outgoing.Notify()
		}
	case *Request:
		// After a restart the sender's earlier transactions are gone, and these must not overtake them.
		if m.Session != f.session {
			return errors.New("the request is for an earlier run of this node")
		}
		answer, err := f.serve(ctx, m)
		if err != nil {
			return err
		}
		f.Network.Send(from, answer.Packet())
	}
	return err
}

// trusts is true of every peer on a network that cannot tell strangers apart.
func (f *Forwarder) trusts(peer consensus.Peer) bool {
	guard, ok := f.Network.(interface{ Trusts(consensus.Peer) bool })
	return !ok || guard.Trusts(peer)
}

// serve admits a peer's transactions like a client's, but none after one that has to wait.
func (f *Forwarder) serve(ctx context.Context, request *Request) (*Answer, error) {
	ctx, cancel := context.WithTimeout(ctx, serveTimeout)
	defer cancel()
	// An app that is behind the sender's would refuse the successors of what the sender has seen executed.
	if err := f.Blocks.WaitHeight(ctx, request.Height); err != nil {
		return nil, err
	}
	answer := &Answer{ID: request.ID}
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
	answer.Height = f.Blocks.Height()
	return answer, nil
}

func (f *Forwarder) take(ctx context.Context, request *Request, answer *Answer) error {
	ahead := f.Blocks.Height() > request.Height
	// What a block has executed since the sender's height must not run again: the sender will see it.
	var fresh [][]byte
	var places []int64
	for i, tx := range request.Txs {
		if ahead {
			if height, err := f.lastExecuted(pool.Sum(tx)); err != nil {
				return err
			} else if height > request.Height {
				continue
			}
		}
		fresh, places = append(fresh, tx), append(places, int64(i))
	}
	admissions, err := f.Admitter.Submit(ctx, fresh, true)
	if err != nil {
		return err
	}
	answer.Taken = int64(len(request.Txs))
	for i, a := range admissions {
		switch {
		case a.Err == nil, errors.Is(a.Err, pool.ErrDuplicate):
		case refused(a.Err):
			answer.Verdicts = append(answer.Verdicts, Verdict{Hash: a.Hash, Outcome: Dropped, Reason: a.Err.Error()})
		default:
			answer.Taken = places[i]
			return nil
		}
	}
	return nil
}

// refused reports that an admission's error is about the transaction, so sending it again cannot help.
func refused(err error) bool {
	return errors.Is(err, pool.ErrEmpty) || errors.As(err, new(*pool.RejectedError)) ||
		errors.As(err, new(*pool.TooLargeError)) || errors.As(err, new(*pool.GasError))
}

// lastExecuted returns the last height that holds a transaction, or 0.
func (f *Forwarder) lastExecuted(hash pool.Hash) (int64, error) {
	success, err := f.Blocks.Find(hash, true)
	if err != nil {
		return 0, err
	}
	failure, err := f.Blocks.Find(hash, false)
	return max(success, failure), err
}

// verdictOn returns no outcome for a transaction that is on its way or has succeeded since the height
// that the asker has seen.
func (f *Forwarder) verdictOn(hash pool.Hash, seen int64) (Verdict, error) {
	fate, replacedBy, replacement := f.Queue.Trace(hash)
	succeeded := f.Blocks.Succeeded(hash)
	v := Verdict{Hash: hash}
	switch {
	case succeeded > 0 && succeeded <= seen:
		// The asker has admitted it anew, having forgotten a success that this node remembers.
		v.Outcome, v.Reason = Dropped, pool.ErrDuplicate.Error()
	case succeeded > 0, fate.Stage == pool.Pending, fate.Stage == pool.Ordered:
	case fate.Stage == 0:
		height, err := f.lastExecuted(hash)
		if v.Outcome = Unknown; height > 0 {
			v.Outcome = Failed
		}
		return v, err
	case replacement.Stage == 0:
		v.Outcome, v.Reason, v.ReplacedBy = Dropped, fate.Reason, replacedBy
	case replacement.Stage == pool.Dropped:
		v.Outcome, v.Reason = Dropped, replacement.Reason
	}
	// A rewritten one is reported only once its replacement is in a block, where the sender can find it.
	return v, nil
}
