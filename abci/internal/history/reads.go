package history

import (
	"context"
	"errors"
	"fmt"
	"slices"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/store"
)

// ErrNotFound is wrapped by the errors for an unknown transaction or height.
var ErrNotFound = errors.New("not found")

// prunedError is an [ErrNotFound] in the words that CometBFT's clients look for.
type prunedError struct{ height, earliest int64 }

func (e prunedError) Error() string {
	return fmt.Sprintf("height %d is not available, lowest height is %d", e.height, e.earliest)
}

func (prunedError) Unwrap() error { return ErrNotFound }

// Heights returns the first and the last executed block that the node holds, or zeros if it has none.
func (h *History) Heights() (earliest, latest int64) {
	if latest = h.Height(); latest < h.InitialHeight {
		return 0, 0
	}
	// After state sync, the snapshot's own block stands in until the next is executed.
	return min(h.Store.Earliest(), latest), latest
}

// CertifiedHeight returns the last block with a certificate, or 0.
func (h *History) CertifiedHeight() int64 {
	if height := h.Certified.Load().Height; height >= h.InitialHeight {
		return height
	}
	return 0
}

func (h *History) holds(height int64) error {
	earliest, latest := h.Heights()
	switch {
	case height < h.InitialHeight || height > latest:
		return fmt.Errorf("block %d: %w (the last is %d)", height, ErrNotFound, latest)
	case height < earliest:
		return prunedError{height, earliest}
	}
	return nil
}

// missed explains a failed read of a height that was pruned while it was being read.
func (h *History) missed(height int64, err error) error {
	if earliest := h.Store.Earliest(); err != nil && height < earliest {
		return prunedError{height, earliest}
	}
	return err
}

// read reads a part of a block that the node holds.
func read[T any](h *History, height int64, from func(height int64) (T, error)) (part T, err error) {
	if err = h.holds(height); err == nil {
		part, err = from(height)
		err = h.missed(height, err)
	}
	return part, err
}

// Header reads a block's header.
func (h *History) Header(height int64) (*types.Header, error) {
	meta, err := read(h, height, h.Store.Meta)
	return meta.Header, err
}

// Meta reads a block's ID, header, size and number of transactions, which it neither decodes nor hashes.
func (h *History) Meta(height int64) (*types.BlockMeta, error) {
	meta, err := read(h, height, h.Store.Meta)
	if err != nil {
		return nil, err
	}
	parts := make([][]byte, store.Parts(meta.Length))
	for i := range parts {
		if parts[i], err = h.Store.Part(height, i); err != nil {
			return nil, h.missed(height, err)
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

// Block reads a block.
func (h *History) Block(height int64) (*ledger.Block, error) { return read(h, height, h.Store.Block) }

// Results reads the app's response to a block. It is shared, and must not be changed.
func (h *History) Results(height int64) (*abcitypes.ResponseFinalizeBlock, error) {
	return read(h, height, h.Store.Results)
}

// Certificate reads a block's certificate. It waits for one that is being gathered, until ctx ends.
func (h *History) Certificate(ctx context.Context, height int64) (*types.Commit, error) {
	return read(h, height, func(height int64) (*types.Commit, error) {
		if err := h.WaitCertified(ctx, height); err != nil {
			return nil, err
		}
		return h.Store.Certificate(height)
	})
}

// Params returns the consensus parameters that hold for a block, up to the one after the last.
func (h *History) Params(height int64) (types.ConsensusParams, error) {
	if state := h.State.Load(); state != nil && height == state.Height+1 {
		return state.Params, nil
	}
	state, err := read(h, height, func(height int64) (*ledger.State, error) { return h.Store.State(height - 1) })
	if err != nil {
		return types.ConsensusParams{}, err
	}
	return state.Params, nil
}

// Validators returns the set that certifies a height, up to two past the last executed block.
func (h *History) Validators(height int64) (*ledger.Set, error) {
	switch state := h.State.Load(); {
	case state == nil || height < state.InitialHeight || height > state.Height+2:
		return nil, fmt.Errorf("the validators of height %d: %w", height, ErrNotFound)
	case height == state.Height+2:
		return state.Next, nil
	case height == state.Height+1:
		return state.Validators, nil
	case height == state.Height:
		return state.Last, nil
	case height < h.Store.Floor():
		return nil, prunedError{height, h.Store.Earliest()}
	}
	set, err := h.Store.Validators(height)
	return set, h.missed(height, err)
}
