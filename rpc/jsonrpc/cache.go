package jsonrpc

import (
	"slices"
	"sync"

	"github.com/cometbft/cometbft/crypto/merkle"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci"
)

// The cache keeps the last two blocks that were read, and more within these bounds.
const (
	cachedBlocks     = 32
	cachedBlockBytes = 16 << 20
)

// blockCache spares those who ask for a block's transactions one by one, and its subscribers, from each
// decoding the whole of it.
type blockCache struct {
	chain   *abci.Chain
	mu      sync.Mutex
	entries []*cachedBlock
}

type cachedBlock struct {
	height int64
	load   sync.Once
	id     types.BlockID
	block  *types.Block
	err    error
	// size is guarded by the cache's mu until get has returned.
	size int

	prove  sync.Once
	proofs []*merkle.Proof
}

func (c *blockCache) get(height int64) (*cachedBlock, error) {
	c.mu.Lock()
	i := slices.IndexFunc(c.entries, func(b *cachedBlock) bool { return b.height == height })
	if i < 0 {
		i, c.entries = len(c.entries), append(c.entries, &cachedBlock{height: height})
	}
	b := c.entries[i]
	c.mu.Unlock()
	b.load.Do(func() {
		size := 0
		if b.id, b.block, b.err = c.chain.Contents(height); b.err == nil {
			size = b.block.Size()
		}
		c.settle(b, size)
	})
	return b, b.err
}

// settle counts a block that has been read, and forgets one that could not be.
func (c *blockCache) settle(b *cachedBlock, size int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	b.size = size
	if b.err != nil {
		c.entries = slices.DeleteFunc(c.entries, func(other *cachedBlock) bool { return other == b })
	}
	total := 0
	for _, entry := range c.entries {
		total += entry.size
	}
	for len(c.entries) > cachedBlocks || len(c.entries) > 2 && total > cachedBlockBytes {
		total -= c.entries[0].size
		c.entries = slices.Delete(c.entries, 0, 1)
	}
}

// proof builds the tree once for all the block's transactions.
func (b *cachedBlock) proof(i uint32) types.TxProof {
	b.prove.Do(func() {
		leaves := make([][]byte, len(b.block.Txs))
		for i, tx := range b.block.Txs {
			leaves[i] = tx.Hash()
		}
		_, b.proofs = merkle.ProofsFromByteSlices(leaves)
	})
	return types.TxProof{RootHash: b.block.DataHash, Data: b.block.Txs[i], Proof: *b.proofs[i]}
}
