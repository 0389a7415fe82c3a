package store

import (
	"context"
	"fmt"
	"testing"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
	"github.com/syndtr/goleveldb/leveldb/util"

	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/mempool"
)

// grow stores a chain with one transaction in each block, and a change of power at every hundredth.
func grow(t *testing.T, s *Store, length int64) {
	key := ed25519.GenPrivKeyFromSecret(nil).PubKey()
	genesis := &types.GenesisDoc{ChainID: "test", GenesisTime: time.Unix(1e9, 0), Validators: []types.GenesisValidator{{PubKey: key, Power: 1}}}
	require.NoError(t, genesis.ValidateAndComplete())
	state, err := ledger.Genesis(genesis, 0, &abcitypes.ResponseInitChain{})
	require.NoError(t, err)
	_, err = s.SaveState(state, nil)
	require.NoError(t, err)
	for height := int64(1); height <= length; height++ {
		tx := fmt.Append(nil, height)
		block := state.NewBlock(ledger.Draft{
			Time: state.Time.Add(time.Second), Proposer: key.Address(), Attendance: []types.CommitSig{types.NewCommitSigAbsent()},
			Txs: types.Txs{tx}, Hashes: []mempool.Hash{mempool.Sum(tx)},
		})
		require.NoError(t, block.Seal())
		res := &abcitypes.ResponseFinalizeBlock{TxResults: []*abcitypes.ExecTxResult{{}}}
		if height%100 == 0 {
			res.ValidatorUpdates = append(res.ValidatorUpdates, abcitypes.Ed25519ValidatorUpdate(key.Bytes(), height))
		}
		state, err = state.After(block, res, ledger.EpochRules{Length: 1000})
		require.NoError(t, err)
		_, err = s.SaveBlock(block, &types.Commit{Height: height})
		require.NoError(t, err)
		_, err = s.SaveState(state, res)
		require.NoError(t, err)
		require.NoError(t, s.Index(height, block.Hashes, res.TxResults))
	}
}

func countKeys(d *db, keys *util.Range) (count int) {
	it := d.NewIterator(keys, nil)
	defer it.Release()
	for it.Next() {
		count++
	}
	return count
}

func TestPruningThatIsCutShortIsFinishedLater(t *testing.T) {
	const tip, floor, base = 900, 650, 800
	dir, id := t.TempDir(), Identity{ChainID: "test", InitialHeight: 1}
	s, err := Open(dir, id)
	require.NoError(t, err)
	reopen := func() {
		require.NoError(t, s.Close())
		s, err = Open(dir, id)
		require.NoError(t, err)
	}
	defer func() { require.NoError(t, s.Close()) }()
	grow(t, s, tip)

	ended, cancel := context.WithCancel(t.Context())
	cancel()
	require.ErrorIs(t, s.Pruner().Prune(ended, 300, 700, tip), context.Canceled)
	reopen()
	require.EqualValues(t, 700, s.Base())
	_, err = s.Block(699)
	require.NoError(t, err, "the pruning was not cut short")
	_, found, err := s.Find(mempool.Sum([]byte("699")), true)
	require.NoError(t, err)
	require.False(t, found)

	pruner := s.Pruner()
	require.NoError(t, pruner.Prune(t.Context(), 450, 750, tip))
	require.NoError(t, pruner.Prune(t.Context(), floor, base, tip))
	reopen()
	tips, err := s.Tips()
	require.NoError(t, err)
	require.Equal(t, Tips{tip, tip, tip}, tips)
	// Only the genesis parameters and the set of height 600 are left from before.
	require.Equal(t, 2, countKeys(s.blocks, &util.Range{Start: key(0, 0), Limit: key(floor-2, 0)}))
	require.Equal(t, tip-base+1, countKeys(s.index, util.BytesPrefix([]byte{prefixSuccess})))
	for height := int64(floor); height <= tip; height++ {
		_, err := s.State(height)
		require.NoError(t, err)
		set, err := s.Validators(height)
		require.NoError(t, err)
		meta, err := s.Meta(height)
		require.NoError(t, err)
		require.EqualValues(t, meta.Header.ValidatorsHash, set.Sum)
		_, err = s.Block(height)
		require.Equal(t, height >= base, err == nil, "block %d: %v", height, err)
	}
}

func TestStagedHeightsDoNotOutlastARestart(t *testing.T) {
	dir, id := t.TempDir(), Identity{ChainID: "test", InitialHeight: 1}
	s, err := Open(dir, id)
	require.NoError(t, err)
	_, err = s.Stage(1)
	require.NoError(t, err)
	grow(t, s, 5)
	require.NoError(t, s.Close())

	s, err = Open(dir, id)
	require.NoError(t, err)
	require.Equal(t, 1, countKeys(s.blocks, nil), "only the identity")
	require.NoError(t, s.Close())
}
