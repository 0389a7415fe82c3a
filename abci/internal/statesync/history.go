package statesync

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/merkle"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	"golang.org/x/sync/errgroup"

	"github.com/lifefin/lifefin/abci/internal/exchange"
	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/pb"
	"github.com/lifefin/lifefin/abci/internal/store"
	"github.com/lifefin/lifefin/internal/base/rules"
)

const (
	// backfillers is how many heights are fetched at once.
	backfillers = 8
	// maxResultsBytes bounds the part of a block's results that its hash covers.
	maxResultsBytes = types.MaxBlockSizeBytes
)

// history is all that the node needs beside the app's snapshot.
type history struct {
	stage *store.Stage
	// base is the first of the staged blocks, which end with state's.
	base          int64
	anchor, state *ledger.State
}

// prepare verifies and stages the history of a height. It comes before the snapshot, since some apps
// cannot start a restore again.
func (s *syncer) prepare(ctx context.Context, height int64) error {
	if s.ready != nil && s.ready.state.Height == height {
		return nil
	}
	if height < s.Chain.InitialHeight {
		return fmt.Errorf("the app is at height %d, but the chain starts at height %d", height, s.Chain.InitialHeight)
	}
	next, err := s.header(ctx, height+1)
	if err != nil {
		return err
	}
	vals, err := s.validators(ctx, next.Height, next.ValidatorsHash)
	if err != nil {
		return err
	}
	summary, inForce, err := s.summary(ctx, height, ledger.NewSet(vals, 0))
	if err != nil {
		return err
	}

	s.ready = nil
	h := &history{base: max(s.Chain.InitialHeight, inForce.Remembered(height+1))}
	if h.stage, err = s.Store.Stage(summary.State.EpochStart); err != nil {
		return err
	}
	if h.anchor, err = s.stageState(ctx, h.stage, summary.Anchor); err != nil {
		return err
	}
	if h.state, err = s.stageState(ctx, h.stage, summary.State); err != nil {
		return err
	}
	h.anchor.Committee, h.state.Committee = h.anchor.Validators, h.anchor.Validators
	if inForce.Text() != s.Chain.Founding.Text() {
		h.anchor.Rules, h.state.Rules = inForce, inForce
	}
	if err := h.state.Check(next); err != nil {
		return retryablef("the validators' attestation of height %d contradicts the next header: %v", height, err.Error())
	}
	// The epoch's first block carries on the attendance in the block before it.
	if h.anchor.Started() && h.anchor.Height < h.base {
		block, err := s.block(ctx, h.anchor.Height, h.anchor.BlockID)
		if err != nil {
			return err
		}
		if err := h.stage.Block(block, nil, nil); err != nil {
			return err
		}
	}
	s.Logger.Info("fetching the blocks before a snapshot", "from", h.base, "to", height, "epoch", h.state.Epoch)
	if err := s.backfill(ctx, h, next); err != nil {
		return err
	}
	s.ready = h
	return nil
}

// stageState fetches the sets that a vouched state names.
func (s *syncer) stageState(ctx context.Context, stage *store.Stage, attested *pb.CanonicalState) (*ledger.State, error) {
	var id cmtproto.BlockID
	var params cmtproto.ConsensusParams
	if err := errors.Join(id.Unmarshal(attested.BlockId), params.Unmarshal(attested.Params)); err != nil {
		return nil, retryable{err}
	}
	blockID, err := types.BlockIDFromProto(&id)
	if err != nil {
		return nil, retryable{err}
	}
	var sets [3]*ledger.Set
	for i, hash := range [][]byte{attested.LastHash, attested.ValidatorsHash, attested.NextHash} {
		height := max(attested.Height+int64(i), s.Chain.InitialHeight)
		vals, err := s.validators(ctx, height, hash)
		if err != nil {
			return nil, err
		}
		if sets[i], err = stage.Validators(height, vals); err != nil {
			return nil, err
		}
	}
	return &ledger.State{
		ChainID:       s.Chain.ID,
		InitialHeight: s.Chain.InitialHeight,
		Height:        attested.Height,
		BlockID:       *blockID,
		Time:          time.Unix(attested.UnixSeconds, attested.Nanos).UTC(),
		AppHash:       attested.AppHash,
		ResultsHash:   attested.ResultsHash,
		AppVersion:    attested.AppVersion,
		Last:          sets[0],
		Validators:    sets[1],
		Next:          sets[2],
		Params:        types.ConsensusParams{}.Update(&params),
		ParamsAt:      attested.Height,
		Epoch:         attested.Epoch,
		EpochStart:    attested.EpochStart,
	}, nil
}

