package abci

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci/internal/certify"
	"github.com/lifefin/lifefin/abci/internal/cut"
	"github.com/lifefin/lifefin/abci/internal/evidence"
	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/store"
	"github.com/lifefin/lifefin/consensus"
)

const (
	// Every evidenceInterval, up to evidenceBurst of the proofs that wait are sent to every peer, in turn.
	evidenceInterval = 500 * time.Millisecond
	evidenceBurst    = 16
	// maxConflicts bounds the pairs of precommits that wait to become evidence.
	maxConflicts = 1024
)

// accuser holds the evidence that waits for a block.
type accuser struct {
	// gate keeps a block from clearing the pool between a proof's check against the store and its entry.
	// Take it before Chain.mu, which guards pool.
	gate      sync.Mutex
	pool      evidence.Pool
	conflicts chan [2]*types.Vote
}

// SubmitEvidence verifies that a validator signed two blocks at one height, and passes the evidence on
// until a block reports it to the app. It returns nil also if the offence is already waiting. The error
// says why evidence is invalid, expired or already committed. Evidence of a light client attack is refused.
func (c *Chain) SubmitEvidence(ctx context.Context, ev types.Evidence) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	switch ev := ev.(type) {
	case *types.DuplicateVoteEvidence:
		if err := ev.ValidateBasic(); err != nil {
			return invalidEvidence(err)
		}
		return c.accuse(ev, true)
	case *types.LightClientAttackEvidence:
		return errors.New("light client attack evidence is not supported, only duplicate vote evidence")
	}
	return invalidEvidence(errors.New("it is not duplicate vote evidence"))
}

func invalidEvidence(err error) error { return fmt.Errorf("invalid evidence: %w", err) }

// accuse takes evidence that has passed ValidateBasic.
func (c *Chain) accuse(ev *types.DuplicateVoteEvidence, publish bool) error {
	proof, err := c.verifyEvidence(ev)
	if err != nil {
		return err
	}
	c.accuser.gate.Lock()
	defer c.accuser.gate.Unlock()
	if known, err := c.addProof(proof); err != nil || known {
		return err
	}
	if err := c.saveEvidence(); err != nil {
		return err
	}
	c.log.Warn("a validator has signed two blocks", "validator", ev.VoteA.ValidatorAddress.String(), "height", ev.Height())
	if publish {
		c.config.Networks.Precommits.Publish(certify.EvidencePacket(proof.Encoded))
	}
	return nil
}

// addProof puts a verified proof in the pool, unless no block could take it. Call it under gate.
func (c *Chain) addProof(proof *evidence.Proof) (known bool, err error) {
	if height, err := c.store.Reported(proof.Offence()); err != nil {
		return false, err
	} else if height != 0 {
		return false, fmt.Errorf("evidence was already committed: block %d reports this validator for height %d", height, proof.Height())
	}
	c.update(func() {
		if known, err = c.accuser.pool.Has(proof.Offence()), c.fitsBlock(c.state, proof); err == nil {
			err = c.accuser.pool.Add(proof)
		}
	})
	return known, err
}

// history returns the time and the validators of a saved block.
func (c *Chain) history(height int64) (time.Time, *ledger.Set, error) {
	c.mu.Lock()
	started, last := c.state != nil && c.state.Started(), max(c.saved, c.certified)
	c.mu.Unlock()
	select {
	case <-c.stopped:
		return time.Time{}, nil, ErrStopped
	default:
	}
	switch {
	case !started:
		return time.Time{}, nil, ErrNotStarted
	case height > last:
		return time.Time{}, nil, fmt.Errorf("cannot verify evidence of height %d: this node's last block is %d", height, last)
	}
	meta, err := c.store.Meta(height)
	// Below the floor, the blocks that may have reported the offence are missing too.
	if errors.Is(err, store.ErrNotFound) || height < c.store.Floor() {
		err = fmt.Errorf("cannot verify evidence of height %d: this node does not hold that block", height)
	}
	if err != nil {
		return time.Time{}, nil, err
	}
	set, err := c.validators(height)
	return meta.Header.Time, set, err
}

func (c *Chain) verifyEvidence(ev *types.DuplicateVoteEvidence) (*evidence.Proof, error) {
	blockTime, set, err := c.history(ev.Height())
	if err != nil {
		return nil, err
	}
	_, v := set.GetByAddressMut(ev.VoteA.ValidatorAddress)
	switch {
	case v == nil:
		err = fmt.Errorf("%v was no validator at height %d", ev.VoteA.ValidatorAddress, ev.Height())
	case ev.ValidatorPower != v.VotingPower || ev.TotalVotingPower != set.TotalVotingPower():
		err = fmt.Errorf("the validator's power was %d of %d, not %d of %d",
			v.VotingPower, set.TotalVotingPower(), ev.ValidatorPower, ev.TotalVotingPower)
	case !ev.Timestamp.Equal(blockTime):
		err = fmt.Errorf("the time of block %d is %v, not %v", ev.Height(), blockTime, ev.Timestamp)
	}
	if err != nil {
		return nil, invalidEvidence(err)
	}
	proof, err := evidence.NewProof(v.PubKey.Bytes(), ev)
	if err == nil {
		err = proof.VerifySignatures(c.config.Genesis.ChainID)
	}
	if err != nil {
		return nil, invalidEvidence(err)
	}
	return proof, nil
}

