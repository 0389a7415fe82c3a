package merge

import (
	"fmt"
	"time"

	"github.com/lifefin/lifefin/abci/internal/epoch"
	"github.com/lifefin/lifefin/mempool"
)

const (
	// The pause after a failed PrepareProposal doubles from the first bound to the second.
	minPause, maxPause = 20 * time.Millisecond, time.Second
	// offerLimitLife is how long after its last failure PrepareProposal gets smaller offers.
	offerLimitLife = 10 * time.Second
)

// prepareFailure is what the maker has learnt from PrepareProposal's errors.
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

func (f *prepareFailure) trim(offer []mempool.Tx) []mempool.Tx {
	if time.Now().After(f.expiry) {
		*f = prepareFailure{}
		return offer
	}
	return offer[:min(len(offer), f.limit)]
}

// prepare passes the pool's next transactions through PrepareProposal.
func (m *Maker) prepare(x epoch.Executor) error {
	pool, height := m.config.Mempool, x.State().Height
	if time.Now().Before(m.failure.retry) || (height < m.failure.height && len(m.batches) > 0) || !pool.Offering() {
		return nil
	}
	pool.Lock()
	defer pool.Unlock()
	offer := m.failure.trim(pool.Offer())
	if len(offer) == 0 {
		return nil
	}
	txs := make([][]byte, len(offer))
	for i, tx := range offer {
		txs[i] = tx.Data
	}
	answer, err := x.Prepare(txs, m.epoch.Limits.BlockBytes)
	if err != nil {
		m.prepareFailed(height, offer, err)
		return fmt.Errorf("PrepareProposal of %d transactions: %w", len(offer), err)
	}
	pool.Prepared(offer, answer)
	return nil
}

// prepareFailed halves the offer, to get under a size limit or to single out the transaction at fault.
// That one must fail alone twice, since the app may have gone down for another reason.
func (m *Maker) prepareFailed(height int64, offer []mempool.Tx, cause error) {
	f := &m.failure
	f.pause = min(max(2*f.pause, minPause), maxPause)
	f.retry, f.height = time.Now().Add(f.pause), height+int64(len(m.batches))
	f.limit, f.expiry = max(1, len(offer)/2), time.Now().Add(offerLimitLife)
	time.AfterFunc(f.pause, m.config.Changed)
	switch {
	case len(offer) > 1:
		f.lone = mempool.Hash{}
	case f.lone != offer[0].Hash:
		f.lone = offer[0].Hash
	default:
		f.expiry = time.Time{}
		m.config.Mempool.Drop(offer[0].Hash, "the app's PrepareProposal failed on it: "+cause.Error())
	}
}
