package abci

import (
	"fmt"
	"slices"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci/internal/cut"
	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/mempool"
)

// batch is a cut batch with the hashes of its spans' transactions, one after another. It has none if
// its height was executed before it was cut.
type batch struct {
	*cut.Batch
	hashes []mempool.Hash
	// commits counts the epoch's commits up to the one that cut it.
	commits uint64
}

// build forms a block that the app accepts. ABCI requires ProcessProposal to be deterministic, so every
// validator forms the same.
func (x *executor) build(e *epoch, b *batch) (*ledger.Block, error) {
	base := ledger.Draft{Time: b.Time, Proposer: e.committee[b.Leader], Attendance: e.attendance(x.state, b.Marks)}
	base.Evidence = blockEvidence(x.state, b.Evidence)
	if len(b.Changes) > 0 {
		base.Rules = []byte(e.rules.Amend(b.Changes, b.Height+1, e.number+1).Text())
	}
	// A node that joined with a shorter dedup_window than the chain's may have pruned by that.
	if first := max(e.rules.Remembered(b.Height), x.state.InitialHeight); first < x.store.Base() {
		return nil, fmt.Errorf("cannot build block %d without the blocks from %d, which this node has pruned: "+
			"give it the chain's dedup_window, empty it and sync again", b.Height, first)
	}
	draft := x.extend(base, b, func(int) bool { return true })
	block, accepted, err := x.process(draft)
	if err != nil {
		return nil, err
	}
	if !accepted {
		if block, err = x.salvage(base, b); err != nil {
			return nil, err
		}
		x.log.Warn("the app rejected a block, so some validators' transactions are left out",
			"height", b.Height, "txs", len(draft.Txs), "kept", len(block.Txs))
	}
	block.Commits = b.commits
	return block, block.Seal()
}

// salvage adds each author's transactions in turn to an empty block, keeping those that the app accepts.
func (x *executor) salvage(kept ledger.Draft, b *batch) (*ledger.Block, error) {
	var tried []int
	var block *ledger.Block
	accepted := false
	for _, span := range b.Spans {
		if slices.Contains(tried, span.Author) {
			continue
		}
		tried = append(tried, span.Author)
		draft := x.extend(kept, b, func(author int) bool { return author == span.Author })
		if len(draft.Txs) == len(kept.Txs) {
			continue
		}
		var err error
		if block, accepted, err = x.process(draft); err != nil {
			return nil, err
		}
		if accepted {
			kept = draft
		}
	}
	if accepted {
		return block, nil
	}
	// An app may keep state from its last ProcessProposal, so that must be of the block that it gets.
	// The answer cannot matter: it has accepted this one before, or the block is empty.
	block, _, err := x.process(kept)
	return block, err
}

// extend returns a copy of a draft with the chosen authors' transactions added, but for repeats.
func (x *executor) extend(draft ledger.Draft, b *batch, chosen func(author int) bool) ledger.Draft {
	seen := make(map[mempool.Hash]struct{}, len(b.hashes))
	for _, hash := range draft.Hashes {
		seen[hash] = struct{}{}
	}
	draft.Txs = append(make(types.Txs, 0, len(b.hashes)), draft.Txs...)
	draft.Hashes = append(make([]mempool.Hash, 0, len(b.hashes)), draft.Hashes...)
	rest := b.hashes
	for _, span := range b.Spans {
		hashes := rest[:len(span.Txs)]
		rest = rest[len(span.Txs):]
		if !chosen(span.Author) {
			continue
		}
		for i, hash := range hashes {
			if i%ledger.WarmBatch == 0 {
				x.recent.Warm(hashes[i:])
			}
			if _, repeat := seen[hash]; repeat || x.recent.Repeats(hash, b.Height) {
				continue
			}
			seen[hash] = struct{}{}
			draft.Txs = append(draft.Txs, span.Txs[i].Data)
			draft.Hashes = append(draft.Hashes, hash)
		}
	}
	return draft
}

func (x *executor) process(draft ledger.Draft) (*ledger.Block, bool, error) {
	block := x.state.NewBlock(draft)
	request, err := block.FinalizeRequest(x.state.Last)
	if err != nil {
		return nil, false, err
	}
	res, err := x.app.ProcessProposal(&abcitypes.RequestProcessProposal{
		Txs:                request.Txs,
		ProposedLastCommit: request.DecidedLastCommit,
		Misbehavior:        request.Misbehavior,
		Hash:               request.Hash,
		Height:             request.Height,
		Time:               request.Time,
		NextValidatorsHash: request.NextValidatorsHash,
		ProposerAddress:    request.ProposerAddress,
	})
	if err != nil {
		return nil, false, fmt.Errorf("ProcessProposal of height %d: %w", block.Height, err)
	}
	if res.IsStatusUnknown() {
		return nil, false, fmt.Errorf("the app's ProcessProposal neither accepted nor rejected block %d", block.Height)
	}
	return block, res.IsAccepted(), nil
}
