package statesync

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/lifefin/lifefin/abci/internal/pb"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/watch"
)

const (
	// maxAttestations bounds the heights whose attestations are kept.
	maxAttestations = 16
	// maxRelayed bounds the peers whose questions wait to be passed on. Each has one.
	maxRelayed = 64
	// relayTime allows for a distant validator. A round ends sooner once enough have answered, or all.
	relayTime = 2 * pollTime
)

// attester signs summaries, and gathers others' signatures for a peer that cannot reach the validators.
type attester struct {
	ServerConfig
	attestations *lru.Cache[int64, *attestation]
	relayed      *lru.Cache[consensus.Peer, question]
	wake         watch.Signal
}

type question struct {
	height      int64
	hops        uint32
	attestation *attestation
}

func newAttester(config ServerConfig) *attester {
	// Both sizes are positive.
	attestations, _ := lru.New[int64, *attestation](maxAttestations)
	relayed, _ := lru.New[consensus.Peer, question](maxRelayed)
	return &attester{ServerConfig: config, attestations: attestations, relayed: relayed, wake: watch.NewSignal()}
}

// attest answers with the signatures at hand, and has more fetched for the peer's next question.
func (s *attester) attest(from consensus.Peer, height int64, hops uint32) ([]byte, error) {
	a, ok := s.attestations.Get(height)
	if !ok {
		var err error
		if a, err = s.ownAttestation(height); err != nil {
			return nil, err
		}
		s.attestations.Add(height, a)
	}
	if hops > 0 && !a.sufficient() {
		s.relayed.ContainsOrAdd(from, question{height, hops - 1, a})
		s.wake.Notify()
	}
	return a.encode()
}

func (s *attester) ownAttestation(height int64) (*attestation, error) {
	// Only the next block's certificate shows that this node's state is the chain's.
	if height >= s.Node.Settled() {
		return nil, fmt.Errorf("height %d is not confirmed yet", height)
	}
	state, err := s.Store.State(height)
	if err != nil {
		return nil, err
	}
	anchor, err := s.Store.State(state.EpochStart - 1)
	if err != nil {
		return nil, err
	}
	var summary pb.Summary
	if summary.State, err = canonical(state); err != nil {
		return nil, err
	}
	if summary.Anchor, err = canonical(anchor); err != nil {
		return nil, err
	}
	encoded, err := summary.Marshal()
	if err != nil {
		return nil, err
	}
	a := newAttestation(s.Chain, height, encoded, cmp.Or(state.Rules, s.Chain.Founding), state.Validators)
	if s.Key == nil || !state.Validators.HasAddress(s.Key.PubKey().Address()) {
		return a, nil
	}
	signature, err := s.Key.Sign(a.message)
	if err != nil {
		return nil, err
	}
	return a, a.add([][]byte{slices.Concat(s.Key.PubKey().Address(), signature)})
}

// relay passes questions on, one at a time and in turn among the peers, until ctx ends.
func (s *attester) relay(ctx context.Context) {
	for ctx.Err() == nil {
		_, q, ok := s.relayed.RemoveOldest()
		if !ok {
			select {
			case <-s.wake:
			case <-ctx.Done():
			}
			continue
		}
		if q.attestation.sufficient() {
			continue
		}
		poll(ctx, s.Exchange, q.height, q.hops, relayTime, func(message *pb.Attestation) (bool, error) {
			// A peer that joined after a change may be mistaken about the first rules, and yet honest.
			if inForce, err := s.Chain.rulesOf(message); err != nil || inForce.Text() != q.attestation.rules.Text() {
				return false, err
			}
			if !bytes.Equal(message.Summary, q.attestation.summary) {
				return false, fmt.Errorf("its summary of height %d differs from this node's", q.height)
			}
			err := q.attestation.add(message.Signatures)
			return q.attestation.sufficient(), err
		})
		_ = sleep(ctx, minPause/2) // the loop looks at ctx
	}
}
