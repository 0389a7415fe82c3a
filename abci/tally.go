package abci

import (
	"bytes"
	"slices"
	"sync"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/tally"
)

// counts are under Chain.mu, but for the times of calls and fallbacks, which must not wait for it.
type counts struct {
	tally.Chain
	timesMu sync.Mutex
}

// Tally copies the counts behind the node's metrics. It is for Lifefin's own use, since their type is
// internal: [Status] has the counts that are supported.
func (c *Chain) Tally(into *tally.Chain) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.counts.timesMu.Lock()
	defer c.counts.timesMu.Unlock()
	*into = c.counts.Chain
}

func (c *counts) call(method tally.Method, took time.Duration) {
	c.timesMu.Lock()
	defer c.timesMu.Unlock()
	c.Calls[method].Observe(took.Seconds())
	if method == tally.FinalizeBlock {
		c.Blocks.Processing.Observe(float64(took) / float64(time.Millisecond))
	}
}

func (c *counts) fallback(record consensus.FallbackRecord) {
	c.timesMu.Lock()
	defer c.timesMu.Unlock()
	if cause := slices.Index(tally.Causes[:], record.Cause); cause >= 0 {
		c.Fallbacks[cause].Observe(record.Duration.Seconds())
	}
	c.BytesFreed += uint64(record.BytesFreed)
}

// count notes the next block. Call it under mu, before the state and the pool move on.
func (c *Chain) count(block *ledger.Block, res *abcitypes.ResponseFinalizeBlock) {
	c.counts.Pool.Tick()
	b, before := &c.counts.Blocks, c.state
	b.LastTxs, b.LastBytes = len(block.Txs), len(block.Encoded)
	b.Txs += uint64(b.LastTxs)
	b.Bytes += uint64(b.LastBytes)
	if len(res.ValidatorUpdates) > 0 {
		b.ValidatorUpdates++
	}
	if res.ConsensusParamUpdates != nil {
		b.ParamUpdates++
	}
	b.Missing, b.Byzantine = tally.Validators{}, tally.Validators{}
	for _, evidence := range block.Evidence.Evidence {
		if twice, ok := evidence.(*types.DuplicateVoteEvidence); ok {
			b.Byzantine.Add(twice.ValidatorPower)
		}
	}
	if !before.Started() {
		return
	}
	b.Interval.Observe(block.Time.Sub(before.Time).Seconds())
	// FinalizeBlock has checked that there is one for each validator.
	for i, sig := range block.LastCommit.Signatures {
		v, absent := before.Last.Validators[i], sig.BlockIDFlag == types.BlockIDFlagAbsent
		if absent {
			b.Missing.Add(v.VotingPower)
		}
		switch {
		case c.config.Signer == nil || !bytes.Equal(v.Address, c.config.Signer.GetAddress()):
		case absent:
			b.Missed++
		default:
			b.LastSigned = block.Height
		}
	}
}
