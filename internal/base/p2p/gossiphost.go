package p2p

import (
	"context"
	"encoding/binary"
	"errors"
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
	h.Host.SetStreamHandler(id, func(stream network.Stream) {
		if l := h.channel.linkOf(stream); l != nil && l.session.host.enter() {
			defer l.session.host.wg.Done()
			if !l.readingGossip.Swap(true) {
				r := gossipReader{link: l, in: newSource(l, stream, &l.gossipMeter)}
				l.session.host.wg.Go(func() { l.session.fail(r.run()) })
				handle(&digest{Stream: stream, link: l})
			}
			l.session.end(errors.New("the peer's gossip stream ended"))
		}
	})
}

func (h *gossipHost) NewStream(_ context.Context, p peer.ID, ids ...protocol.ID) (network.Stream, error) {
	s := h.channel.host.sessionOfPeer(p)
	if s == nil || !s.awaitHello() || !s.host.enter() {
		return nil, errors.New("the peer has not said hello")
	}
	stream, err := s.openStream(ids...)
	if err != nil {
		s.end(err)
		s.host.wg.Done()
		return nil, err
	}
	l := s.links[h.channel.index]
	w := &gossipWriter{Stream: stream, link: l, out: newSink(l, stream)}
	s.host.wg.Go(func() { s.end(w.steer()) })
	go func() {
		defer s.host.wg.Done()
		s.end(w.passOn())
	}()
	l.gossiping.Store(true)
	return w, nil
}

// gossipWriter is pubsub's stream to a peer.
type gossipWriter struct {
	network.Stream
	link   *link
	out    *sink
	prefix []byte
}

// Write takes one whole message, and sends the packets whose ids it has. While the peer is slow,
// only ids wait in pubsub's queue, and a packet that has left its shelf by then is dropped.
func (w *gossipWriter) Write(b []byte) (int, error) {
	_, n := binary.Uvarint(b)
	var m rpc
	if err := m.parse(b[max(0, n):]); err != nil {
		return 0, err
	}
	c := w.link.channel
	if w.link.version() < currentWire && len(m.have) > 0 {
		c.gossip.shortIDs.shorten(m.have)
	} else if len(m.frames) == 0 {
		return len(b), w.out.write(false, b)
	}
	for _, id := range m.frames {
		p, ok := c.gossip.find(id)
		if !ok {
			c.dropped(w.link.session.id)
			continue
		}
		if !w.link.reads(p) {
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

// SetWriteDeadline does nothing, as the sink sets its own.
func (w *gossipWriter) SetWriteDeadline(time.Time) error { return nil }

// Reset is pubsub giving the stream up.
func (w *gossipWriter) Reset() error {
	w.link.session.end(errors.New("the gossip stream to the peer ended"))
	return w.Stream.Reset()
}

// passOn writes the packets for this peer alone, as pubsub has no call to send to one.
func (w *gossipWriter) passOn() error {
	var prefix []byte
	return w.link.passing.drain(func(p published, more bool) error {
		prefix = appendPublish(prefix[:0], w.link.channel.cfg.Name, p, w.link.version())
		return w.out.writePaced(more, prefix, p.Head, p.Body)
	})
}
