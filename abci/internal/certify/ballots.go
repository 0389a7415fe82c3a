package certify

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/cometbft/cometbft/crypto"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/consensus"
)

const (
	// maxAhead bounds the heights for which precommits are kept. Later ones are fetched as certificates.
	maxAhead = 256
	// maxPacketBytes bounds a precommit together with its header.
	maxPacketBytes = 1023
)

var errNotNeeded = errors.New("the precommit is not needed")

// ballot is a verified precommit. The header came with it and is unchecked.
type ballot struct {
	id     types.BlockID
	sig    types.CommitSig
	header []byte
}

// encode sends the header along, only so that a node that disagrees can say in what.
func encode(vote *cmtproto.Vote, header *types.Header) (packet consensus.Packet, err error) {
	if packet.Head, err = vote.Marshal(); err != nil {
		return packet, err
	}
	if message := header.ToProto(); len(packet.Head)+message.Size() <= maxPacketBytes {
		packet.Body, err = message.Marshal()
	}
	return packet, err
}

func (c *Certifier) receive(_ consensus.Peer, packet consensus.Packet) error {
	if len(packet.Head)+len(packet.Body) > maxPacketBytes {
		return errors.New("the precommit is too large")
	}
	var vote cmtproto.Vote
	if err := vote.Unmarshal(packet.Head); err != nil {
		return fmt.Errorf("malformed precommit: %w", err)
	}
	id, err := types.BlockIDFromProto(&vote.BlockID)
	if err != nil || !id.IsComplete() || vote.Type != cmtproto.PrecommitType || vote.Round != 0 {
		return errors.New("not a round-0 precommit for a block")
	}
	key := c.wanted(&vote)
	if key == nil {
		return errNotNeeded
	}
	if !key.VerifySignature(types.VoteSignBytes(c.ChainID, &vote), vote.Signature) {
		return errors.New("the precommit's signature is wrong")
	}
	c.count(&vote, *id, bytes.Clone(packet.Body))
	return nil
}

// wanted returns the signer's key, unless the vote could make no difference.
func (c *Certifier) wanted(vote *cmtproto.Vote) crypto.PubKey {
	c.mu.Lock()
	defer c.mu.Unlock()
	if vote.Height <= c.height || vote.Height > c.height+maxAhead {
		return nil
	}
	if _, ok := c.ballots[vote.Height][string(vote.ValidatorAddress)]; ok {
		return nil
	}
	for _, set := range c.sets {
		if _, v := set.GetByAddressMut(vote.ValidatorAddress); v != nil {
			return v.PubKey
		}
	}
	return nil
}

// count keeps a validator's first precommit for a height.
func (c *Certifier) count(vote *cmtproto.Vote, id types.BlockID, header []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	address := string(vote.ValidatorAddress)
	if _, ok := c.ballots[vote.Height][address]; ok || vote.Height <= c.height {
		return
	}
	if c.ballots[vote.Height] == nil {
		c.ballots[vote.Height] = map[string]ballot{}
	}
	c.ballots[vote.Height][address] = ballot{id: id, header: header, sig: types.CommitSig{
		BlockIDFlag:      types.BlockIDFlagCommit,
		ValidatorAddress: vote.ValidatorAddress,
		Timestamp:        vote.Timestamp,
		Signature:        vote.Signature,
	}}
	if vote.Height == c.height+1 {
		c.advance()
	}
}

// tally returns the block's certificate, nil if it may yet get one, or a divergence if it cannot:
// a third of the power has then signed other blocks, whether or not they agree with each other.
func tally(block Block, ballots map[string]ballot) (*types.Commit, error) {
	total := block.Validators.TotalVotingPower()
	quorum := total*2/3 + 1
	var agree, disagree int64
	for _, v := range block.Validators.Validators {
		if b, ok := ballots[string(v.Address)]; ok && b.id.Equals(block.ID) {
			agree += v.VotingPower
		} else if ok {
			disagree += v.VotingPower
		}
	}
	if total-disagree < quorum {
		return nil, rival(block, ballots)
	}
	if agree < quorum {
		return nil, nil
	}
	certificate := &types.Commit{
		Height:     block.Header.Height,
		BlockID:    block.ID,
		Signatures: make([]types.CommitSig, block.Validators.Size()),
	}
	for i, v := range block.Validators.Validators {
		certificate.Signatures[i] = types.NewCommitSigAbsent()
		if b, ok := ballots[string(v.Address)]; ok && b.id.Equals(block.ID) {
			certificate.Signatures[i] = b.sig
		}
	}
	return certificate, nil
}

// rival compares the block with the other one that most power has signed.
func rival(block Block, ballots map[string]ballot) error {
	powers := map[string]int64{}
	headers := map[string]*types.Header{}
	var best types.BlockID
	for _, v := range block.Validators.Validators {
		b, ok := ballots[string(v.Address)]
		if !ok || b.id.Equals(block.ID) {
			continue
		}
		if powers[b.id.Key()] += v.VotingPower; powers[b.id.Key()] > powers[best.Key()] {
			best = b.id
		}
		if header, err := ledger.DecodeHeader(b.header); err == nil && bytes.Equal(header.Hash(), b.id.Hash) {
			headers[b.id.Key()] = header
		}
	}
	return diverged(block, best, headers[best.Key()])
}

// diverged names the field that differs, if the other block's header is at hand.
func diverged(block Block, id types.BlockID, header *types.Header) error {
	if header != nil {
		if d := ledger.Compare(block.Header, header); d != nil {
			d.Height = block.Header.Height
			return d
		}
	}
	return &ledger.Divergence{Height: block.Header.Height, Field: "block_id", Ours: block.ID.String(), Theirs: id.String()}
}
