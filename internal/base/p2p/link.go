package p2p

import (
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/lifefin/lifefin/consensus"
)

// link is one channel's part of one session.
type link struct {
	session      *session
	channel      *channel
	outbox       *queue[consensus.Packet] // for the direct stream
	gossipOutbox *queue[published]        // for the gossip stream, beside what pubsub writes
	// What a trusted peer has relayed waits in these, so that its sources share the handler fairly.
	sentInbox     *queue[consensus.Packet]
	gossipInbox   *queue[published]
	pubsubPipe    atomic.Pointer[io.PipeWriter] // the link's pubsubInput, once the peer has opened its stream
	announcements announcements
	// ownSigner is the validator that has signed for the peer itself. It is the gossip reader's.
	ownSigner *signer
	// leadsFurther means that the peer has a neighbour that this node has not.
	leadsFurther atomic.Bool

	deliveries deliveries
	changed    chan struct{} // the prunes need a review
	filter     filter
	routes     routes
	// requests is for those that the peer brings, and ownRequests for this node's own through the peer.
	requests, ownRequests roundRobin

	readingDirect atomic.Bool
	// gossiping is set once pubsub has opened its stream to the peer, and subscribed once it floods to it.
	gossiping, subscribed atomic.Bool

	// Each of the peer's streams has a meter, and the link has a share of the strangers' two.
	directMeter, gossipMeter, shareIn, shareOut meter
}

func newLink(s *session, c *channel) *link {
	size := c.cfg.QueueBytes
	l := &link{
		session: s, channel: c, changed: make(chan struct{}, 1),
		outbox:       newQueue[consensus.Packet](s.ctx, queueConfig{maxBytes: size, maxItems: maxBurst}),
		sentInbox:    newQueue[consensus.Packet](s.ctx, queueConfig{maxBytes: size, maxItems: maxBurst, timed: true}),
		gossipOutbox: newQueue[published](s.ctx, queueConfig{maxBytes: size, maxItems: maxQueued, dropOldest: true}),
		gossipInbox:  newQueue[published](s.ctx, queueConfig{maxBytes: size, maxItems: maxQueued, timed: true, dropOldest: true}),
	}
	l.deliveries.of, l.filter.named, l.routes.seen = map[consensus.Peer]*deliveryStats{}, map[consensus.Peer]time.Time{}, map[consensus.Peer]knownRoute{}
	// A stranger cannot shake off its debt by connecting anew.
	l.shareIn.paid = c.strangersIn.charge(time.Now(), 0)
	return l
}

func (l *link) start() {
	l.session.spawn(l.writeDirect)
	if l.channel.cfg.Routed {
		l.session.spawn(func() error {
			return l.sentInbox.drain(func(raw consensus.Packet, _ bool) error {
				p, err := l.parseSent(raw)
				if err == nil {
					l.receiveSent(p)
				}
				return err
			})
		})
	}
	if g := l.channel.gossip; g != nil {
		l.session.spawn(func() error {
			return l.gossipInbox.drain(func(p published, _ bool) error { l.receiveGossip(p); return nil })
		})
		g.addPeer(l.session.libp2p)
	}
}

// extend adds the peer to a packet's provenance.
func (l *link) extend(t provenance) provenance {
	t.behind, t.marked = t.behind.through(l.session.id), t.marked || !l.session.trusted.Load()
	return t
}

// relayed reports that a trusted peer has passed a packet on for another node.
func (l *link) relayed(t provenance) bool { return len(t.behind) > 1 && l.session.trusted.Load() }

func (l *link) writeDirect() error {
	stream, err := l.session.openStream(l.channel.protocol("direct"))
	if err != nil {
		return fmt.Errorf("open channel %s: %w", l.channel.cfg.Name, err)
	}
	// The stream is one-way, and what came back on it would pile up unread.
	l.session.spawn(func() error {
		_, err := stream.Read([]byte{0})
		return errors.Join(errors.New("the stream to the peer ended"), err)
	})
	out, header := newStreamWriter(l, stream), make([]byte, 0, frameHeaderBytes)
	return l.outbox.drain(func(p consensus.Packet, more bool) error {
		if l.channel.cfg.Routed {
			return out.writePaced(more, appendFrameHeader(header, p), p.Head, p.Body)
		}
		return out.write(more, appendFrameHeader(header, p), p.Head, p.Body)
	})
}

// readDirect calls the handler itself for the peer's own packets, so a slow handler slows the sender through yamux's window.
func (l *link) readDirect(stream network.Stream) error {
	if l.readingDirect.Swap(true) {
		return violationf("the peer opened a channel twice")
	}
	in, limit := newStreamReader(l, stream, &l.directMeter), l.channel.cfg.MaxPacketBytes
	if l.channel.cfg.Routed {
		limit += routeBytes
	}
	header := make([]byte, frameHeaderBytes)
	return in.repeat(func() error {
		if _, err := io.ReadFull(in, header); err != nil {
			return err
		}
		head, size, err := parseFrameHeader(header, limit)
		if err != nil {
			return err
		}
		return in.next(size, func(b []byte) error { return l.readSent(splitPacket(b, head)) })
	})
}
