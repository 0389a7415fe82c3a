package store

import (
	"fmt"
	"testing"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/mempool"
)

func TestIndexFindsEntriesWhereverTheyWait(t *testing.T) {
	const every = 8
	dir, _ := fast(t)
	s, err := open(dir, id, tiny, quiet)
	require.NoError(t, err)
	hash := func(height int64) mempool.Hash { return mempool.Sum(fmt.Append(nil, height)) }
	requirePlace := func(hash mempool.Hash, succeeded bool, want ledger.Place) {
		t.Helper()
		place, found, err := s.Find(hash, succeeded)
		require.NoError(t, err)
		require.True(t, found)
		require.Equal(t, want, place)
	}
	// Each block has a success of its own, and repeats the first block's as a failure.
	const last = 20*every + 5
	check := func(tip int64) {
		t.Helper()
		for height := tip; height >= 1; height -= every - 1 {
			requirePlace(hash(height), true, ledger.Place{Height: height})
		}
		requirePlace(hash(1), true, ledger.Place{Height: 1})
		requirePlace(hash(1), false, ledger.Place{Height: tip, Index: 1})
	}
	chain := newChain(t)
	for height := int64(1); height <= last; height++ {
		require.NoError(t, chain.save(s, height))
		require.NoError(t, s.Index(height, []mempool.Hash{hash(height), hash(1)}, []*abcitypes.ExecTxResult{{}, {Code: 1}}))
		check(height)
	}
	require.NoError(t, s.Close())

	s, err = open(dir, id, tiny, quiet)
	require.NoError(t, err)
	check(last)
	indexed, err := s.Indexed()
	require.NoError(t, err)
	require.EqualValues(t, last, indexed)
	require.NoError(t, s.Close())
}
