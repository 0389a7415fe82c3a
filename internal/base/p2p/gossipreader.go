package p2p

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
)

// idsPerPacket is how many announced or wanted ids are charged as one packet.
const idsPerPacket = 32

// digest is a peer's stream as pubsub reads it: the peer's subscription and requests, and the ids of the
// packets that are to be announced or asked for.
type digest struct {
	network.Stream
	link   *link
	unread []byte
}

func (d *digest) Read(b []byte) (int, error) {
	if len(d.unread) == 0 {
		select {
		case d.unread = <-d.link.told:
		case <-d.link.session.ctx.Done():
			return 0, d.link.session.ctx.Err()
		}
	}
	n := copy(b, d.unread)
	d.unread = d.unread[n:]
	return n, nil
}

// tell adds a message to the link's digest, unless nobody reads that.
func (l *link) tell(m rpc) bool {
	if !l.readingGossip.Load() || l.session.ctx.Err() != nil {
		return false
	}
	select {
	case l.told <- m.encode(l.channel.cfg.Name):
		return true
	case <-l.session.ctx.Done():
		return false
	}
}

// gossipReader reads a peer's gossip stream. It delivers the peer's own packets itself, so a slow handler
// slows only that peer.
type gossipReader struct {
	link       *link
	in         *source
	subscribed bool
}

func (r *gossipReader) run() error {
	for r.link.session.ctx.Err() == nil {
		if err := r.readMessage(); err != nil {
			return fmt.Errorf("channel %s: %w", r.link.channel.cfg.Name, err)
		}
	}
	return nil
}

func (r *gossipReader) readMessage() error {
	size, err := binary.ReadUvarint(r.in)
	if err != nil {
		return err
	}
	if limit := r.link.channel.cfg.MaxPacketBytes + rpcOverhead; size > uint64(limit) {
		return violationf("a pubsub message of %d bytes is over the limit of %d", size, limit)
	}
	return r.in.next(int(size), r.handle)
}

func (r *gossipReader) handle(message []byte) error {
	var m rpc
	if err := m.parse(message); err != nil {
		return err
	}
	l, c := r.link, r.link.channel
	// A packet is kept with the message that it came in, so it must be about all that is in there.
	if len(m.frames) > 1 || len(m.frames) == 1 && len(message)-len(m.frames[0]) > len(c.cfg.Name)+32 {
		return violationf("a pubsub message holds more than its packet")
	}
	if ids := len(m.have) + len(m.want) + len(m.grafts) + len(m.prunes); ids >= idsPerPacket {
		l.charge(r.in.meter, false, ids/idsPerPacket, 0, 0)
	}
	if len(m.grafts)+len(m.prunes) > 0 {
		l.obey(m.grafts, m.prunes, time.Now())
	}
	if m.subscribes && !r.subscribed {
		r.subscribed = true
		l.tell(rpc{subscribes: true})
	}
	if l.version() < currentWire {
		c.gossip.shortIDs.lengthen(m.want)
	}
	if due := l.rumours.overdue(m.have, l.hasSeen, time.Now()); len(due)+len(m.want) > 0 {
		l.tell(rpc{have: due, want: m.want})
	}
	if len(m.frames) == 0 {
		return nil
	}
	p, err := decodeFrame(m.frames[0], c.cfg.MaxPacketBytes)
	if err != nil {
		return err
	}
	// The inbox takes the peer's word for the signer, as the peer can harm only its own link by lying.
	if p.trail = l.extend(p.trail); p.signature != nil && (p.marked || c.gossip.signers.get(p.signature.signer()) == nil) {
		p.signature = nil
	}
	if !l.relayed(p.trail) {
		l.receiveGossip(p)
	} else if !l.gossipInbox.push(p.flow(), p, p.size(), l.allowanceFor(p.marked)) {
		c.dropped(l.session.id)
	}
	return nil
}

// hasSeen takes any copy for a signed packet whose signature would not count.
func (l *link) hasSeen(id packetID) bool {
	if l.signer(id.signer()) == nil {
		id = id.unsigned()
	}
	return l.channel.gossip.seen.has(id)
}
