package store

import (
	"fmt"
	"sync"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	"github.com/syndtr/goleveldb/leveldb"

	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/pb"
)

// SaveState writes the state after a block with the app's response, which is nil for the genesis.
func (s *Store) SaveState(state *ledger.State, res *abcitypes.ResponseFinalizeBlock) (Ticket, error) {
	w := &writer{}
	var results []byte
	if res != nil {
		results = w.encode(res)
		s.results.add(state.Height, res, len(results))
	}
	w.batch = leveldb.MakeBatch(len(results) + 1<<10)
	if res != nil {
		w.batch.Put(key(state.Height, kindResults), results)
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
		w.put(state.Height, kindParams, &params)
	}
	return s.write(w)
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
	id, err := decodeBlockID(record.BlockId)
	if err != nil {
		return nil, damaged(height, err)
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
		ParamsAt:      record.ParamsAt,
		Epoch:         record.Epoch,
		EpochStart:    record.EpochStart,
		Committee:     sets[record.CommitteeAt],
	}, nil
}

// Validators reads the set that certifies a height, up to two past the last executed one.
func (s *Store) Validators(height int64) (*ledger.Set, error) {
	var record pb.State
	if err := s.load(max(height-2, s.id.InitialHeight-1), kindState, &record); err != nil {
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
		return nil, damaged(at, err)
	}
	return ledger.NewSet(vals, at), nil
}

// Results reads the app's response to a block. It is shared, and must not be changed.
func (s *Store) Results(height int64) (*abcitypes.ResponseFinalizeBlock, error) {
	if res := s.results.get(height); res != nil {
		return res, nil
	}
	res := new(abcitypes.ResponseFinalizeBlock)
	if err := s.load(height, kindResults, res); err != nil {
		return nil, err
	}
	s.results.add(height, res, res.Size())
	return res, nil
}

// The cache keeps the last two responses that it was given, and more within these bounds.
const (
	cachedResults     = 64
	cachedResultBytes = 8 << 20
)

// resultsCache spares each of a block's waiting clients from decoding the results of all the others.
type resultsCache struct {
	mu      sync.Mutex
	entries []cachedResult
	bytes   int
}

type cachedResult struct {
	height int64
	res    *abcitypes.ResponseFinalizeBlock
	bytes  int
}

func (c *resultsCache) get(height int64) *abcitypes.ResponseFinalizeBlock {
	c.mu.Lock()
	defer c.mu.Unlock()
	for i := len(c.entries) - 1; i >= 0; i-- {
		if c.entries[i].height == height {
			return c.entries[i].res
		}
	}
	return nil
}

func (c *resultsCache) add(height int64, res *abcitypes.ResponseFinalizeBlock, bytes int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.entries = append(c.entries, cachedResult{height, res, bytes})
	c.bytes += bytes
	for len(c.entries) > cachedResults || (len(c.entries) > 2 && c.bytes > cachedResultBytes) {
		c.bytes -= c.entries[0].bytes
		c.entries[0] = cachedResult{}
		c.entries = c.entries[1:]
	}
}
