package blocksync

import (
	"testing"
	"time"

	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/pb"
)

func FuzzPieces(f *testing.F) {
	key := ed25519.GenPrivKeyFromSecret([]byte("fuzz"))
	set := ledger.NewSet(types.NewValidatorSet([]*types.Validator{types.NewValidator(key.PubKey(), 10)}), 0)
	header := &types.Header{ChainID: "c", Height: 1, ValidatorsHash: set.Hash(), ProposerAddress: key.PubKey().Address()}
	header.Version.Block = 11
	id := types.BlockID{Hash: header.Hash(), PartSetHeader: types.PartSetHeader{Total: 1, Hash: set.Hash()}}
	commit := &types.Commit{Height: 1, BlockID: id, Signatures: []types.CommitSig{
		{BlockIDFlag: types.BlockIDFlagCommit, ValidatorAddress: key.PubKey().Address(), Timestamp: time.Unix(1, 0)},
	}}
	piece := &pb.Piece{Height: 1, Length: 100}
	var err error
	commit.Signatures[0].Signature, err = key.Sign(commit.VoteSignBytes("c", 0))
	require.NoError(f, err)
	piece.Certificate, err = commit.ToProto().Marshal()
	require.NoError(f, err)
	piece.Header, err = header.ToProto().Marshal()
	require.NoError(f, err)
	require.NoError(f, (&download{Piece: *piece}).verify("c", set))
	for _, piece.Data = range [][]byte{nil, make([]byte, 100)} {
		seed, err := (&pb.Pieces{Pieces: []*pb.Piece{piece}}).Marshal()
		require.NoError(f, err)
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, answer []byte) {
		pieces, _ := decodePieces(answer)
		require.LessOrEqual(t, len(pieces), maxPieces)
		for _, piece := range pieces {
			if d := (&download{Piece: *piece}); d.verify("c", set) == nil {
				require.Equal(t, id, d.certificate.BlockID, "only one block is signed")
				require.Equal(t, id.Hash, d.header.Hash())
				require.Nil(t, d.block, "no bytes have that hash")
			}
		}
	})
}
