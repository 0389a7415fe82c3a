package execute

import (
	"bytes"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/internal/base/tally"
)

// Counts returns those of the blocks executed since the start. Any goroutine may call it.
func (x *Executor) Counts() tally.Blocks { return x.counts.Load() }

func (x *Executor) count(before *ledger.State, block *ledger.Block, res *abcitypes.ResponseFinalizeBlock) {
	b := x.counts.Load()
	defer func() { x.counts.Store(b) }()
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
		case !bytes.Equal(v.Address, x.config.Address):
		case absent:
			b.Missed++
		default:
			b.LastSigned = block.Height
		}
	}
}
