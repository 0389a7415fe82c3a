// Package build turns a batch into the block that the app accepts. It is pure but for the app's verdict, which
// ABCI requires to be deterministic, so every validator forms the same block.
package build

import (
	"slices"

	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci/internal/cut"
	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/mempool"
)

// Batch is a cut batch with the hashes of its spans' transactions, one after another. It has none if
// its height was executed before it was cut.
type Batch struct {
	*cut.Batch
	Hashes []mempool.Hash
	// Commits counts the epoch's commits up to the one that cut it.
	Commits uint64
}

// Process is the app's ProcessProposal.
type Process func(*ledger.Block) (accepted bool, _ error)

// Builder builds one epoch's blocks. Its maps are by address, and are never ranged over.
type Builder struct {
	epoch   *ledger.Epoch
	indexes map[string]int
	// carried holds the attendance of the block before the epoch.
	carried map[string]cut.Mark
}

// New returns an epoch's builder.
func New(e *ledger.Epoch) *Builder {
	b := &Builder{epoch: e, indexes: map[string]int{}, carried: map[string]cut.Mark{}}
	for i, address := range e.Committee {
		b.indexes[string(address)] = i
	}
	for _, sig := range e.Attendance {
		if sig.BlockIDFlag == types.BlockIDFlagCommit {
			mark := cut.Mark{Time: sig.Timestamp}
			copy(mark.Signature[:], sig.Signature)
			b.carried[string(sig.ValidatorAddress)] = mark
		}
	}
	return b
}

// CutConfig describes the epoch to its cutter.
func (b *Builder) CutConfig() cut.Config {
	before, set := b.epoch.Before, b.epoch.Rules
	config := cut.Config{
		ChainID:            before.ChainID,
		First:              before.EpochStart,
		Last:               (before.EpochStart + set.EpochLength - 1) / set.EpochLength * set.EpochLength,
		Time:               before.Time,
		Genesis:            !before.Started(),
		Rules:              set,
		Limits:             b.epoch.Limits,
		DedupWindow:        set.DedupWindow,
		MaxLag:             set.MaxLag,
		EmptyBlockInterval: set.EmptyBlockInterval,
		MinBlockInterval:   set.MinBlockInterval,
		AttendanceWindow:   set.AttendanceWindow,
	}
	for _, v := range before.Committee.Validators {
		config.Powers = append(config.Powers, v.VotingPower)
		config.Marks = append(config.Marks, b.carried[string(v.Address)])
	}
	return config
}

// Block returns the sealed block after a state. If the app rejected the whole batch, it returns that block too.
func (b *Builder) Block(state *ledger.State, recent *ledger.Recent, batch *Batch, process Process) (block, rejected *ledger.Block, _ error) {
	base := ledger.Draft{Time: batch.Time, Proposer: b.epoch.Committee[batch.Leader], Attendance: b.attendance(state, batch.Marks)}
	for _, proof := range batch.Evidence {
		if !state.Expired(proof) {
			base.Evidence = append(base.Evidence, proof.DuplicateVoteEvidence)
		}
	}
	if len(batch.Changes) > 0 {
		base.Rules = []byte(b.epoch.Rules.Amend(batch.Changes, batch.Height+1, b.epoch.Number+1).Text())
	}
	block = state.NewBlock(batch.extend(base, recent, func(int) bool { return true }))
	accepted, err := process(block)
	if err == nil && !accepted {
		rejected = block
		block, err = batch.salvage(state, recent, base, process)
	}
	if err != nil {
		return nil, nil, err
	}
	block.Commits = batch.Commits
	return block, rejected, block.Seal()
}

// salvage adds each author's transactions in turn to an empty block, keeping those that the app accepts.
func (b *Batch) salvage(state *ledger.State, recent *ledger.Recent, kept ledger.Draft, process Process) (block *ledger.Block, err error) {
	var tried []int
	accepted := false
	for _, span := range b.Spans {
		if slices.Contains(tried, span.Author) {
			continue
		}
		tried = append(tried, span.Author)
		draft := b.extend(kept, recent, func(author int) bool { return author == span.Author })
		if len(draft.Txs) == len(kept.Txs) {
			continue
		}
		block = state.NewBlock(draft)
		if accepted, err = process(block); err != nil {
			return nil, err
		}
		if accepted {
			kept = draft
		}
	}
	// An app may keep state from its last ProcessProposal, so that must be of the block that it gets.
	// The answer cannot matter: it has accepted this one before, or the block is empty.
	if !accepted {
		block = state.NewBlock(kept)
		_, err = process(block)
	}
	return block, err
}

// extend returns a copy of a draft with the chosen authors' transactions added, but for repeats.
func (b *Batch) extend(draft ledger.Draft, recent *ledger.Recent, chosen func(author int) bool) ledger.Draft {
	seen := make(map[mempool.Hash]struct{}, len(b.Hashes))
	for _, hash := range draft.Hashes {
		seen[hash] = struct{}{}
	}
	draft.Txs = append(make(types.Txs, 0, len(b.Hashes)), draft.Txs...)
	draft.Hashes = append(make([]mempool.Hash, 0, len(b.Hashes)), draft.Hashes...)
	rest := b.Hashes
	for _, span := range b.Spans {
		hashes := rest[:len(span.Txs)]
		rest = rest[len(span.Txs):]
		if !chosen(span.Author) {
			continue
		}
		for i, hash := range hashes {
			if _, repeat := seen[hash]; repeat || recent.Repeats(hash, b.Height) {
				continue
			}
			seen[hash] = struct{}{}
			draft.Txs = append(draft.Txs, span.Txs[i].Data)
			draft.Hashes = append(draft.Hashes, hash)
		}
	}
	return draft
}

// attendance returns the next block's LastCommit signatures, which go by the last block's validators.
func (b *Builder) attendance(state *ledger.State, marks []cut.Mark) []types.CommitSig {
	sigs := make([]types.CommitSig, state.Last.Size())
	for i, v := range state.Last.Validators {
		// In an epoch's first block, those who have just left keep the mark that they had.
		mark := b.carried[string(v.Address)]
		if index, member := b.indexes[string(v.Address)]; member {
			mark = marks[index]
		}
		sigs[i] = types.NewCommitSigAbsent()
		if mark.Present() {
			sigs[i] = types.CommitSig{
				BlockIDFlag:      types.BlockIDFlagCommit,
				ValidatorAddress: v.Address,
				Timestamp:        mark.Time,
				Signature:        mark.Signature[:],
			}
		}
	}
	return sigs
}
