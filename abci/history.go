package abci

import (
	"context"
	"fmt"
	"slices"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/store"
	"github.com/lifefin/lifefin/mempool"
)

// Heights returns the first and the last executed block that the node holds, or zeros if it has none.
// The methods that read a part of a block wrap [ErrNotFound] for any other height.
func (c *Chain) Heights() (earliest, latest int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.state == nil || !c.state.Started() {
		return 0, 0
	}
	// After state sync, the snapshot's own block stands in until the next is executed.
	return min(c.store.Earliest(), c.state.Height), c.state.Height
}

func (c *Chain) holds(height int64) error {
	earliest, latest := c.Heights()
	switch {
	case height < c.config.Genesis.InitialHeight || height > latest:
		return fmt.Errorf("block %d: %w (the last is %d)", height, ErrNotFound, latest)
	case height < earliest:
		return prunedError{height, earliest}
	}
	return nil
}

// missed explains a failed read of a height that was pruned while it was being read.
func (c *Chain) missed(height int64, err error) error {
	if earliest := c.store.Earliest(); err != nil && height < earliest {
		return prunedError{height, earliest}
	}
	return err
}

// Header reads a block's header. Unlike [Chain.Meta], it does not read the rest of the block.
func (c *Chain) Header(height int64) (*types.Header, error) {
	if err := c.holds(height); err != nil {
		return nil, err
	}
	meta, err := c.store.Meta(height)
	return meta.Header, c.missed(height, err)
}

// Meta reads a block's ID, header, size and number of transactions, which it neither decodes nor hashes.
func (c *Chain) Meta(height int64) (*types.BlockMeta, error) {
	if err := c.holds(height); err != nil {
		return nil, err
	}
	meta, err := c.store.Meta(height)
	if err != nil {
		return nil, c.missed(height, err)
	}
	parts := make([][]byte, store.Parts(meta.Length))
	for i := range parts {
		if parts[i], err = c.store.Part(height, i); err != nil {
			return nil, c.missed(height, err)
		}
	}
	txs, err := countTxs(slices.Concat(parts...))
	if err != nil {
		return nil, fmt.Errorf("block %d is damaged: %w", height, err)
	}
	return &types.BlockMeta{BlockID: meta.ID, BlockSize: int(meta.Length), Header: *meta.Header, NumTxs: txs}, nil
}

// countTxs takes an encoded block. Its second field is its data, which holds nothing but transactions.
func countTxs(block []byte) (txs int, err error) {
	for field := 0; field < 2; field++ {
		_, _, tag := protowire.ConsumeTag(block)
		value, n := protowire.ConsumeBytes(block[max(tag, 0):])
		if err := protowire.ParseError(min(tag, n)); err != nil {
			return 0, err
		}
		if block = block[tag+n:]; field == 1 {
			block = value
		}
	}
	for ; len(block) > 0; txs++ {
		_, _, n := protowire.ConsumeField(block)
		if n < 0 {
			return 0, protowire.ParseError(n)
		}
		block = block[n:]
	}
	return txs, nil
}

// Contents reads a block. Unlike [Chain.Block], it does not wait for the certificate.
func (c *Chain) Contents(height int64) (types.BlockID, *types.Block, error) {
	stored, err := c.stored(height)
	if err != nil {
		return types.BlockID{}, nil, err
	}
	return stored.ID, stored.Block, nil
}

func (c *Chain) stored(height int64) (*ledger.Block, error) {
	if err := c.holds(height); err != nil {
		return nil, err
	}
	stored, err := c.store.Block(height)
	if err != nil {
		return nil, c.missed(height, err)
	}
	return stored, nil
}

// Results reads the app's response to a block. It is shared, and must not be changed.
func (c *Chain) Results(height int64) (*abcitypes.ResponseFinalizeBlock, error) {
	if err := c.holds(height); err != nil {
		return nil, err
	}
	res, err := c.store.Results(height)
	return res, c.missed(height, err)
}

// Certificate reads a block's certificate. It waits for one that is being gathered, until ctx ends.
func (c *Chain) Certificate(ctx context.Context, height int64) (*types.Commit, error) {
	if err := c.holds(height); err != nil {
		return nil, err
	}
	if err := c.await(ctx, &c.onCertified, func() bool { return c.certified >= height }); err != nil {
		return nil, err
	}
	certificate, err := c.store.Certificate(height)
	return certificate, c.missed(height, err)
}

// Params returns the consensus parameters that hold for a block, up to the one after the last.
func (c *Chain) Params(height int64) (types.ConsensusParams, error) {
	c.mu.Lock()
	state := c.state
	c.mu.Unlock()
	if state != nil && height == state.Height+1 {
		return state.Params, nil
	}
	if err := c.holds(height); err != nil {
		return types.ConsensusParams{}, err
	}
	state, err := c.store.State(height - 1)
	if err != nil {
		return types.ConsensusParams{}, c.missed(height, err)
	}
	return state.Params, nil
}

// Executed returns a transaction's last success in a block, or else its last failure, or an error that
// wraps [ErrNotFound]. Unlike [Chain.Tx], it does so even while the same bytes are in the pool again.
func (c *Chain) Executed(ctx context.Context, hash mempool.Hash) (mempool.Fate, error) {
	for _, success := range []bool{true, false} {
		place, found, err := c.store.Find(hash, success)
		if err != nil {
			return mempool.Fate{}, err
		}
		if found {
			// A block is indexed a moment before the app has committed it.
			if err := c.WaitHeight(ctx, place.Height); err != nil {
				return mempool.Fate{}, err
			}
			return c.committed(place)
		}
	}
	return mempool.Fate{}, fmt.Errorf("transaction %v: %w", hash, ErrNotFound)
}

// Pending returns the pool's first n transactions, which must not be changed.
func (c *Chain) Pending(n int) [][]byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.pool.First(n)
}
