package store

import (
	"fmt"
	"slices"
	"sync"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/pb"
	"github.com/lifefin/lifefin/internal/base/rules"
)

var resultBuffers = sync.Pool{New: func() any { return new([]byte) }}

// SaveState writes the state after a block with the app's response, which is nil for the genesis.
func (s *Store) SaveState(state *ledger.State, res *abcitypes.ResponseFinalizeBlock) (Ticket, error) {
	return s.SaveEncodedState(state, res, nil)
}

// SaveEncodedState is [Store.SaveState] with the response's encoding, unless that is nil.
func (s *Store) SaveEncodedState(state *ledger.State, res *abcitypes.ResponseFinalizeBlock, encoded []byte) (Ticket, error) {
	w, size := new(writer), len(encoded)
	if encoded != nil {
		w.putBytes(key(state.Height, kindResults), encoded)
	} else if res != nil {
		buffer := resultBuffers.Get().(*[]byte)
		defer resultBuffers.Put(buffer)
		size = res.Size()
		*buffer = slices.Grow((*buffer)[:0], size)[:size]
		_, w.err = res.MarshalToSizedBuffer(*buffer)
		w.putBytes(key(state.Height, kindResults), *buffer)
	}
	id := state.BlockID.ToProto()
	w.put(state.Height, kindState, &pb.State{
		BlockId:      w.encode(&id),
		UnixSeconds:  state.Time.Unix(),
		Nanos:        int64(state.Time.Nanosecond()),
		AppHash:      state.AppHash,
		ResultsHash:  state.ResultsHash,
		AppVersion:   state.AppVersion,
		Epoch:        state.Epoch,
		EpochStart:   state.EpochStart,
		LastAt:       state.Last.At,
		ValidatorsAt: state.Validators.At,
		NextAt:       state.Next.At,
		CommitteeAt:  state.Committee.At,
		ParamsAt:     state.ParamsAt,
	})
	if state.Next.At == state.Height {
		vals, err := state.Next.ToProto()
		if err != nil {
			return 0, err
		}
		w.put(state.Height, kindValidators, vals)
	}
	if state.ParamsAt == state.Height {
		params := state.Params.ToProto()
		record := w.encode(&params)
		if state.Rules != nil {
			record = append(record, w.encode(&pb.Rules{Text: []byte(state.Rules.Text())})...)
		}
		w.putBytes(key(state.Height, kindParams), record)
	}
	ticket, err := s.write(w)
	if err == nil && res != nil {
		s.results.add(state.Height, res, size)
	}
	return ticket, err
}

// State reads the state after an executed height, or the genesis state for the one before the first.
func (s *Store) State(height int64) (*ledger.State, error) {
	var record pb.State
	if err := s.load(height, kindState, &record); err != nil {
		return nil, err
	}
	if len(record.BlockId) == 0 {
		return nil, fmt.Errorf("state sync has fetched only the validators of state %d: %w", height, ErrNotFound)
	}
	var params cmtproto.ConsensusParams
	if err := s.load(record.ParamsAt, kindParams, &params); err != nil {
		return nil, err
	}
	set, err := s.rules(record.ParamsAt)
	if err != nil {
		return nil, err
	}
	id, err := decodeBlockID(record.BlockId)
	if err != nil {
		return nil, s.damaged(height, err)
	}
	sets := map[int64]*ledger.Set{}
	for _, at := range []int64{record.LastAt, record.ValidatorsAt, record.NextAt, record.CommitteeAt} {
		if sets[at] == nil {
			if sets[at], err = s.set(at); err != nil {
				return nil, err
			}
		}
	}
	return &ledger.State{
		ChainID:       s.id.ChainID,
		InitialHeight: s.id.InitialHeight,
		Height:        height,
		BlockID:       id,
		Time:          time.Unix(record.UnixSeconds, record.Nanos).UTC(),
		AppHash:       record.AppHash,
		ResultsHash:   record.ResultsHash,
		AppVersion:    record.AppVersion,
		Last:          sets[record.LastAt],
		Validators:    sets[record.ValidatorsAt],
		Next:          sets[record.NextAt],
		Params:        types.ConsensusParams{}.Update(&params),
		Rules:         set,
		ParamsAt:      record.ParamsAt,
		Epoch:         record.Epoch,
		EpochStart:    record.EpochStart,
		Committee:     sets[record.CommitteeAt],
	}, nil
}

// rules reads those that are stored with a height's parameters, or nil.
func (s *Store) rules(at int64) (*rules.Set, error) {
	var record pb.Rules
	if err := s.load(at, kindParams, &record); err != nil || len(record.Text) == 0 {
		return nil, err
	}
	set, err := rules.Parse(string(record.Text))
	if err != nil {
		return nil, s.damaged(at, err)
	}
	return set, nil
}

// Validators reads the set that certifies a height, up to two past the last executed one.
func (s *Store) Validators(height int64) (*ledger.Set, error) {
	var record pb.State
	if err := s.load(s.setAt(height), kindState, &record); err != nil {
		return nil, err
	}
	return s.set(record.NextAt)
}

func (s *Store) set(at int64) (*ledger.Set, error) {
	var message cmtproto.ValidatorSet
	if err := s.load(at, kindValidators, &message); err != nil {
		return nil, err
	}
	vals, err := types.ValidatorSetFromProto(&message)
	if err != nil {
		return nil, s.damaged(at, err)
	}
	return ledger.NewSet(vals, at), nil
}

// Results reads the app's response to a block. It is shared, and must not be changed.
func (s *Store) Results(height int64) (*abcitypes.ResponseFinalizeBlock, error) {
	if res, ok := s.results.get(height); ok && height >= s.Base() {
		return res, nil
	}
	res := new(abcitypes.ResponseFinalizeBlock)
	if err := s.load(height, kindResults, res); err != nil {
		return nil, err
	}
	s.results.add(height, res, res.Size())
	return res, nil
}
