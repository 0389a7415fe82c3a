package statesync

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/crypto/ed25519"

	"github.com/lifefin/lifefin/abci/internal/exchange"
	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/pb"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/rules"
	"github.com/lifefin/lifefin/internal/base/watch"
)

const (
	// maxHops is how many nodes may stand between a new node's peer and the validators.
	maxHops = 3
	// A poll of all peers lasts at most pollTime. A new node makes up to maxPolls, each longer and
	// after a longer pause, for the answers of those that are far away or pass the question on.
	pollTime = 2 * time.Second
	maxPolls = 8
	// maxSummaryBytes bounds an encoded summary.
	maxSummaryBytes = 16 << 10
	// maxAttestations bounds the heights whose attestations are kept.
	maxAttestations = 16
	// maxRelayed bounds the peers whose questions wait to be passed on. Each has one.
	maxRelayed = 64
	// relayTime allows for a distant validator. A round ends sooner once enough have answered, or all.
	relayTime = 2 * pollTime
)

// attestation is a summary with the verified signatures over it.
type attestation struct {
	summary, message []byte
	rules            *rules.Set
	set              *ledger.Set

	mu sync.Mutex
	// signatures holds an address followed by its signature, by the address.
	signatures map[string][]byte
	power      int64
}

// newAttestation starts to gather signatures from a set. What they sign is text that no vote or vertex can be.
func newAttestation(chain Chain, height int64, summary []byte, inForce *rules.Set, set *ledger.Set) *attestation {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %d %q %d %x", chain.ID, chain.InitialHeight, inForce.Lines(), height, summary))
	return &attestation{summary: summary, message: fmt.Appendf(nil, "lifefin state summary %x", sum), rules: inForce, set: set, signatures: map[string][]byte{}}
}

// rulesOf returns the rules that an attestation is about. A peer that names none was compared when it said hello.
func (c Chain) rulesOf(message *pb.Attestation) (*rules.Set, error) {
	if len(message.Rules) == 0 {
		return c.Founding, nil
	}
	return rules.Parse(string(message.Rules))
}

// sufficient reports that more than a third of the power has signed, and so a correct validator.
func (a *attestation) sufficient() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.power > a.set.TotalVotingPower()/3
}

func (a *attestation) add(signatures [][]byte) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, entry := range signatures {
		if len(entry) != crypto.AddressSize+ed25519.SignatureSize {
			return errors.New("a signature has the wrong length")
		}
		address := entry[:crypto.AddressSize]
		if a.signatures[string(address)] != nil {
			continue
		}
		_, v := a.set.GetByAddressMut(address)
		if v == nil || !v.PubKey.VerifySignature(a.message, entry[crypto.AddressSize:]) {
			return fmt.Errorf("the signature of %X is not a validator's over this summary", address)
		}
		a.signatures[string(address)] = entry
		a.power += v.VotingPower
	}
	return nil
}

func (a *attestation) encode() ([]byte, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	message := pb.Attestation{Summary: a.summary, Rules: []byte(a.rules.Text()), Signatures: slices.Collect(maps.Values(a.signatures))}
	return message.Marshal()
}

// attestationOf asks for a peer's attestation of a height, which it may gather from that many hops away.
func attestationOf(height int64, hops uint32) request[*pb.Attestation] {
	item := pb.Item{Kind: pb.Item_ATTESTATION, Height: height, Count: hops}
	return request[*pb.Attestation]{item, pageBytes, anyPeer, func(data []byte) (*pb.Attestation, error) {
		message := new(pb.Attestation)
		err := exchange.Decode(data, ledger.MaxValidators+2, message)
		if err == nil && len(message.Summary) > maxSummaryBytes {
			err = fmt.Errorf("the summary has %d bytes", len(message.Summary))
		}
		return message, err
	}}
}

// summary returns what more than a third of a set say of a height, and of the rules after it.
func (s *syncer) summary(ctx context.Context, height int64, set *ledger.Set) (*pb.Summary, *rules.Set, error) {
	var best int64
	for round := range maxPolls {
		if err := watch.Sleep(ctx, time.Duration(round)*minPause); err != nil {
			return nil, nil, err
		}
		attestations := map[[2]string]*attestation{} // at most one for each peer
		var agreed *attestation
		attestationOf(height, maxHops).askAll(ctx, s.Exchange, time.Duration(round+1)*pollTime, func(_ exchange.Peer, message *pb.Attestation) (bool, error) {
			inForce, err := s.Chain.rulesOf(message)
			if err != nil {
				return false, err
			}
			key := [2]string{string(message.Summary), inForce.Text()}
			a := attestations[key]
			if a == nil {
				a = newAttestation(s.Chain, height, message.Summary, inForce, set)
				attestations[key] = a
			}
			err = a.add(message.Signatures)
			if best = max(best, a.power); a.sufficient() {
				agreed = a
			}
			return agreed != nil, err
		})
		if agreed == nil {
			continue
		}
		summary := new(pb.Summary)
		if err := summary.Unmarshal(agreed.summary); err != nil || summary.Anchor == nil || summary.State.GetHeight() != height {
			return nil, nil, retryablef("a third of the validators vouch for a malformed summary of height %d", height)
		}
		return summary, agreed.rules, agreed.rules.Usable()
	}
	return nil, nil, retryablef("validators with %d of %d of the power vouch for the epoch of height %d, and more than a third must",
		best, set.TotalVotingPower(), height)
}

// canonical returns the form of a state that is the same on all nodes.
func canonical(state *ledger.State) (*pb.CanonicalState, error) {
	id, params := state.BlockID.ToProto(), state.Params.ToProto()
	encodedID, idErr := id.Marshal()
	encodedParams, paramsErr := params.Marshal()
	return &pb.CanonicalState{
		Height:         state.Height,
		BlockId:        encodedID,
		UnixSeconds:    state.Time.Unix(),
		Nanos:          int64(state.Time.Nanosecond()),
		AppHash:        state.AppHash,
		ResultsHash:    state.ResultsHash,
		AppVersion:     state.AppVersion,
		Epoch:          state.Epoch,
		EpochStart:     state.EpochStart,
		LastHash:       state.Last.Sum,
		ValidatorsHash: state.Validators.Sum,
		NextHash:       state.Next.Sum,
		Params:         encodedParams,
	}, errors.Join(idErr, paramsErr)
}

// question is a peer's, which this node passes on for one that cannot reach the validators.
type question struct {
	height      int64
	hops        uint32
	attestation *attestation
}

// attest answers with the signatures at hand, and has more fetched for the peer's next question.
func (s *Server) attest(from consensus.Peer, height int64, hops uint32) ([]byte, error) {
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

func (s *Server) ownAttestation(height int64) (*attestation, error) {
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

// Run passes peers' questions for attestations on, one at a time and in turn among the peers, until ctx ends.
func (s *Server) Run(ctx context.Context) {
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
		attestationOf(q.height, q.hops).askAll(ctx, s.Exchange, relayTime, func(_ exchange.Peer, message *pb.Attestation) (bool, error) {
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
		_ = watch.Sleep(ctx, minPause/2) // the loop looks at ctx
	}
}
