package p2p

import (
	"cmp"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/lifefin/lifefin/consensus"
)

const (
	helloProtocol = "/lifefin/hello/1"
	maxHelloBytes = 16 << 10
)

// Term is something that all nodes of a chain must agree on, such as its id or a setting.
type Term struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

// hello is sent by the side that dialled, and answered with the other side's.
type hello struct {
	Nonce   string `json:"nonce"`
	Terms   []Term `json:"terms"`
	Moniker string `json:"moniker,omitempty"`
	// Wire is the newest version of the wire that the sender speaks.
	Wire int32 `json:"wire,omitempty"`
	// Validator has signed Proof for the sender. Only the side that dialled says so.
	Validator []byte `json:"validator,omitempty"`
	Proof     []byte `json:"proof,omitempty"`
	// Refusal is why the side that answers will hang up.
	Refusal string `json:"refusal,omitempty"`
	// Follows reports that the sender can follow a change of rules, as the first release cannot.
	Follows bool `json:"follows,omitempty"`
	// Limits is the sender's MaxPacketBytes, by channel.
	Limits map[string]int `json:"limits,omitempty"`
}

// vouching is what a validator signs for its node: text that no vote or vertex can be. It names both
// ends, and TLS proves who they are, so it is of no use to anybody else.
func vouching(from, to consensus.Peer) []byte {
	return fmt.Appendf(nil, "lifefin node %s speaks for this validator to node %s", from, to)
}

// validator returns the key that has vouched for the sender, or nil.
func (m hello) validator(from, to consensus.Peer) *validatorKey {
	if len(m.Validator) != ed25519.PublicKeySize || !ed25519.Verify(m.Validator, vouching(from, to), m.Proof) {
		return nil
	}
	return (*validatorKey)(m.Validator)
}

func (h *Host) sayHello(s *session) error {
	stream, err := s.openStream(helloProtocol)
	if err != nil {
		return err
	}
	defer func() { _ = stream.Close() }()
	var ours hello
	if key := h.cfg.Validator; key != nil {
		ours.Validator, ours.Proof = key.Public().(ed25519.PublicKey), ed25519.Sign(key, vouching(h.id, s.id))
	}
	if err := h.writeHello(s, stream, ours); err != nil {
		return err
	}
	theirs, err := readHello(stream)
	if err != nil {
		return err
	}
	return h.checkHello(s, theirs)
}

func (h *Host) answerHello(stream network.Stream) {
	defer func() { _ = stream.Close() }()
	s := h.sessionOfConn(stream.Conn())
	if s == nil {
		return
	}
	if s.hellos.Add(1) > maxConnsPerPeer {
		s.end(errors.New("the peer keeps saying hello"))
		return
	}
	theirs, err := readHello(stream)
	if err != nil {
		s.end(err)
		return
	}
	refusal := h.checkHello(s, theirs)
	var ours hello
	if refusal != nil {
		ours.Refusal = refusal.Error()
	}
	// A refused peer is answered too, so that its operator also learns what differs.
	if err := h.writeHello(s, stream, ours); err != nil {
		s.end(err)
	} else if refusal != nil {
		select {
		case <-s.ctx.Done():
		case <-time.After(helloGrace(s)):
		}
		s.end(refusal)
	}
}

// helloGrace is how long a refused peer gets to read the answer and hang up. A session that carries
// packets gets none, as it is stale.
func helloGrace(s *session) time.Duration {
	if s.isGreeted() {
		return 0
	}
	return 2 * time.Second
}

func (h *Host) writeHello(s *session, stream network.Stream, ours hello) error {
	ours.Nonce, ours.Terms, ours.Moniker = s.nonce, h.terms(), fmt.Sprintf("%.*s", maxMonikerRunes, h.cfg.Moniker)
	ours.Follows, ours.Limits = true, h.packetLimits()
	ours.Wire = cmp.Or(h.cfg.wire, currentWire)
	if err := json.NewEncoder(stream).Encode(ours); err != nil {
		return err
	}
	return stream.CloseWrite()
}

func readHello(stream network.Stream) (hello, error) {
	if err := stream.SetReadDeadline(time.Now().Add(handshakeTimeout)); err != nil {
		return hello{}, err
	}
	return decodeHello(stream)
}

func decodeHello(r io.Reader) (hello, error) {
	var theirs hello
	if err := json.NewDecoder(io.LimitReader(r, maxHelloBytes)).Decode(&theirs); err != nil {
		return hello{}, fmt.Errorf("read the peer's hello: %w", err)
	}
	return theirs, nil
}

func (h *Host) checkHello(s *session, theirs hello) error {
	s.firstRelease.Store(!theirs.Follows)
	if err := h.compare(theirs); err != nil {
		h.warn("refused a peer that disagrees about the chain", string(s.id), err)
		return err
	}
	if theirs.Refusal != "" {
		return fmt.Errorf("the peer refuses this node: %.200q", theirs.Refusal)
	}
	s.moniker.Store(new(fmt.Sprintf("%.*s", maxMonikerRunes, theirs.Moniker)))
	s.notePacketLimits(theirs.Limits)
	s.wire.CompareAndSwap(0, max(1, min(theirs.Wire, cmp.Or(h.cfg.wire, currentWire))))
	return s.greet(theirs.Nonce, theirs.validator(s.id, h.id))
}

// compareTerms names the first difference. What a peer wrote is quoted and cut short.
func compareTerms(ours, theirs []Term) error {
	values := make(map[string]string, len(theirs))
	for _, t := range theirs {
		values[t.Name] = t.Value
	}
	for _, t := range ours {
		value, ok := values[t.Name]
		if !ok {
			return errors.New("the peer does not know " + t.Name + "; it may run another version")
		}
		if value != t.Value {
			return fmt.Errorf("%s is %q here and %.100q there", t.Name, t.Value, value)
		}
		delete(values, t.Name)
	}
	for _, t := range theirs {
		if _, ok := values[t.Name]; ok {
			return fmt.Errorf("this node does not know %.100q; the peer may run another version", t.Name)
		}
	}
	return nil
}
