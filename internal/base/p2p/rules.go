package p2p

import (
	"errors"
	"fmt"
	"slices"
)

// Rules says how far the chain's settings are a matter for the hello. Until the chain first changes its rules,
// no block names them, so peers compare them. From then on the blocks tell, and a new node need not know.
type Rules struct {
	// Founding names those of the terms that are the settings which the chain started with.
	Founding []string
	// Moved reports that the chain has changed its rules.
	Moved bool
}

// movedTerm is sent once the chain has moved. The first release quotes its name, and refuses the peer.
var movedTerm = Term{Name: "rules version 2, to which the chain has moved"}

var errFirstRelease = errors.New("the chain has moved past rules version 1, and the older of the two nodes must be upgraded")

// Move notes that the chain has changed its rules, and hangs up on the peers that cannot follow.
func (h *Host) Move() {
	h.moved.Store(true)
	for _, s := range h.greeted() {
		if s.wire.Load() < currentWire {
			s.end(errFirstRelease)
		}
	}
}

func (h *Host) hasMoved() bool { return h.cfg.Rules.Moved || h.moved.Load() }

func (h *Host) terms() []Term {
	if h.hasMoved() {
		return append(slices.Clip(h.cfg.Terms), movedTerm)
	}
	return h.cfg.Terms
}

// lasting returns the terms that hold under any rules.
func (h *Host) lasting(terms []Term) []Term {
	return slices.DeleteFunc(slices.Clone(terms), func(t Term) bool {
		return t == movedTerm || slices.Contains(h.cfg.Rules.Founding, t.Name)
	})
}

func (h *Host) compare(theirs hello) error {
	moved := h.hasMoved()
	if !moved && !slices.Contains(theirs.Terms, movedTerm) {
		return compareTerms(h.cfg.Terms, theirs.Terms)
	}
	if err := compareTerms(h.lasting(h.cfg.Terms), h.lasting(theirs.Terms)); err != nil || theirs.Wire >= currentWire {
		return err
	}
	return errFirstRelease
}

// peerTakes reports whether a message may be written, as the peer would hang up on one over its limit. The
// framing counts too, which the limits have room for.
func (l *link) peerTakes(size int) bool {
	limit := l.session.hello.Limits[l.channel.cfg.Name]
	if limit <= 0 || limit >= l.channel.cfg.MaxPacketBytes || size <= limit {
		return true
	}
	l.session.host.warn("dropped a packet on channel "+l.channel.cfg.Name, string(l.session.id),
		fmt.Errorf("it has %d bytes, and the peer takes at most %d", size, limit))
	return false
}
