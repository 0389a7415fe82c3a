package p2p

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/event"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
)

// gossipHost is the host as one channel's pubsub sees it. It has only peers whose hello has
// matched, and its streams swap ids for packets.
type gossipHost struct {
	host.Host
	channel *channel
	bus     event.Bus
}

func (h *gossipHost) EventBus() event.Bus { return h.bus }

func (h *gossipHost) SetStreamHandler(id protocol.ID, handle network.StreamHandler) {
	h.channel.accept(id, func(l *link, stream network.Stream) error {
		r, w := io.Pipe()
		if l.pubsubPipe.CompareAndSwap(nil, w) {
			context.AfterFunc(l.session.ctx, func() { _ = w.Close() })
			l.session.spawn(func() error { return l.readGossip(stream) })
			handle(pubsubInput{stream, r})
		}
		return errors.New("the peer's gossip stream ended")
	})
}

func (h *gossipHost) NewStream(_ context.Context, p peer.ID, ids ...protocol.ID) (network.Stream, error) {
	id, _ := nodeIDOf(p) // without one there is no session
	s := h.channel.host.session(id)
	if s == nil || !s.awaitHello() || !s.host.enter() {
		return nil, errors.New("the peer has not said hello")
	}
	defer s.host.wg.Done()
	stream, err := s.openStream(ids...)
	if err != nil {
		s.end(err)
		return nil, err
	}
	l := s.links[h.channel.index]
	w := &gossipWriter{Stream: stream, link: l, out: newStreamWriter(l, stream)}
	s.spawn(w.writeControl)
	s.spawn(w.writeForwarded)
	l.gossiping.Store(true)
	return w, nil
}

// gossipWriter is pubsub's stream to a peer.
type gossipWriter struct {
	network.Stream
	link   *link
	out    *streamWriter
	prefix []byte
}

// Write takes one whole message, and sends the packets whose ids it has. While the peer is slow,
// only ids wait in pubsub's queue, and a packet that has left its cache by then is dropped.
func (w *gossipWriter) Write(b []byte) (int, error) {
	_, n := binary.Uvarint(b)
	var m rpc
	if err := m.parse(b[max(0, n):]); err != nil {
		return 0, err
	}
	c := w.link.channel
	if w.link.version() < currentWire && len(m.have) > 0 {
		c.gossip.shortenIDs(m.have)
	} else if len(m.frames) == 0 {
		return len(b), w.out.write(false, b)
	}
	for _, id := range m.frames {
		p, ok := c.gossip.find(id)
		if !ok {
			c.dropped(w.link.session.id)
		}
		if !ok || !w.link.understands(p) {
			continue
		}
		w.prefix = appendPublish(w.prefix[:0], c.cfg.Name, p, w.link.version())
		if err := w.out.write(false, w.prefix, p.Head, p.Body); err != nil {
			return 0, err
		}
	}
	// Pubsub may answer an announcement and a request in one message.
	if len(m.have)+len(m.want) > 0 {
		return len(b), w.out.write(false, rpc{have: m.have, want: m.want}.encode(c.cfg.Name))
	}
	return len(b), nil
}

// SetWriteDeadline does nothing, as the streamWriter sets its own.
func (w *gossipWriter) SetWriteDeadline(time.Time) error { return nil }

// Reset is pubsub giving the stream up.
func (w *gossipWriter) Reset() error {
	w.link.session.end(errors.New("the gossip stream to the peer ended"))
	return w.Stream.Reset()
}

// writeForwarded writes the packets for this peer alone, as pubsub has no call to send to one.
func (w *gossipWriter) writeForwarded() error {
	var prefix []byte
	return w.link.gossipOutbox.drain(func(p published, more bool) error {
		prefix = appendPublish(prefix[:0], w.link.channel.cfg.Name, p, w.link.version())
		return w.out.writePaced(more, prefix, p.Head, p.Body)
	})
}

// idsPerPacket is how many announced or wanted ids are charged as one packet.
const idsPerPacket = 32

// pubsubInput is a peer's stream as pubsub reads it: the peer's subscription and requests, and the ids of the
// packets that are to be announced or asked for.
type pubsubInput struct {
	network.Stream
	pipe *io.PipeReader
}

func (d pubsubInput) Read(b []byte) (int, error) { return d.pipe.Read(b) }

// toPubsub adds a message to the link's pubsubInput, unless nobody reads that.
func (l *link) toPubsub(m rpc) bool {
	w := l.pubsubPipe.Load()
	if w == nil {
		return false
	}
	_, err := w.Write(m.encode(l.channel.cfg.Name))
	return err == nil
}

// readGossip delivers the peer's own packets itself, so a slow handler slows only that peer.
func (l *link) readGossip(stream network.Stream) error {
	in, subscribe := newStreamReader(l, stream, &l.gossipMeter), sync.OnceFunc(func() { l.toPubsub(rpc{subscribes: true}) })
	return in.repeat(func() error {
		size, err := binary.ReadUvarint(in)
		if err != nil {
			return err
		}
		if limit := l.channel.cfg.MaxPacketBytes + rpcOverhead; size > uint64(limit) {
			return violationf("a pubsub message of %d bytes is over the limit of %d", size, limit)
		}
		return in.next(int(size), func(message []byte) error { return l.handleRPC(message, subscribe) })
	})
}

func (l *link) handleRPC(message []byte, subscribe func()) error {
	var m rpc
	if err := m.parse(message); err != nil {
		return err
	}
	c := l.channel
	// A packet is kept with the message that it came in, so it must be about all that is in there.
	if len(m.frames) > 1 || len(m.frames) == 1 && len(message)-len(m.frames[0]) > len(c.cfg.Name)+32 {
		return violationf("a pubsub message holds more than its packet")
	}
	if ids := len(m.have) + len(m.want) + len(m.grafts) + len(m.prunes); ids >= idsPerPacket {
		l.charge(&l.gossipMeter, false, ids/idsPerPacket, 0)
	}
	if len(m.grafts)+len(m.prunes) > 0 {
		l.applyControl(m.grafts, m.prunes, time.Now())
	}
	if m.subscribes {
		subscribe()
	}
	if l.version() < currentWire {
		c.gossip.lengthenIDs(m.want)
	}
	if due := l.announcements.overdue(m.have, l.hasSeen, time.Now()); len(due)+len(m.want) > 0 {
		l.toPubsub(rpc{have: due, want: m.want})
	}
	if len(m.frames) == 0 {
		return nil
	}
	p, err := decodeFrame(m.frames[0], c.cfg.MaxPacketBytes)
	if err != nil {
		return err
	}
	// The inbox believes the peer about the signer, as the peer can harm only its own link by lying.
	if p.provenance = l.extend(p.provenance); p.signature != nil && (p.marked || c.signers.get(p.signature.signer()) == nil) {
		p.signature = nil
	}
	if !l.relayed(p.provenance) {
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
