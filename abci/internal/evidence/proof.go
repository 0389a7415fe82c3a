// Package evidence checks proofs that a validator signed two blocks, and holds them until one is in a
// block. It does no I/O.
package evidence

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
)

// MaxBytes bounds an encoded proof.
const MaxBytes = 512

// Offence is what the app is told of once, however many pairs of votes prove it.
type Offence struct {
	Validator string
	Height    int64
}

// OffenceOf names the offence in evidence that has passed ValidateBasic.
func OffenceOf(ev *types.DuplicateVoteEvidence) Offence {
	return Offence{Validator: string(ev.VoteA.ValidatorAddress), Height: ev.VoteA.Height}
}

// Proof is well-formed evidence with the offender's key, so that its signatures can be checked by a node
// that no longer has the validators of that height. It never changes.
type Proof struct {
	*types.DuplicateVoteEvidence
	// Encoded is the key, and then the evidence as CometBFT encodes it.
	Encoded []byte
}

// NewProof copies evidence, leaving out the vote extensions, which its signatures do not cover.
func NewProof(key []byte, ev *types.DuplicateVoteEvidence) (*Proof, error) {
	message := ev.ToProto()
	for _, vote := range []*cmtproto.Vote{message.VoteA, message.VoteB} {
		if vote != nil {
			vote.Extension, vote.ExtensionSignature = nil, nil
		}
	}
	encoded, err := message.Marshal()
	if err != nil {
		return nil, err
	}
	return Decode(slices.Concat(key, encoded))
}

// Decode parses a proof, which may come from a liar. It keeps no reference to data.
func Decode(data []byte) (*Proof, error) {
	if len(data) <= ed25519.PubKeySize || len(data) > MaxBytes {
		return nil, fmt.Errorf("it cannot be %d bytes long", len(data))
	}
	var message cmtproto.DuplicateVoteEvidence
	if err := message.Unmarshal(data[ed25519.PubKeySize:]); err != nil {
		return nil, err
	}
	ev, err := types.DuplicateVoteEvidenceFromProto(&message)
	if err != nil {
		return nil, err
	}
	// Its size in a block is counted from these bytes, so they must be the ones that the block has.
	if again, err := ev.ToProto().Marshal(); err != nil || !bytes.Equal(again, data[ed25519.PubKeySize:]) {
		return nil, errors.New("its encoding is not canonical")
	}
	switch a, b := ev.VoteA, ev.VoteB; {
	case a.Height != b.Height || a.Round != b.Round || a.Type != b.Type:
		return nil, errors.New("the votes differ in height, round or type")
	case !bytes.Equal(a.ValidatorAddress, b.ValidatorAddress):
		return nil, errors.New("the votes are of two validators")
	}
	return &Proof{DuplicateVoteEvidence: ev, Encoded: bytes.Clone(data)}, nil
}

// Offence names what the proof is of.
func (p *Proof) Offence() Offence { return OffenceOf(p.DuplicateVoteEvidence) }

// Length is that of the evidence without the key.
func (p *Proof) Length() int { return len(p.Encoded) - ed25519.PubKeySize }

// VerifySignatures checks all that needs no knowledge of the chain's history.
func (p *Proof) VerifySignatures(chainID string) error {
	key := ed25519.PubKey(p.Encoded[:ed25519.PubKeySize])
	if !bytes.Equal(key.Address(), p.VoteA.ValidatorAddress) {
		return errors.New("the key is not the validator's")
	}
	for _, vote := range []*types.Vote{p.VoteA, p.VoteB} {
		if !key.VerifySignature(types.VoteSignBytes(chainID, vote.ToProto()), vote.Signature) {
			return fmt.Errorf("the signature on the vote for block %v is wrong", vote.BlockID.Hash)
		}
	}
	return nil
}
