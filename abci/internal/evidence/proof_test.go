package evidence

import (
	"bytes"
	"testing"
	"time"

	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

func FuzzProof(f *testing.F) {
	key := ed25519.GenPrivKeyFromSecret([]byte{1})
	vote := func(fill byte) *types.Vote {
		hash := bytes.Repeat([]byte{fill}, 32)
		v := &types.Vote{
			Type: cmtproto.PrecommitType, Height: 7, Timestamp: time.Unix(1, 0), ValidatorAddress: key.PubKey().Address(),
			BlockID: types.BlockID{Hash: hash, PartSetHeader: types.PartSetHeader{Total: 1, Hash: hash}},
		}
		var err error
		v.Signature, err = key.Sign(types.VoteSignBytes("test", v.ToProto()))
		require.NoError(f, err)
		return v
	}
	seed, err := NewProof(key.PubKey().Bytes(),
		&types.DuplicateVoteEvidence{VoteA: vote(1), VoteB: vote(2), TotalVotingPower: 4, ValidatorPower: 1, Timestamp: time.Unix(2, 0)})
	require.NoError(f, err)
	require.NoError(f, seed.VerifySignatures("test"))
	f.Add(seed.Encoded)
	f.Add(seed.Encoded[:ed25519.PubKeySize+1])
	f.Fuzz(func(t *testing.T, data []byte) {
		proof, err := Decode(data)
		if err != nil {
			return
		}
		require.Equal(t, data, proof.Encoded)
		require.Len(t, proof.Bytes(), proof.Length())
		require.False(t, proof.VoteA.BlockID.Equals(proof.VoteB.BlockID))
		if proof.VerifySignatures("test") == nil {
			require.Equal(t, seed.Offence(), proof.Offence(), "nothing else was signed")
		}
	})
}
