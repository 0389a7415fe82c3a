package cut

import (
	"bytes"
	"testing"

	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/abci/internal/evidence"
	"github.com/lifefin/lifefin/consensus"
)

func proof(t *testing.T, height int64, fill byte, spoil func(*types.DuplicateVoteEvidence)) *evidence.Proof {
	key := ed25519.GenPrivKeyFromSecret([]byte("offender"))
	vote := func(fill byte) *types.Vote {
		hash := bytes.Repeat([]byte{fill}, 32)
		v := &types.Vote{
			Type: cmtproto.PrecommitType, Height: height, Timestamp: start, ValidatorAddress: key.PubKey().Address(),
			BlockID: types.BlockID{Hash: hash, PartSetHeader: types.PartSetHeader{Total: 1, Hash: hash}},
		}
		var err error
		v.Signature, err = key.Sign(types.VoteSignBytes("test", v.ToProto()))
		require.NoError(t, err)
		return v
	}
	ev := &types.DuplicateVoteEvidence{VoteA: vote(fill), VoteB: vote(fill + 1), ValidatorPower: 1, TotalVotingPower: 4, Timestamp: start}
	if spoil != nil {
		spoil(ev)
	}
	p, err := evidence.NewProof(key.PubKey().Bytes(), ev)
	require.NoError(t, err)
	return p
}

func carrying(author int, proofs ...*evidence.Proof) consensus.Vertex {
	var p Payload
	for _, proof := range proofs {
		p.Evidence = append(p.Evidence, proof.Encoded)
	}
	return consensus.Vertex{Author: author, Payload: p.Encode()}
}

func evidenceScript() *script {
	config := testConfig()
	config.ChainID, config.EvidenceBytes, config.MaxLag = "test", 500, 64
	return &script{Cutter: New(config)}
}

func TestEvidenceNeedsACorrectCarrierAndIsCutOnce(t *testing.T) {
	s := evidenceScript()
	forged := proof(t, 1, 0, func(ev *types.DuplicateVoteEvidence) { ev.VoteA.Signature[0]++ })
	inflated := proof(t, 2, 0, func(ev *types.DuplicateVoteEvidence) { ev.ValidatorPower = 3 })
	require.Nil(t, s.commit(0, carrying(3, forged, inflated), carrying(3, forged, proof(t, 1, 2, nil))), "a liar counts once")
	require.Nil(t, s.commit(0, carrying(0, proof(t, 2, 0, nil))), "another power is another claim")

	good := proof(t, 1, 4, nil)
	require.Equal(t, []*evidence.Proof{good}, s.commit(0, carrying(0, good)).Evidence, "the liar's forged copy is passed over")
	require.Nil(t, s.commit(0, carrying(1, good), carrying(2, proof(t, 1, 6, nil)), carrying(3, good)))
}

func TestEvidenceKeepsToTheLimitsOfABlock(t *testing.T) {
	s := evidenceScript()
	first, second := proof(t, 1, 0, nil), proof(t, 2, 0, nil)
	data := types.EvidenceData{Evidence: types.EvidenceList{first.DuplicateVoteEvidence}}
	require.Equal(t, data.ByteSize(), EvidenceBytes(first))

	large := string(make([]byte, 900))
	b := s.commit(0, vertex(2, 0, 1, large), carrying(0, first, second), carrying(1, first, second))
	require.Equal(t, []*evidence.Proof{first}, b.Evidence)
	require.Empty(t, texts(b))
	require.Equal(t, []*evidence.Proof{second}, s.commit(0).Evidence)
	require.Equal(t, []string{large}, texts(s.commit(0)))
}

func TestALiarsEvidenceIsBounded(t *testing.T) {
	s := evidenceScript()
	good := proof(t, 1, 0, nil)
	s.commit(0, carrying(0, good))
	for height := range int64(3 * maxClaims) {
		require.Nil(t, s.commit(0, carrying(3, proof(t, height+2, 0, nil))))
	}
	require.Len(t, s.docket.carriages, maxClaims+1)
	require.Equal(t, []*evidence.Proof{good}, s.commit(0, carrying(1, good)).Evidence)

	_, err := Decode(Payload{Evidence: make([][]byte, MaxEvidence+1)}.Encode())
	require.ErrorIs(t, err, errMalformed)
}
