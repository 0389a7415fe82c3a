// Package misbehavior gathers and spreads the evidence that a validator has signed two blocks, until a block reports it.
package misbehavior

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci/internal/certify"
	"github.com/lifefin/lifefin/abci/internal/cut"
	"github.com/lifefin/lifefin/abci/internal/evidence"
	"github.com/lifefin/lifefin/abci/internal/history"
	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/store"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/mempool"
)

const (
	// Every resendInterval, up to resendBurst of the proofs that wait are sent to every peer, in turn.
	resendInterval = 500 * time.Millisecond
	resendBurst    = 16
	// maxConflicts bounds the pairs of precommits that wait to become evidence.
	maxConflicts = 1024
)

// Config is what a reactor needs.
type Config struct {
	ChainID string
	History *history.History
	// Network is that of the precommits.
	Network consensus.Network
	// Changed is called when there is new evidence to carry.
	Changed func()
	Logger  *slog.Logger
}

// Reactor holds the evidence that waits for a block. It may be used concurrently.
type Reactor struct {
	config    Config
	conflicts chan [2]*types.Vote
	// gate keeps a block from clearing the pool between a proof's check against the store and its entry.
	// Take it before mu, which is held only for a step of the pure pool.
	gate sync.Mutex
	mu   sync.Mutex
	pool evidence.Pool
}

// New returns a reactor with no evidence.
func New(config Config) *Reactor {
	return &Reactor{config: config, conflicts: make(chan [2]*types.Vote, maxConflicts)}
}

// Submit takes a client's evidence. It returns nil also if the offence is already waiting.
func (r *Reactor) Submit(ev types.Evidence) error {
	switch ev := ev.(type) {
	case *types.DuplicateVoteEvidence:
		if err := ev.ValidateBasic(); err != nil {
			return invalidEvidence(err)
		}
		return r.add(ev, true)
	case *types.LightClientAttackEvidence:
		return errors.New("light client attack evidence is not supported, only duplicate vote evidence")
	}
	return invalidEvidence(errors.New("it is not duplicate vote evidence"))
}

func invalidEvidence(err error) error { return fmt.Errorf("invalid evidence: %w", err) }

// add takes evidence that has passed ValidateBasic.
func (r *Reactor) add(ev *types.DuplicateVoteEvidence, publish bool) error {
	proof, err := r.verify(ev)
	if err != nil {
		return err
	}
	r.gate.Lock()
	defer r.gate.Unlock()
	if known, err := r.addProof(proof); err != nil || known {
		return err
	}
	if err := r.save(); err != nil {
		return err
	}
	r.config.Logger.Warn("a validator has signed two blocks", "validator", ev.VoteA.ValidatorAddress.String(), "height", ev.Height())
	if publish {
		r.config.Network.Publish(certify.EvidencePacket(proof.Encoded))
	}
	return nil
}

// addProof puts a verified proof in the pool, unless no block could take it. Call it under gate.
func (r *Reactor) addProof(proof *evidence.Proof) (known bool, err error) {
	if height, err := r.config.History.Store.Reported(proof.Offence()); err != nil {
		return false, err
	} else if height != 0 {
		return false, fmt.Errorf("evidence was already committed: block %d reports this validator for height %d", height, proof.Height())
	}
	defer r.config.Changed()
	r.mu.Lock()
	defer r.mu.Unlock()
	if known, err = r.pool.Has(proof.Offence()), r.fitsBlock(r.config.History.State.Load(), proof); err == nil {
		err = r.pool.Add(proof)
	}
	return known, err
}

