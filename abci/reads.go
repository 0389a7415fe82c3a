package abci

import (
	"context"
	"fmt"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/mempool"
)

// certificateWait is how long Block waits for a certificate.
const certificateWait = time.Second

// Tx returns a transaction's fate, or an error that wraps [ErrNotFound].
func (c *Chain) Tx(hash mempool.Hash) (mempool.Fate, error) {
	c.mu.Lock()
	fate, pooled := c.pool.Fate(hash)
	place, succeeded := c.recent.Find(hash)
	state, unstored, kept := c.state, c.pool.Unstored(hash), c.kept()
	c.mu.Unlock()
	// No crash may take back what a client is told.
	if unstored {
		if err := c.awaitKept(context.Background(), kept); err != nil {
			return mempool.Fate{}, err
		}
	}
	if pooled && fate.Stage != mempool.Dropped {
		return fate, nil
	}
	if succeeded {
		return c.committed(place)
	}
	// A success counts for more than a drop, and a drop, being later, for more than a failure.
	for _, success := range []bool{true, false} {
		if pooled && !success {
			return fate, nil
		}
		place, found, err := c.store.Find(hash, success)
		if err != nil {
			return mempool.Fate{}, err
		}
		// A block is indexed a moment before the app has committed it.
		if found && state != nil && place.Height <= state.Height {
			return c.committed(place)
		}
	}
	return mempool.Fate{}, fmt.Errorf("transaction %v: %w", hash, ErrNotFound)
}

func (c *Chain) committed(place ledger.Place) (mempool.Fate, error) {
	res, err := c.Results(place.Height)
	if err != nil {
		return mempool.Fate{}, err
	}
	if int(place.Index) >= len(res.TxResults) {
		return mempool.Fate{}, fmt.Errorf("the transaction index is damaged: block %d has no transaction %d", place.Height, place.Index)
	}
	return mempool.Fate{Stage: mempool.Committed, Height: place.Height, Index: place.Index, Result: res.TxResults[place.Index]}, nil
}

// WaitTx is like Tx, but waits until the fate is final. It is cheap to call for each transaction of a
// batch in turn. If the app rewrote the transaction, go on to wait for [mempool.Fate.ReplacedBy].
func (c *Chain) WaitTx(ctx context.Context, hash mempool.Hash) (mempool.Fate, error) {
	for {
		err := c.await(ctx, &c.onFate, func() bool {
			fate, pooled := c.pool.Fate(hash)
			return !pooled || fate.Stage == mempool.Dropped
		})
		if err != nil {
			return mempool.Fate{}, err
		}
		// It is not final only if someone has just submitted it again.
		if fate, err := c.Tx(hash); err != nil || fate.Stage == mempool.Committed || fate.Stage == mempool.Dropped {
			return fate, err
		}
	}
}

// Block returns an executed block, the latest for height 0, or an error that wraps [ErrNotFound]. It
// waits up to a second for a certificate that is still being gathered.
func (c *Chain) Block(ctx context.Context, height int64) (*Block, error) {
	if height == 0 {
		_, height = c.Heights()
	}
	stored, err := c.stored(height)
	if err != nil {
		return nil, err
	}
	block := &Block{ID: stored.ID, Block: stored.Block, TxHashes: stored.Hashes}
	if block.Results, err = c.Results(height); err != nil {
		return nil, err
	}
	brief, cancel := context.WithTimeout(ctx, certificateWait)
	defer cancel()
	if c.await(brief, &c.onCertified, func() bool { return c.certified >= height }) == nil {
		block.Certificate, err = c.Certificate(ctx, height)
	} else {
		err = ctx.Err()
	}
	if err != nil {
		return nil, err
	}
	return block, nil
}

// WaitHeight returns once that height is executed, or with [ErrStopped] or ctx's error.
func (c *Chain) WaitHeight(ctx context.Context, height int64) error {
	return c.await(ctx, &c.onFate, func() bool { return c.state != nil && c.state.Started() && c.state.Height >= height })
}

// Validators returns the set that certifies a height, or an error that wraps [ErrNotFound]. Sets are
// known up to two heights past the last executed block; height 0 means that block.
func (c *Chain) Validators(height int64) (*types.ValidatorSet, error) {
	if height == 0 {
		height = max(c.Status().Height, c.config.Genesis.InitialHeight)
	}
	set, err := c.validators(height)
	if err != nil {
		return nil, err
	}
	return set.Copy(), nil
}

func (c *Chain) validators(height int64) (*ledger.Set, error) {
	c.mu.Lock()
	state := c.state
	c.mu.Unlock()
	switch {
	case state == nil || height < state.InitialHeight || height > state.Height+2:
		return nil, fmt.Errorf("the validators of height %d: %w", height, ErrNotFound)
	case height == state.Height+2:
		return state.Next, nil
	case height == state.Height+1:
		return state.Validators, nil
	case height == state.Height:
		return state.Last, nil
	case height < c.store.Floor():
		return nil, prunedError{height, c.store.Earliest()}
	}
	set, err := c.store.Validators(height)
	return set, c.missed(height, err)
}

// Status returns a snapshot of the node.
func (c *Chain) Status() Status {
	status := Status{ChainID: c.config.Genesis.ChainID, InitialHeight: c.config.Genesis.InitialHeight}
	if c.config.Signer != nil {
		status.Address = c.config.Signer.GetAddress()
	}
	c.mu.Lock()
	state, epoch := c.state, c.epoch
	if c.certified >= status.InitialHeight {
		status.CertifiedHeight = c.certified
	}
	status.AppError = c.appErr
	// After a restart, transactions are refused until the epoch has opened too.
	status.CatchingUp = c.appErr == nil && (c.app == nil || epoch == nil && state.Started())
	status.PoolTxs, status.PoolBytes = c.pool.Size()
	status.Validator = epoch.orders()
	status.Sync, status.CommittedTxs = c.progress, c.counts.Blocks.Txs
	status.LatencyCount, status.LatencySeconds = c.counts.Pool.Latency.Count, c.counts.Pool.Latency.Sum
	c.mu.Unlock()

	behind := c.syncer.Behind()
	status.CatchingUp = status.CatchingUp || behind || (epoch != nil && epoch.engine != nil && epoch.engine.Status().Behind)
	status.EpochStart = status.InitialHeight
	if state != nil {
		status.Epoch, status.EpochStart, status.AppHash = state.Epoch, state.EpochStart, state.AppHash
		if state.Started() {
			status.Height, status.BlockHash, status.BlockTime = state.Height, state.BlockID.Hash, state.Time
			status.EarliestHeight = min(c.store.Earliest(), state.Height)
		}
	}
	if behind && status.Sync.Kind == "" && status.AppError == nil {
		status.Sync = Progress{Kind: BlockSync, Height: status.Height, Target: max(status.Height, c.syncer.Target())}
	}
	return status
}
