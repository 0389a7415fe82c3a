package ledger

import (
	"bytes"
	"testing"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/internal/base/rules"
	"github.com/lifefin/lifefin/mempool"
)

func update(seed byte, power int64) abcitypes.ValidatorUpdate {
	return abcitypes.Ed25519ValidatorUpdate(ed25519.GenPrivKeyFromSecret([]byte{seed}).PubKey().Bytes(), power)
}

func genesis(res *abcitypes.ResponseInitChain) (*State, error) {
	return Genesis(&types.GenesisDoc{
		ChainID: "test", InitialHeight: 1, GenesisTime: time.Unix(1, 0), AppHash: []byte("doc"),
		ConsensusParams: types.DefaultConsensusParams(),
	}, 3, res)
}

func TestInitChainOverridesTheGenesis(t *testing.T) {
	_, err := genesis(&abcitypes.ResponseInitChain{})
	require.ErrorContains(t, err, "there are no validators")
	res := &abcitypes.ResponseInitChain{
		Validators: []abcitypes.ValidatorUpdate{update(1, 5)}, AppHash: []byte("app"),
		ConsensusParams: &cmtproto.ConsensusParams{Version: &cmtproto.VersionParams{App: 9}},
	}
	s, err := genesis(res)
	require.NoError(t, err)
	require.Equal(t, []any{"app", uint64(9), int64(5)}, []any{string(s.AppHash), s.AppVersion, s.Validators.TotalVotingPower()})

	res.ConsensusParams.Abci = &cmtproto.ABCIParams{VoteExtensionsEnableHeight: 1}
	_, err = genesis(res)
	require.ErrorContains(t, err, "vote extensions")

	res.ConsensusParams = &cmtproto.ConsensusParams{Validator: &cmtproto.ValidatorParams{PubKeyTypes: []string{"ed25519", "secp256k1"}}}
	_, err = genesis(res)
	require.ErrorContains(t, err, `validator.pub_key_types allows "secp256k1"`)
}

func TestDriftAddsUpAgainstTheCommittee(t *testing.T) {
	s, err := genesis(&abcitypes.ResponseInitChain{Validators: []abcitypes.ValidatorUpdate{update(1, 100), update(2, 100)}})
	require.NoError(t, err)
	var starts []int64
	for _, updates := range [][]abcitypes.ValidatorUpdate{
		{update(1, 102)}, {update(2, 98)}, {update(2, 97)}, nil, // 2.5% from height 5 on
		{update(1, 0), update(3, 102)}, nil, // another member from height 7 on
		nil, nil,
	} {
		block := s.NewBlock(Draft{})
		s, err = s.After(block, &abcitypes.ResponseFinalizeBlock{ValidatorUpdates: updates}, rules.Blocks{EpochLength: 8, MaxPowerDriftPercent: 2})
		require.NoError(t, err)
		starts = append(starts, s.EpochStart)
	}
	require.Equal(t, []int64{1, 1, 1, 5, 5, 7, 7, 9}, starts)
}

func TestDecodeTakesOnlyTheBlockWithThatID(t *testing.T) {
	s, err := genesis(&abcitypes.ResponseInitChain{Validators: []abcitypes.ValidatorUpdate{update(1, 1)}})
	require.NoError(t, err)
	tx := bytes.Repeat([]byte{7}, 200_000)
	block := s.NewBlock(Draft{Time: s.Time, Proposer: s.Validators.Validators[0].Address, Txs: types.Txs{tx}, Hashes: []mempool.Hash{mempool.Sum(tx)}})
	require.NoError(t, block.Seal())
	decoded, err := Decode(block.ID, block.Encoded)
	require.NoError(t, err)
	require.NoError(t, decoded.ValidateBasic())
	require.Equal(t, block.Hashes, decoded.Hashes)
	require.NoError(t, s.Check(&decoded.Header))

	decoded.NextValidatorsHash = nil
	require.ErrorContains(t, s.Check(&decoded.Header), "next_validators_hash")
	block.Encoded[100_000]++
	_, err = Decode(block.ID, block.Encoded)
	require.ErrorContains(t, err, "do not match")
}

// What a node spares beyond the window must not change which transactions its blocks leave out.
func TestRepeatsDependOnlyOnTheWindow(t *testing.T) {
	ok, failed := mempool.Sum([]byte("ok")), mempool.Sum([]byte("failed"))
	for _, spare := range []int{0, 10} {
		r := NewRecent(3, spare)
		r.Add(1, []mempool.Hash{failed, ok}, []*abcitypes.ExecTxResult{{Code: 1}, {}})
		for height := int64(2); height < 8; height++ {
			require.Equal(t, height <= 4, r.Repeats(ok, height), "height %d", height)
			require.False(t, r.Repeats(failed, height))
			r.Add(height, nil, nil)
		}
		_, remembered := r.Find(ok)
		require.Equal(t, spare > 0, remembered)
	}
}