// fitsBlock says why the block after a state could not hold a proof.
func (c *Chain) fitsBlock(state *ledger.State, proof *evidence.Proof) error {
	params, size := state.Params.Evidence, cut.EvidenceBytes(proof)
	limit := rulesAfter(state, c.founding).Consensus.MaxPayloadBytes
	switch payload := cut.HeaderBytes + cut.FrameBytes + len(proof.Encoded); {
	case state.Expired(proof):
		return fmt.Errorf("evidence of height %d has expired: it is older than both %d blocks and %v",
			proof.Height(), params.MaxAgeNumBlocks, params.MaxAgeDuration)
	case size > min(params.MaxBytes, state.BlockBytes()):
		return fmt.Errorf("the evidence takes %d bytes, but evidence.max_bytes and block.max_bytes leave it %d",
			size, min(params.MaxBytes, state.BlockBytes()))
	case payload > limit:
		return fmt.Errorf("the evidence needs a max_payload_bytes of %d, not %d", payload, limit)
	}
	return nil
}

// receiveEvidence takes a peer's proof.
func (c *Chain) receiveEvidence(encoded []byte) error {
	proof, err := evidence.Decode(encoded)
	if err != nil {
		return invalidEvidence(err)
	}
	c.mu.Lock()
	known := c.accuser.pool.Has(proof.Offence())
	c.mu.Unlock()
	if known {
		return errors.New("the offence is known")
	}
	return c.accuse(proof.DuplicateVoteEvidence, false)
}

// noteConflict takes two verified precommits of a certified height. It never blocks.
func (c *Chain) noteConflict(a, b *types.Vote) {
	select {
	case c.accuser.conflicts <- [2]*types.Vote{a, b}:
	default:
	}
}

// spreadEvidence turns conflicts into evidence, and reminds peers of it: one that was behind could not
// verify it when it was published.
func (c *Chain) spreadEvidence(ctx context.Context) {
	ticker := time.NewTicker(evidenceInterval)
	defer ticker.Stop()
	var turn []*evidence.Proof
	for {
		select {
		case <-ctx.Done():
			return
		case votes := <-c.accuser.conflicts:
			if err := c.accuseOf(votes[0], votes[1]); err != nil {
				c.log.Debug("conflicting precommits make no new evidence", "err", err)
			}
		case <-ticker.C:
			if len(turn) == 0 {
				c.mu.Lock()
				turn = c.accuser.pool.All()
				c.mu.Unlock()
			}
			count := min(len(turn), evidenceBurst)
			for _, proof := range turn[:count] {
				sendToAll(c.config.Networks.Precommits, certify.EvidencePacket(proof.Encoded))
			}
			turn = turn[count:]
		}
	}
}

func sendToAll(network consensus.Network, packet consensus.Packet) {
	for _, peer := range network.Peers() {
		network.Send(peer, packet)
	}
}

func (c *Chain) accuseOf(a, b *types.Vote) error {
	blockTime, set, err := c.history(a.Height)
	if err != nil {
		return err
	}
	// The index is not signed, so a peer may have changed it.
	a.ValidatorIndex, _ = set.GetByAddressMut(a.ValidatorAddress)
	b.ValidatorIndex = a.ValidatorIndex
	ev, err := types.NewDuplicateVoteEvidence(a, b, blockTime, set.ValidatorSet)
	if err != nil {
		return err
	}
	return c.accuse(ev, true)
}

// clearEvidence forgets what a saved block has reported, and what no block after it can.
func (c *Chain) clearEvidence(block *ledger.Block, after *ledger.State) {
	c.accuser.gate.Lock()
	defer c.accuser.gate.Unlock()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.accuser.pool.Remove(func(proof *evidence.Proof) bool {
		return c.fitsBlock(after, proof) != nil || slices.ContainsFunc(block.Evidence.Evidence, func(ev types.Evidence) bool {
			duplicate, ok := ev.(*types.DuplicateVoteEvidence)
			return ok && evidence.OffenceOf(duplicate) == proof.Offence()
		})
	})
}

// evidenceDue reports that the next payload could carry evidence.
func (s *source) evidenceDue() bool {
	return s.current() && !s.progress.Finished && s.chain.accuser.pool.Due(s.chain.state.Height)
}

// carry returns the next payload's evidence. Such a payload has no transactions, so it needs no credit,
// and it never follows another, so a liar's offences cannot crowd transactions out.
func (s *source) carry(maxBytes int) (proofs [][]byte) {
	if !s.carried && s.evidenceDue() {
		size := cut.HeaderBytes
		s.chain.accuser.pool.Carry(s.chain.state.Height, func(proof *evidence.Proof) bool {
			if size += cut.FrameBytes + len(proof.Encoded); size > maxBytes || len(proofs) == cut.MaxEvidence {
				return false
			}
			proofs = append(proofs, proof.Encoded)
			return true
		})
	}
	s.carried = len(proofs) > 0
	return proofs
}

// blockEvidence returns what has not expired of the next batch's evidence.
func blockEvidence(state *ledger.State, proofs []*evidence.Proof) (list types.EvidenceList) {
	for _, proof := range proofs {
		if !state.Expired(proof) {
			list = append(list, proof.DuplicateVoteEvidence)
		}
	}
	return list
}
