package p2p

import (
	"cmp"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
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
	// Limits is the sender's MaxPacketBytes, by channel. They differ between nodes while max_payload_bytes changes.
	Limits map[string]int `json:"limits,omitempty"`
}

// proofText is what a validator signs for its node: text that no vote or vertex can be. It names both
// ends, and TLS proves who they are, so it is of no use to anybody else.
func proofText(from, to consensus.Peer) []byte {
	return fmt.Appendf(nil, "lifefin node %s speaks for this validator to node %s", from, to)
}

// validator returns the key that has vouched for the sender, or nil.
func (m hello) validator(from, to consensus.Peer) *validatorKey {
	if len(m.Validator) != ed25519.PublicKeySize || !ed25519.Verify(m.Validator, proofText(from, to), m.Proof) {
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
		ours.Validator, ours.Proof = key.Public().(ed25519.PublicKey), ed25519.Sign(key, proofText(h.id, s.id))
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
		// It gets time to read the answer and hang up, unless the session is a stale one that carries packets.
		if !s.isGreeted() {
			sleep(s.ctx, 2*time.Second)
		}
		s.end(refusal)
	}
}

func (h *Host) writeHello(s *session, stream network.Stream, ours hello) error {
	ours.Nonce, ours.Terms, ours.Moniker = s.nonce, h.terms(), fmt.Sprintf("%.*s", maxMonikerRunes, h.cfg.Moniker)
	ours.Wire, ours.Limits = cmp.Or(h.cfg.wire, currentWire), map[string]int{}
	for _, c := range h.cfg.Channels {
		ours.Limits[c.Name] = c.MaxPacketBytes
	}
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
	s.wire.CompareAndSwap(0, max(1, min(theirs.Wire, cmp.Or(h.cfg.wire, currentWire))))
	if err := h.compare(theirs); err != nil {
		h.warn("refused a peer that disagrees about the chain", string(s.id), err)
		return err
	}
	if theirs.Refusal != "" {
		return fmt.Errorf("the peer refuses this node: %.200q", theirs.Refusal)
	}
	return s.greet(theirs)
}

// compareTerms names the first difference. What a peer wrote is quoted and cut short.
func compareTerms(ours, theirs []Term) error {
	for _, t := range ours {
		i := slices.IndexFunc(theirs, func(other Term) bool { return other.Name == t.Name })
		if i < 0 {
			return errors.New("the peer does not know " + t.Name + "; it may run another version")
		}
		if theirs[i] != t {
			return fmt.Errorf("%s is %q here and %.100q there", t.Name, t.Value, theirs[i].Value)
		}
	}
	if i := slices.IndexFunc(theirs, func(t Term) bool { return !slices.Contains(ours, t) }); i >= 0 {
		return fmt.Errorf("this node does not know %.100q; the peer may run another version", theirs[i].Name)
	}
	return nil
}
