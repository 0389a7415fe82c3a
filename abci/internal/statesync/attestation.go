package statesync

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/crypto/ed25519"

	"github.com/lifefin/lifefin/abci/internal/exchange"
	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/pb"
	"github.com/lifefin/lifefin/internal/base/rules"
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
	message := pb.Attestation{Summary: a.summary, Rules: []byte(a.rules.Text())}
	for _, entry := range a.signatures {
		message.Signatures = append(message.Signatures, entry)
	}
	return message.Marshal()
}

// poll asks every peer for its attestation of a height, and hands on each answer, one at a time. It ends early
// once take returns true.
func poll(ctx context.Context, e *exchange.Exchange, height int64, hops uint32, limit time.Duration, take func(*pb.Attestation) (bool, error)) {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	var mu sync.Mutex
	r := request[bool]{Item: pb.Item{Kind: pb.Item_ATTESTATION, Height: height, Count: hops}, limit: pageBytes}
	r.check = func(data []byte) (bool, error) {
		var message pb.Attestation
		if err := exchange.CheckFields(data, ledger.MaxValidators+2); err != nil {
			return false, err
		}
		if err := message.Unmarshal(data); err != nil {
			return false, err
		}
		if len(message.Summary) > maxSummaryBytes {
			return false, fmt.Errorf("the summary has %d bytes", len(message.Summary))
		}
		mu.Lock()
		defer mu.Unlock()
		return take(&message)
	}
	var group sync.WaitGroup
	for _, p := range e.Peers() {
		group.Go(func() {
			if done, _ := r.ask(ctx, e, p.ID); done { // ask has dealt with a peer that failed
				cancel()
			}
		})
	}
	group.Wait()
}

// summary returns what more than a third of a set say of a height, and of the rules after it.
func (s *syncer) summary(ctx context.Context, height int64, set *ledger.Set) (*pb.Summary, *rules.Set, error) {
	var best int64
	for round := range maxPolls {
		if err := sleep(ctx, time.Duration(round)*minPause); err != nil {
			return nil, nil, err
		}
		attestations := map[[2]string]*attestation{} // at most one for each peer
		var agreed *attestation
		poll(ctx, s.Exchange, height, maxHops, time.Duration(round+1)*pollTime, func(message *pb.Attestation) (bool, error) {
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
