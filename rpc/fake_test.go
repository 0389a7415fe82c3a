package rpc

import (
	"context"
	"fmt"
	"sync"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/internal/base/dagview"
	"github.com/lifefin/lifefin/internal/base/rules"
	"github.com/lifefin/lifefin/mempool"
)

// fakeChain accepts transactions, and leaves their fate and the blocks to the test.
type fakeChain struct {
	mu      sync.Mutex
	changed chan struct{}

	down     error
	refuse   map[string]error
	accepted []string
	fates    map[mempool.Hash]mempool.Fate
	blocks   []*abci.Block
	query    func(context.Context, *abcitypes.RequestQuery) (*abcitypes.ResponseQuery, error)
	appError error
	unready  error
	// latest is the height that Barrier waits for, and follower makes it fail.
	latest    int64
	follower  bool
	consensus abci.ConsensusStatus
	inspect   func(context.Context, dagview.Request) (*dagview.DAG, error)
	metaReads int
}

func newFakeChain() *fakeChain {
	return &fakeChain{
		changed: make(chan struct{}),
		refuse:  map[string]error{},
		fates:   map[mempool.Hash]mempool.Fate{},
		inspect: func(context.Context, dagview.Request) (*dagview.DAG, error) { return nil, nil },
		query: func(_ context.Context, q *abcitypes.RequestQuery) (*abcitypes.ResponseQuery, error) {
			return &abcitypes.ResponseQuery{Value: q.Data, Info: q.Path, Height: q.Height, Log: fmt.Sprint(q.Prove)}, nil
		},
	}
}

func (c *fakeChain) update(change func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	change()
	close(c.changed)
	c.changed = make(chan struct{})
}

func (c *fakeChain) until(ctx context.Context, ready func() bool) error {
	for {
		c.mu.Lock()
		done, changed := ready(), c.changed
		c.mu.Unlock()
		if done {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (c *fakeChain) settle(tx string, fate mempool.Fate) {
	c.update(func() { c.fates[mempool.Sum([]byte(tx))] = fate })
}

func (c *fakeChain) addBlock(txs ...string) {
	c.update(func() {
		height := int64(len(c.blocks) + 1)
		block := &abci.Block{
			ID: types.BlockID{Hash: []byte{0xB0, byte(height)}},
			Block: &types.Block{Header: types.Header{
				Height:          height,
				Time:            time.Unix(height, 0),
				ProposerAddress: []byte{0xAD},
				LastBlockID:     types.BlockID{Hash: []byte{0xB0, byte(height - 1)}},
			}},
			Results:     &abcitypes.ResponseFinalizeBlock{AppHash: []byte{0xAA}, Events: []abcitypes.Event{{Type: "end"}}},
			Certificate: &types.Commit{},
		}
		for _, tx := range txs {
			block.Block.Txs = append(block.Block.Txs, types.Tx(tx))
			block.TxHashes = append(block.TxHashes, mempool.Sum([]byte(tx)))
			block.Results.TxResults = append(block.Results.TxResults, &abcitypes.ExecTxResult{GasUsed: 1})
		}
		c.blocks = append(c.blocks, block)
	})
}

func (c *fakeChain) Submit(_ context.Context, txs ...[]byte) (out []abci.Admission, err error) {
	c.update(func() {
		if err = c.down; err != nil {
			return
		}
		for _, tx := range txs {
			a := abci.Admission{Hash: mempool.Sum(tx), Err: c.refuse[string(tx)]}
			if len(tx) == 0 {
				a.Err = mempool.ErrEmpty
			}
			if a.Err == nil {
				c.accepted = append(c.accepted, string(tx))
				if _, settled := c.fates[a.Hash]; !settled {
					c.fates[a.Hash] = mempool.Fate{Stage: mempool.Pending}
				}
			}
			out = append(out, a)
		}
	})
	return out, err
}

func (c *fakeChain) Tx(hash mempool.Hash) (mempool.Fate, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	fate, ok := c.fates[hash]
	if !ok {
		return fate, fmt.Errorf("transaction %s: %w", hash, abci.ErrNotFound)
	}
	return fate, nil
}

func (c *fakeChain) WaitTx(ctx context.Context, hash mempool.Hash) (mempool.Fate, error) {
	if err := c.until(ctx, func() bool {
		return c.fates[hash].Stage != mempool.Pending && c.fates[hash].Stage != mempool.Ordered
	}); err != nil {
		return mempool.Fate{}, err
	}
	return c.Tx(hash)
}

func (c *fakeChain) Query(ctx context.Context, q *abcitypes.RequestQuery) (*abcitypes.ResponseQuery, error) {
	c.mu.Lock()
	query := c.query
	c.mu.Unlock()
	return query(ctx, q)
}

func (c *fakeChain) Block(_ context.Context, height int64) (*abci.Block, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if height == 0 {
		height = int64(len(c.blocks))
	}
	if height < 1 || height > int64(len(c.blocks)) {
		return nil, fmt.Errorf("block %d: %w", height, abci.ErrNotFound)
	}
	return c.blocks[height-1], nil
}

func (c *fakeChain) WaitHeight(ctx context.Context, height int64) error {
	return c.until(ctx, func() bool { return int64(len(c.blocks)) >= height })
}

var fakeKey = ed25519.GenPrivKeyFromSecret([]byte("validator")).PubKey()

func (c *fakeChain) Validators(height int64) (*types.ValidatorSet, error) {
	if height > c.Status().Height+2 {
		return nil, fmt.Errorf("validators at %d: %w", height, abci.ErrNotFound)
	}
	return types.NewValidatorSet([]*types.Validator{types.NewValidator(fakeKey, 10*height)}), nil
}

func (c *fakeChain) Status() abci.Status {
	c.mu.Lock()
	defer c.mu.Unlock()
	return abci.Status{
		ChainID: "test", InitialHeight: 1, Height: int64(len(c.blocks)), AppHash: []byte{0xAA},
		PoolTxs: len(c.accepted), AppError: c.appError,
		Sync: abci.Progress{Kind: abci.Replay, Height: 3, Target: 9}, CommittedTxs: 7, LatencyCount: 4, LatencySeconds: 1.5,
	}
}

func (c *fakeChain) ConsensusStatus() abci.ConsensusStatus {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.consensus
}

func (c *fakeChain) Ready() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.unready
}

func (c *fakeChain) Barrier(ctx context.Context) error {
	c.mu.Lock()
	latest, follower := c.latest, c.follower
	c.mu.Unlock()
	if follower {
		return abci.ErrNotValidator
	}
	return c.WaitHeight(ctx, latest)
}

func (c *fakeChain) Rules() rules.Report {
	return rules.Report{
		Version: 2, From: 7, Settings: []rules.Entry{{Key: "protocol", Value: "sailfish"}}, TotalPower: 40,
		Proposals: []rules.Proposal{{Entry: rules.Entry{Key: "blocks.max_lag", Value: "4"}, InForce: "8", Wanted: true, Power: 10}},
	}
}
