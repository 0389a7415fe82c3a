package p2p

import (
	"errors"
	"slices"
	"time"

	"github.com/lifefin/lifefin/consensus"
)

// On a routed channel, the head of a sent packet starts with the hops ahead of it and those behind.
const routeBytes = 2 * pathBytes

// route sends a packet along a path. behind leads back to its sender, and is empty for this node's
// own. marked means that it comes from a stranger, or if it is this node's own, that it goes to one.
func (c *channel) route(ahead, behind path, marked bool, p consensus.Packet) {
	s, hops := c.host.session(ahead[0]), len(ahead)+len(behind)
	if s == nil || !s.isGreeted() || hops > maxHops || hops > 1 && !c.cfg.Routed {
		return
	}
	l := s.links[c.index]
	if l.version() < currentWire && hops > paddedHops {
		c.host.warn("dropped a packet on channel "+c.cfg.Name, string(s.id), errPaddedHops)
		return
	}
	// The peer pays for its answers, so that a small request cannot buy large ones for free. If it paid
	// for those of the nodes behind it, any of them could hold up the rest.
	if hops == 1 {
		l.charge(&l.directMeter, marked, 0, packetSize(p))
	} else if marked || !s.trusted.Load() {
		l.chargeStrangers(0, packetSize(p), 0)
	}
	if c.cfg.Routed {
		head := provenance{behind: ahead[1:]}.appendTo(make([]byte, 0, 4+hops*nodeIDBytes+len(p.Head)), l.version())
		p.Head = append(provenance{behind: behind, marked: marked && len(behind) > 0}.appendTo(head, l.version()), p.Head...)
	}
	if !l.outbox.push(flowOf(behind, ahead[1:], marked), p, packetSize(p), l.allowanceFor(marked)) {
		c.dropped(s.id)
	}
}

// sent is a packet that was sent to this node, or through it.
type sent struct {
	consensus.Packet
	ahead path
	provenance
}

// parseSent adds the link's peer to the path behind.
func (l *link) parseSent(raw consensus.Packet) (p sent, err error) {
	p.Packet = raw
	if cfg := &l.channel.cfg; cfg.Routed {
		var ahead provenance
		if ahead, p.Head, err = parseProvenance(p.Head); err != nil {
			return p, err
		}
		if p.provenance, p.Head, err = parseProvenance(p.Head); err != nil {
			return p, err
		}
		// With a longer path it would be over the next node's limit, and this one would be blamed.
		if p.ahead = ahead.behind; packetSize(p.Packet) > cfg.MaxPacketBytes {
			return p, violationf("a packet of %d bytes is over the limit of %d", packetSize(p.Packet), cfg.MaxPacketBytes)
		}
	}
	p.provenance = l.extend(p.provenance)
	return p, nil
}

// readSent takes a packet from the peer's stream.
func (l *link) readSent(raw consensus.Packet) error {
	p, err := l.parseSent(raw)
	switch {
	case err != nil:
		return err
	case len(p.ahead) > 0 || !l.relayed(p.provenance):
		l.receiveSent(p)
	// It waits unparsed, which takes less memory.
	case !l.sentInbox.push(flowOf(p.behind[1:], nil, p.marked), raw, packetSize(raw), l.allowanceFor(p.marked)):
		l.channel.dropped(l.session.id)
	}
	return nil
}

// receiveSent delivers a packet, or passes it on.
func (l *link) receiveSent(p sent) {
	c, began := l.channel, time.Now()
	// Its sender chose the path, and could have it cross one link over and over.
	if slices.Contains(p.behind, c.host.id) || !l.admitMarked(p.marked, packetSize(p.Packet), began) {
		return
	}
	if len(p.ahead) > 0 {
		c.route(p.ahead, p.behind, p.marked, p.Packet)
		return
	}
	refusal := c.deliver(p.behind.peer(p.marked), p.Packet)
	// A relay does not check what it routes, so only a packet's sender answers for it.
	if len(p.behind) == 1 {
		l.penalize(&l.directMeter, refusal)
	}
	if c.cfg.Routed && errors.Is(refusal, consensus.ErrElsewhere) {
		for _, ahead := range l.routeRequest(p.behind, began) {
			c.route(ahead, p.behind, p.marked, p.Packet)
		}
	}
	if p.marked {
		l.chargeStrangers(0, 0, time.Since(began))
	}
}