func (s *syncer) validators(ctx context.Context, height int64, hash []byte) (*types.ValidatorSet, error) {
	item := pb.Item{Kind: pb.Item_VALIDATORS, Height: height}
	vals, _, err := request[*types.ValidatorSet]{item, smallItem, anyPeer, func(data []byte) (*types.ValidatorSet, error) {
		var message cmtproto.ValidatorSet
		if err := exchange.Decode(data, ledger.MaxValidators+2, &message); err != nil {
			return nil, err
		}
		vals, err := decodeValidators(&message)
		if err == nil && !bytes.Equal(vals.Hash(), hash) {
			err = errors.New("they do not match their hash")
		}
		return vals, err
	}}.get(ctx, s)
	return vals, err
}

func (s *syncer) block(ctx context.Context, height int64, id types.BlockID) (*ledger.Block, error) {
	item, limit := pb.Item{Kind: pb.Item_BLOCK, Height: height}, int64(id.PartSetHeader.Total)*int64(types.BlockPartSizeBytes)
	block, _, err := request[*ledger.Block]{item, limit, anyPeer, func(data []byte) (*ledger.Block, error) {
		return ledger.Decode(id, data)
	}}.get(ctx, s)
	if err != nil || !ledger.ChangesRules(&block.Header) {
		return block, err
	}
	item.Kind = pb.Item_RULES
	block, _, err = request[*ledger.Block]{item, rules.MaxTextBytes, anyPeer, func(text []byte) (*ledger.Block, error) {
		return block, block.SetRules(text)
	}}.get(ctx, s)
	return block, err
}

// backfill stages the blocks below a verified header. Each is checked against the header after it.
func (s *syncer) backfill(ctx context.Context, h *history, next *types.Header) error {
	for next.Height > h.base {
		headers, err := s.before(ctx, next, h.base)
		if err != nil {
			return err
		}
		group, ctx := errgroup.WithContext(ctx)
		group.SetLimit(backfillers)
		for _, header := range headers {
			above := next
			group.Go(func() error { return s.stageBlock(ctx, h.stage, above) })
			next = header
		}
		if err := group.Wait(); err != nil {
			return err
		}
	}
	return nil
}

func (s *syncer) stageBlock(ctx context.Context, stage *store.Stage, next *types.Header) error {
	height := next.Height - 1
	signed, _, err := s.lightBlock(height, next.LastBlockID.Hash).get(ctx, s)
	if err != nil {
		return err
	}
	block, err := s.block(ctx, height, next.LastBlockID)
	if err != nil {
		return err
	}
	res := &abcitypes.ResponseFinalizeBlock{AppHash: next.AppHash}
	if len(block.Txs) > 0 {
		if res.TxResults, err = s.results(ctx, len(block.Txs), next); err != nil {
			return err
		}
	}
	if _, err := stage.Validators(height, signed.ValidatorSet); err != nil {
		return err
	}
	return stage.Block(block, signed.Commit, res)
}

// results returns the codes, data and gas of the block before a header. Nothing covers logs and events.
func (s *syncer) results(ctx context.Context, count int, next *types.Header) ([]*abcitypes.ExecTxResult, error) {
	item := pb.Item{Kind: pb.Item_RESULTS, Height: next.Height - 1}
	results, _, err := request[[]*abcitypes.ExecTxResult]{item, maxResultsBytes, holding(item.Height), func(data []byte) ([]*abcitypes.ExecTxResult, error) {
		leaves, err := entries(data, count)
		if err != nil {
			return nil, err
		}
		if len(leaves) != count || !bytes.Equal(merkle.HashFromByteSlices(leaves), next.LastResultsHash) {
			return nil, errors.New("they do not match their hash")
		}
		results := make([]*abcitypes.ExecTxResult, count)
		for i, leaf := range leaves {
			results[i] = new(abcitypes.ExecTxResult)
			err = errors.Join(err, results[i].Unmarshal(leaf))
		}
		return results, err
	}}.get(ctx, s)
	return results, err
}
