package consensus

import (
	"errors"
	"fmt"

	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// ErrElsewhere is a handler's answer to a packet that only a validator can use. A [Network] that
// can should pass it to one, such that a reply reaches the sender.
var ErrElsewhere = errors.New("the packet is for a validator")

// Relay makes a node that runs no engine carry an epoch's packets between validators, as a sentry
// does. It sets a handler on cfg.Network that accepts only what the committee has signed, and keeps
// nothing. Of cfg it needs only the chain, epoch, committee, rules, network and the coin's Public.
func Relay(cfg Config) error {
	verifier, _, err := cfg.verifier(-1)
	if err != nil {
		return fmt.Errorf("consensus: %w", err)
	}
	cfg.Network.Handle(func(_ Peer, p Packet) error {
		m, err := verifier.Domain.Decode(wire.Frame(p))
		if err == nil {
			_, err = verifier.Verify(m)
		} else if errors.Is(err, wire.ErrOtherEpoch) {
			// The validators may be an epoch ahead of this node, or behind it.
			if other, err := wire.Peek(wire.Frame(p)); err == nil && wire.IsRequest(other) {
				return ErrElsewhere
			}
		}
		switch _, more := m.(*wire.More); {
		case err != nil:
			return err
		case more:
			return errors.New("the packet answers a request, and this node makes none")
		case wire.IsRequest(m):
			return ErrElsewhere
		}
		return nil
	})
	return nil
}
