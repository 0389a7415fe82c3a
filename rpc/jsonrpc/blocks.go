package jsonrpc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/cometbft/cometbft/crypto/merkle"
	cmtbytes "github.com/cometbft/cometbft/libs/bytes"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci"
)

const maxBlockMetas = 20

// executedHeight checks a height that must have a block. None means the latest, which is 0 at first.
func (s *server) executedHeight(asked *int64) (int64, error) {
	earliest, latest := s.Chain.Heights()
	return checkHeight(asked, earliest, latest)
}

// knownHeight also allows the next block, whose validators and parameters are settled.
func (s *server) knownHeight(asked *int64) (int64, error) {
	earliest, latest := s.Chain.Heights()
	if latest == 0 {
		earliest = s.Chain.Status().InitialHeight
	}
	return checkHeight(asked, earliest, max(earliest, latest+1))
}

// checkHeight has CometBFT's texts, since its light client tells the causes apart by them.
func checkHeight(asked *int64, earliest, latest int64) (int64, error) {
	switch {
	case asked == nil:
		return latest, nil
	case *asked <= 0:
		return 0, fmt.Errorf("height must be greater than 0, but got %d", *asked)
	case *asked > latest:
		return 0, fmt.Errorf("height %d must be less than or equal to the current blockchain height %d", *asked, latest)
	case *asked < earliest:
		return 0, fmt.Errorf("height %d is not available, lowest height is %d", *asked, earliest)
	}
	return *asked, nil
}

func (s *server) block(_ *rpctypes.Context, asked *int64) (*ctypes.ResultBlock, error) {
	return s.blockAt(s.executedHeight(asked))
}

func (s *server) blockByHash(call *rpctypes.Context, hash []byte) (*ctypes.ResultBlock, error) {
	return s.blockAt(s.heightOf(call, hash))
}

func (s *server) header(_ *rpctypes.Context, asked *int64) (*ctypes.ResultHeader, error) {
	return s.headerAt(s.executedHeight(asked))
}

func (s *server) headerByHash(call *rpctypes.Context, hash cmtbytes.HexBytes) (*ctypes.ResultHeader, error) {
	return s.headerAt(s.heightOf(call, hash))
}

func (s *server) heightOf(call *rpctypes.Context, hash []byte) (int64, error) {
	return searching(s, call, func(ctx context.Context) (int64, error) { return s.index.HeightOf(ctx, hash) })
}

// blockAt and headerAt take the outcome of finding a height. For none, they answer with null.
func (s *server) blockAt(height int64, err error) (*ctypes.ResultBlock, error) {
	if err != nil || height == 0 {
		return &ctypes.ResultBlock{}, err
	}
	b, err := s.blocks.get(height)
	return &ctypes.ResultBlock{BlockID: b.id, Block: b.block}, err
}

func (s *server) headerAt(height int64, err error) (*ctypes.ResultHeader, error) {
	if err != nil || height == 0 {
		return &ctypes.ResultHeader{}, err
	}
	header, err := s.Chain.Header(height)
	return &ctypes.ResultHeader{Header: header}, err
}

func (s *server) blockchain(call *rpctypes.Context, from, to int64) (*ctypes.ResultBlockchainInfo, error) {
	if from < 0 || to < 0 {
		return nil, errors.New("heights must be non-negative")
	}
	earliest, latest := s.Chain.Heights()
	to = min(cmp.Or(to, latest), latest)
	if from = max(from, 1, earliest, to-maxBlockMetas+1); from > to {
		return nil, fmt.Errorf("min height %d can't be greater than max height %d", from, to)
	}
	result := &ctypes.ResultBlockchainInfo{LastHeight: latest}
	for height := to; height >= from; height-- {
		b, err := s.blocks.get(height)
		if err = cmp.Or(err, context.Cause(call.Context())); err != nil {
			return nil, err
		}
		result.BlockMetas = append(result.BlockMetas,
			&types.BlockMeta{BlockID: b.id, BlockSize: b.size, Header: b.block.Header, NumTxs: len(b.block.Txs)})
	}
	return result, nil
}

func (s *server) blockResults(_ *rpctypes.Context, asked *int64) (*ctypes.ResultBlockResults, error) {
	height, err := s.executedHeight(asked)
	if err != nil {
		return nil, err
	}
	results, err := s.Chain.Results(height)
	if err != nil {
		return nil, err
	}
	return &ctypes.ResultBlockResults{
		Height:                height,
		TxsResults:            nilIfEmpty(results.TxResults),
		FinalizeBlockEvents:   nilIfEmpty(results.Events),
		ValidatorUpdates:      nilIfEmpty(results.ValidatorUpdates),
		ConsensusParamUpdates: results.ConsensusParamUpdates,
		AppHash:               nilIfEmpty(results.AppHash),
	}, nil
}

// nilIfEmpty makes a response that is still in memory look as it does once it is read from the disk.
func nilIfEmpty[T any](list []T) []T {
	if len(list) == 0 {
		return nil
	}
	return list
}

// commit serves the certificate, never the next block's attendance record.
func (s *server) commit(call *rpctypes.Context, asked *int64) (*ctypes.ResultCommit, error) {
	height, err := s.executedHeight(asked)
	if err != nil {
		return nil, err
	}
	if height == 0 {
		return nil, abci.ErrNotStarted
	}
	uncertified := fmt.Errorf("block %d has no certificate after %v: more than two thirds of the power must sign it", height, s.limits.certificateWait)
	ctx, cancel := context.WithTimeoutCause(call.Context(), s.limits.certificateWait, uncertified)
	defer cancel()
	certificate, err := s.Chain.Certificate(ctx, height)
	if err = explain(ctx, err); errors.Is(err, uncertified) && asked == nil {
		// A light client that wants the newest is better served by the newest that it can verify.
		if certified := min(height, s.Chain.Status().CertifiedHeight); certified > 0 {
			height = certified
			certificate, err = s.Chain.Certificate(call.Context(), height)
		}
	}
	if err != nil {
		return nil, err
	}
	header, err := s.Chain.Header(height)
	_, latest := s.Chain.Heights()
	return ctypes.NewResultCommit(header, certificate, height < latest), err
}

func (s *server) validators(_ *rpctypes.Context, asked *int64, page, perPage *int) (*ctypes.ResultValidators, error) {
	height, err := s.knownHeight(asked)
	if err != nil {
		return nil, err
	}
	set, err := s.Chain.Validators(height)
	if err != nil {
		return nil, err
	}
	p, total := newPaging(page, perPage), set.Size()
	if err := p.check(total); err != nil {
		return nil, err
	}
	list := set.Validators[p.skip():min(total, p.skip()+p.perPage)]
	return &ctypes.ResultValidators{BlockHeight: height, Validators: list, Count: len(list), Total: total}, nil
}

func (s *server) consensusParams(_ *rpctypes.Context, asked *int64) (*ctypes.ResultConsensusParams, error) {
	height, err := s.knownHeight(asked)
	if err != nil {
		return nil, err
	}
	params, err := s.Chain.Params(height)
	return &ctypes.ResultConsensusParams{BlockHeight: height, ConsensusParams: params}, err
}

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