// signedAt returns the time and the validators of a saved block.
func (r *Reactor) signedAt(height int64) (time.Time, *ledger.Set, error) {
	h := r.config.History
	switch last := max(h.Saved.Load(), h.Certified.Load().Height); {
	case h.State.Err() != nil:
		return time.Time{}, nil, mempool.ErrStopped
	case !h.Started():
		return time.Time{}, nil, mempool.ErrNotStarted
	case height > last:
		return time.Time{}, nil, fmt.Errorf("cannot verify evidence of height %d: this node's last block is %d", height, last)
	}
	meta, err := h.Store.Meta(height)
	// Below the floor, the blocks that may have reported the offence are missing too.
	if errors.Is(err, store.ErrNotFound) || height < h.Store.Floor() {
		err = fmt.Errorf("cannot verify evidence of height %d: this node does not hold that block", height)
	}
	if err != nil {
		return time.Time{}, nil, err
	}
	set, err := h.Validators(height)
	return meta.Header.Time, set, err
}

func (r *Reactor) verify(ev *types.DuplicateVoteEvidence) (*evidence.Proof, error) {
	blockTime, set, err := r.signedAt(ev.Height())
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
		err = proof.VerifySignatures(r.config.ChainID)
	}
	if err != nil {
		return nil, invalidEvidence(err)
	}
	return proof, nil
}

// fitsBlock says why the block after a state could not hold a proof.
func (r *Reactor) fitsBlock(state *ledger.State, proof *evidence.Proof) error {
	params, size := state.Params.Evidence, cut.EvidenceBytes(proof)
	limit := state.RulesOr(r.config.History.Founding).Consensus.MaxPayloadBytes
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

// Receive takes a peer's proof.
func (r *Reactor) Receive(encoded []byte) error {
	proof, err := evidence.Decode(encoded)
	if err != nil {
		return invalidEvidence(err)
	}
	r.mu.Lock()
	known := r.pool.Has(proof.Offence())
	r.mu.Unlock()
	if known {
		return errors.New("the offence is known")
	}
	return r.add(proof.DuplicateVoteEvidence, false)
}

// Conflict takes two verified precommits of a certified height. It never blocks.
func (r *Reactor) Conflict(a, b *types.Vote) {
	select {
	case r.conflicts <- [2]*types.Vote{a, b}:
	default:
	}
}

// Run turns conflicts into evidence, and reminds peers of it: one that was behind could not
// verify it when it was published.
func (r *Reactor) Run(ctx context.Context) {
	ticker := time.NewTicker(resendInterval)
	defer ticker.Stop()
	var turn []*evidence.Proof
	for {
		select {
		case <-ctx.Done():
			return
		case votes := <-r.conflicts:
			if err := r.addConflict(votes[0], votes[1]); err != nil {
				r.config.Logger.Debug("conflicting precommits make no new evidence", "err", err)
			}
		case <-ticker.C:
			if len(turn) == 0 {
				turn = r.waiting()
			}
			count := min(len(turn), resendBurst)
			for _, proof := range turn[:count] {
				sendToAll(r.config.Network, certify.EvidencePacket(proof.Encoded))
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

func (r *Reactor) addConflict(a, b *types.Vote) error {
	blockTime, set, err := r.signedAt(a.Height)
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
	return r.add(ev, true)
}

// Update forgets what a saved block has reported, and what no block after it can.
func (r *Reactor) Update(block *ledger.Block, after *ledger.State) {
	r.gate.Lock()
	defer r.gate.Unlock()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.pool.Remove(func(proof *evidence.Proof) bool {
		return r.fitsBlock(after, proof) != nil || slices.ContainsFunc(block.Evidence.Evidence, func(ev types.Evidence) bool {
			duplicate, ok := ev.(*types.DuplicateVoteEvidence)
			return ok && evidence.OffenceOf(duplicate) == proof.Offence()
		})
	})
}

// Due reports whether [Reactor.Carry] would offer anything at that height.
func (r *Reactor) Due(height int64) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.pool.Due(height)
}

// Carry hands out the proofs that are due at that height, for as long as take accepts them.
func (r *Reactor) Carry(height int64, take func(*evidence.Proof) bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.pool.Carry(height, take)
}

// Requeue makes every proof due, for a new epoch.
func (r *Reactor) Requeue() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.pool.Requeue()
}

func (r *Reactor) waiting() []*evidence.Proof {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.pool.All()
}
