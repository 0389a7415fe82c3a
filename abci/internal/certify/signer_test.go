package certify

import (
	"bytes"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cometbft/cometbft/privval"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

func TestTheSigningStateIsPrivvalsAndOneSector(t *testing.T) {
	keyPath, statePath := filepath.Join(t.TempDir(), "key"), filepath.Join(t.TempDir(), "state")
	signer, chainID := privval.NewFilePV(key(1), keyPath, statePath), strings.Repeat("c", types.MaxChainIDLen)
	signer.Save()
	precommit := func(height int64, block byte) *cmtproto.Vote {
		hash := bytes.Repeat([]byte{block}, 32)
		return &cmtproto.Vote{
			Type: cmtproto.PrecommitType, Height: height, Round: 1, Timestamp: time.Now(),
			BlockID: cmtproto.BlockID{Hash: hash, PartSetHeader: cmtproto.PartSetHeader{Total: 1600, Hash: hash}},
		}
	}
	var first os.FileInfo
	for _, height := range []int64{1, 2, math.MaxInt64} {
		vote := precommit(height, 1)
		require.NoError(t, signVote(signer, statePath, chainID, vote))
		require.True(t, signer.Key.PubKey.VerifySignature(types.VoteSignBytes(chainID, vote), vote.Signature))
		info, err := os.Stat(statePath)
		require.NoError(t, err)
		if first == nil {
			first = info
		}
		require.EqualValues(t, sectorBytes, info.Size())
		require.True(t, os.SameFile(first, info))

		for _, s := range []*privval.FilePV{signer, privval.LoadFilePV(keyPath, statePath)} {
			require.ErrorContains(t, signVote(s, statePath, chainID, precommit(height, 2)), "conflicting data")
			require.ErrorContains(t, signVote(s, statePath, chainID, precommit(height-1, 1)), "height regression")
			again := precommit(height, 1)
			require.NoError(t, signVote(s, statePath, chainID, again))
			require.Equal(t, vote.Signature, again.Signature)
		}
	}

	unsaved := precommit(1, 1)
	err := signVote(privval.NewFilePV(key(1), "", ""), filepath.Join(keyPath, "state"), chainID, unsaved)
	require.ErrorIs(t, err, errSignerFailed)
	require.Empty(t, unsaved.Signature)
}
