package abci

import (
	"context"
	"fmt"
	"slices"

	"github.com/cometbft/cometbft/types"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/lifefin/lifefin/abci/internal/store"
	"github.com/lifefin/lifefin/internal/dagview"
)

// Inspect serves Lifefin's own API: its types are internal, and it may change. It shows the latest rounds of
// the epoch's DAG, if this node has an engine. The caller must limit the rate of calls.
func (c *Chain) Inspect(ctx context.Context, request dagview.Request) (dagview.Epoch, error) {
	c.mu.Lock()
	e := c.epoch
	running := e != nil && e.running
	c.mu.Unlock()
	out := dagview.Epoch{Protocol: string(c.config.Rules.Protocol)}
	if e == nil {
		return out, nil
	}
	out.Number = e.number
	for _, v := range e.before.Committee.Validators {
		out.Committee = append(out.Committee, dagview.Validator{Address: v.Address, Power: v.VotingPower})
	}
	var err error
	if running {
		out.DAG, err = e.engine.Inspect(ctx, request)
	}
	return out, err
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
