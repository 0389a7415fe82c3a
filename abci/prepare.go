package abci

import (
	"fmt"
	"time"

	"github.com/lifefin/lifefin/abci/internal/nudge"
	"github.com/lifefin/lifefin/internal/txpool"
	"github.com/lifefin/lifefin/mempool"
)

const (
	// offerLimitLife is how long after its last failure PrepareProposal gets smaller offers.
	offerLimitLife = 10 * time.Second
	// grpcMessageBytes is the most that CometBFT's gRPC server takes.
	grpcMessageBytes = 4 << 20
)

// prepareFailure is what the executor has learnt from PrepareProposal's errors.
type prepareFailure struct {
	// limit bounds the transactions of an offer until expiry.
	limit  int
	expiry time.Time
	// The next offer waits until retry, which pause sets, and for the batches up to height.
	pause  time.Duration
	retry  time.Time
	height int64
	// lone is the transaction of the last failed offer, if it had only one.
	lone mempool.Hash
}

// resting reports that a failed offer is not to be made again yet.
func (x *executor) resting(e *epoch) bool {
	return time.Now().Before(x.failure.retry) || (x.state.Height < x.failure.height && len(e.batches) > 0)
}

func (f *prepareFailure) trim(offer []txpool.Tx) []txpool.Tx {
	if time.Now().After(f.expiry) {
		*f = prepareFailure{}
		return offer
	}
	return offer[:min(len(offer), f.limit)]
}

// prepareFailed halves the offer, to get under a size limit or to single out the transaction at fault.
// That one must fail alone twice, since the app may have gone down for another reason.
func (x *executor) prepareFailed(e *epoch, offer []txpool.Tx, cause error) error {
	f := &x.failure
	f.pause = min(max(2*f.pause, minRedial), maxRedial)
	f.retry, f.height = time.Now().Add(f.pause), x.state.Height+int64(len(e.batches))
	f.limit, f.expiry = max(1, len(offer)/2), time.Now().Add(offerLimitLife)
	time.AfterFunc(f.pause, func() { nudge.Send(x.offered) })
	switch {
	case len(offer) > 1:
		f.lone = mempool.Hash{}
	case f.lone != offer[0].Hash:
		f.lone = offer[0].Hash
	default:
		f.expiry = time.Time{}
		x.update(func() {
			x.pool.Drop(offer[0].Hash, "the app's PrepareProposal failed on it: "+cause.Error(), mempool.Hash{})
			x.onFate.fire()
		})
	}
	return fmt.Errorf("PrepareProposal of %d transactions: %w", len(offer), cause)
}

// warnOfTransport names, once for each limit, blocks that the app's server may refuse.
func (x *executor) warnOfTransport(e *epoch) {
	maxBytes := e.before.Params.Block.MaxBytes
	if x.config.App.Transport != "grpc" || (maxBytes >= 0 && maxBytes <= grpcMessageBytes) {
		return
	}
	if x.epoch == nil || x.epoch.before.Params.Block.MaxBytes != maxBytes {
		x.log.Warn(`block.max_bytes exceeds the 4 MiB that CometBFT's gRPC server takes, so a large block can stop this node: `+
			`lower it, or use abci = "socket"`, "max_bytes", maxBytes)
	}
}
