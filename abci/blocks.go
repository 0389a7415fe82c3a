package abci

import (
	"context"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/mempool"
)

// certificateWait is how long Block waits for a certificate.
const certificateWait = time.Second

// Block is an executed block. Its parts are shared and must not be changed.
type Block struct {
	ID types.BlockID
	// Block.LastCommit is an attendance record and no proof; Certificate is the proof.
	Block    *types.Block
	TxHashes []mempool.Hash
	Results  *abcitypes.ResponseFinalizeBlock
	// Certificate holds a quorum's precommits for ID. It is nil while they are being gathered.
	Certificate *types.Commit
}

// Heights returns the first and the last executed block that the node holds, or zeros if it has none.
// The methods that read a part of a block wrap [ErrNotFound] for any other height.
func (c *Chain) Heights() (earliest, latest int64) { return c.history.Heights() }

// WaitHeight returns once that height is executed, or with [ErrStopped] or ctx's error.
func (c *Chain) WaitHeight(ctx context.Context, height int64) error {
	return c.history.WaitHeight(ctx, height)
}

// Block returns an executed block, the latest for height 0, or an error that wraps [ErrNotFound]. It
// waits up to a second for a certificate that is still being gathered.
func (c *Chain) Block(ctx context.Context, height int64) (*Block, error) {
	if height == 0 {
		_, height = c.Heights()
	}
	stored, err := c.history.Block(height)
	if err != nil {
		return nil, err
	}
	block := &Block{ID: stored.ID, Block: stored.Block, TxHashes: stored.Hashes}
	if block.Results, err = c.Results(height); err != nil {
		return nil, err
	}
	brief, cancel := context.WithTimeout(ctx, certificateWait)
	defer cancel()
	if c.history.WaitCertified(brief, height) == nil {
		block.Certificate, err = c.Certificate(ctx, height)
	} else {
		err = ctx.Err()
	}
	if err != nil {
		return nil, err
	}
	return block, nil
}

// Header reads a block's header. Unlike [Chain.Meta], it does not read the rest of the block.
func (c *Chain) Header(height int64) (*types.Header, error) { return c.history.Header(height) }

// Meta reads a block's ID, header, size and number of transactions, which it neither decodes nor hashes.
func (c *Chain) Meta(height int64) (*types.BlockMeta, error) { return c.history.Meta(height) }

// Contents reads a block. Unlike [Chain.Block], it does not wait for the certificate.
func (c *Chain) Contents(height int64) (types.BlockID, *types.Block, error) {
	stored, err := c.history.Block(height)
	if err != nil {
		return types.BlockID{}, nil, err
	}
	return stored.ID, stored.Block, nil
}

// Results reads the app's response to a block. It is shared, and must not be changed.
func (c *Chain) Results(height int64) (*abcitypes.ResponseFinalizeBlock, error) {
	return c.history.Results(height)
}

// Certificate reads a block's certificate. It waits for one that is being gathered, until ctx ends.
func (c *Chain) Certificate(ctx context.Context, height int64) (*types.Commit, error) {
	return c.history.Certificate(ctx, height)
}

// Params returns the consensus parameters that hold for a block, up to the one after the last.
func (c *Chain) Params(height int64) (types.ConsensusParams, error) { return c.history.Params(height) }

// Validators returns the set that certifies a height, or an error that wraps [ErrNotFound]. Sets are
// known up to two heights past the last executed block; height 0 means that block.
func (c *Chain) Validators(height int64) (*types.ValidatorSet, error) {
	if height == 0 {
		height = max(c.history.Height(), c.history.InitialHeight)
	}
	set, err := c.history.Validators(height)
	if err != nil {
		return nil, err
	}
	return set.Copy(), nil
}
