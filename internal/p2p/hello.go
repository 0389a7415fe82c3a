package p2p

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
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
}

func (h *Host) sayHello(s *session) error {
	stream, err := s.openStream(helloProtocol)
	if err != nil {
		return err
	}
	defer func() { _ = stream.Close() }()
	if err := h.writeHello(s, stream); err != nil {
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
	theirs, err := readHello(stream)
	if err != nil {
		s.end(err)
		return
	}
	refusal := h.checkHello(s, theirs)
	// A refused peer is answered too, so that its operator also learns what differs.
	if err := h.writeHello(s, stream); err != nil {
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

func (h *Host) writeHello(s *session, stream network.Stream) error {
	if err := json.NewEncoder(stream).Encode(hello{Nonce: s.nonce, Terms: h.cfg.Terms, Moniker: fmt.Sprintf("%.*s", maxMonikerRunes, h.cfg.Moniker)}); err != nil {
		return err
	}
	return stream.CloseWrite()
}

func readHello(stream network.Stream) (hello, error) {
	if err := stream.SetReadDeadline(time.Now().Add(handshakeTimeout)); err != nil {
		return hello{}, err
	}
	var theirs hello
	if err := json.NewDecoder(io.LimitReader(stream, maxHelloBytes)).Decode(&theirs); err != nil {
		return hello{}, fmt.Errorf("read the peer's hello: %w", err)
	}
	return theirs, nil
}

func (h *Host) checkHello(s *session, theirs hello) error {
	if err := compareTerms(h.cfg.Terms, theirs.Terms); err != nil {
		h.warn("refused a peer that disagrees about the chain", string(s.id), err)
		return err
	}
	s.moniker.Store(new(fmt.Sprintf("%.*s", maxMonikerRunes, theirs.Moniker)))
	return s.greet(theirs.Nonce)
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
