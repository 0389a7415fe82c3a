package certify

import (
	"bytes"
	"errors"

	"github.com/cometbft/cometbft/crypto"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/store"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/invalid"
)

const (
	// maxAhead bounds the heights for which precommits are kept. Later ones are fetched as certificates.
	maxAhead = 256
	// maxBehind is for how many certified heights they are kept, to be compared with late ones.
	maxBehind = 32
	// maxPacketBytes bounds a precommit together with its header.
	maxPacketBytes = 1023
)

var (
	errNotNeeded = errors.New("the precommit is not needed")
	errTooEarly  = invalid.Unchecked("the precommit's height or signer is beyond what this node knows")
)

// ballot is a validator's first verified precommit for a height.
type ballot struct {
	id  types.BlockID
	sig types.CommitSig
	// packet is how it came, with an unchecked header for a body. It is empty if it came in a certificate.
	packet consensus.Packet
	// second is its first precommit for another block, if any.
	second *ballot
}

func newBallot(vote *cmtproto.Vote, id types.BlockID, packet consensus.Packet) ballot {
	return ballot{id: id, packet: packet, sig: types.CommitSig{
		BlockIDFlag:      types.BlockIDFlagCommit,
		ValidatorAddress: vote.ValidatorAddress,
		Timestamp:        vote.Timestamp,
		Signature:        vote.Signature,
	}}
}

// evidenceHead marks a packet as evidence. No precommit is encoded so.
var evidenceHead = []byte{0}

// EvidencePacket wraps a proof for the precommits' network.
func EvidencePacket(proof []byte) consensus.Packet {
	return consensus.Packet{Head: evidenceHead, Body: proof}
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

// receive accepts each validator's precommit even where this node no longer needs it, since the network
// passes on only what is accepted, and the nodes behind this one may.
func (c *Certifier) receive(_ consensus.Peer, packet consensus.Packet) error {
	if len(packet.Head)+len(packet.Body) > maxPacketBytes {
		return invalid.Errorf("the precommit is too large")
	}
	if bytes.Equal(packet.Head, evidenceHead) {
		return c.Evidence(packet.Body)
	}
	var vote cmtproto.Vote
	if err := vote.Unmarshal(packet.Head); err != nil {
		return invalid.Errorf("malformed precommit: %w", err)
	}
	id, err := types.BlockIDFromProto(&vote.BlockID)
	if err != nil || !id.IsComplete() || vote.Type != cmtproto.PrecommitType || vote.Round != c.Round.at(vote.Height) {
		return errors.New("not a precommit for a block, in its height's round")
	}
	key, err := c.wanted(&vote, *id)
	if key == nil {
		return err
	}
	if !key.VerifySignature(types.VoteSignBytes(c.ChainID, &vote), vote.Signature) {
		return invalid.Errorf("the precommit's signature is wrong")
	}
	kept := consensus.Packet{Head: bytes.Clone(packet.Head), Body: bytes.Clone(packet.Body)}
	c.count(vote.Height, newBallot(&vote, *id, kept))
	return nil
}

// wanted returns the signer's key, or else the verdict on a packet that needs no check.
func (c *Certifier) wanted(vote *cmtproto.Vote, id types.BlockID) (crypto.PubKey, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	b, ok := c.ballots[vote.Height][string(vote.ValidatorAddress)]
	switch {
	case vote.Height < 1 || vote.Height <= c.height-maxBehind:
		return nil, errNotNeeded
	case vote.Height > c.height+maxAhead:
		return nil, errTooEarly
	case !ok, b.id.Equals(id) && len(b.packet.Head) == 0:
	// A peer's resend may have come before the gossip, and may differ in what is not signed.
	case b.id.Equals(id) && b.sig.Timestamp.Equal(vote.Timestamp) && bytes.Equal(b.sig.Signature, vote.Signature):
		return nil, nil
	case b.second != nil || b.id.Equals(id):
		return nil, errNotNeeded
	}
	for _, set := range c.sets {
		if _, v := set.GetByAddressMut(vote.ValidatorAddress); v != nil {
			return v.PubKey, nil
		}
	}
	return nil, errTooEarly
}

// count keeps a precommit.
func (c *Certifier) count(height int64, b ballot) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if height > c.height-maxBehind {
		c.keep(height, b)
	}
	if height == c.height+1 {
		c.advance()
	}
}

func (c *Certifier) keep(height int64, b ballot) {
	if c.ballots[height] == nil {
		c.ballots[height] = map[string]ballot{}
	}
	address := string(b.sig.ValidatorAddress)
	switch first, ok := c.ballots[height][address]; {
	case !ok:
		c.ballots[height][address] = b
	case first.id.Equals(b.id) && len(first.packet.Head) == 0:
		first.packet = b.packet
		c.ballots[height][address] = first
	case first.second == nil && !first.id.Equals(b.id):
		first.second = &b
		c.ballots[height][address] = first
		if height <= c.height {
			c.reportConflict(height, first)
		}
	}
}

// pass moves on to the next height, and reports the conflicts at this one. Evidence names its block's
// time, so it cannot be made any sooner.
func (c *Certifier) pass(ticket store.Ticket, certificate *types.Commit) {
	for _, sig := range certificate.Signatures {
		if sig.BlockIDFlag == types.BlockIDFlagCommit && certificate.Round == c.Round.at(certificate.Height) {
			c.keep(certificate.Height, ballot{id: certificate.BlockID, sig: sig})
		}
	}
	c.height++
	c.ticket = ticket
	delete(c.ballots, c.height-maxBehind)
	c.Certified(c.height)
	for _, b := range c.ballots[c.height] {
		if b.second != nil {
			c.reportConflict(c.height, b)
		}
	}
}

func (c *Certifier) reportConflict(height int64, first ballot) {
	vote := func(b ballot) *types.Vote {
		return &types.Vote{
			Type: cmtproto.PrecommitType, Height: height, Round: c.Round.at(height), BlockID: b.id,
			Timestamp: b.sig.Timestamp, ValidatorAddress: b.sig.ValidatorAddress, Signature: b.sig.Signature,
		}
	}
	c.Conflict(vote(first), vote(*first.second))
}

// tally returns the block's certificate, nil if it may yet get one, or a divergence if it cannot:
// a third of the power has then signed other blocks, whether or not they agree with each other.
func tally(block Block, round int32, ballots map[string]ballot) (*types.Commit, error) {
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
		Round:      round,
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
		if header, err := ledger.DecodeHeader(b.packet.Body); err == nil && bytes.Equal(header.Hash(), b.id.Hash) {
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

// Unsigned lists the validators whose precommit the first uncertified block lacks, if there is such a block.
func (c *Certifier) Unsigned() (addresses []types.Address) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.blocks) == 0 {
		return nil
	}
	block := c.blocks[0]
	for _, v := range block.Validators.Validators {
		if b, ok := c.ballots[block.Header.Height][string(v.Address)]; !ok || !b.id.Equals(block.ID) {
			addresses = append(addresses, v.Address)
		}
	}
	return addresses
}
