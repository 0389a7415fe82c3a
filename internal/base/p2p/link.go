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
	session *session
	channel *channel
	outbox  *queue[consensus.Packet] // for the direct stream
	passing *queue[published]        // for the gossip stream, beside what pubsub writes
	// What a trusted peer has relayed waits in these, so that its sources share the handler fairly.
	sentInbox   *queue[consensus.Packet]
	gossipInbox *queue[published]
	told        chan []byte // the link's digest
	rumours     rumours
	// ownSigner is the validator that has signed for the peer itself. It is the gossip reader's.
	ownSigner *signer
	// leadsFurther means that the peer has a neighbour that this node has not.
	leadsFurther atomic.Bool

	feeds   feeds
	changed chan struct{} // the feeds need a review
	wishes  wishes
	routes  routes
	// requests is for those that the peer brings, and beyond for this node's own through the peer.
	requests, beyond lap

	// The peer opens each of its two streams once.
	readingDirect, readingGossip atomic.Bool
	// gossiping is set once pubsub has opened its stream to the peer, and subscribed once it floods to it.
	gossiping, subscribed atomic.Bool
	// peerLimit is the peer's MaxPacketBytes if that is below this node's, and else 0.
	peerLimit atomic.Int64

	// Each of the peer's streams has a meter, and the link has a share of the strangers' two.
	directMeter, gossipMeter, shareIn, shareOut meter
}

func newLink(s *session, c *channel) *link {
	size := c.cfg.QueueBytes
	l := &link{
		session: s, channel: c, told: make(chan []byte, 1), changed: make(chan struct{}, 1),
		outbox:      newQueue[consensus.Packet](s.ctx, queueConfig{maxBytes: size, maxItems: maxBurst}),
		sentInbox:   newQueue[consensus.Packet](s.ctx, queueConfig{maxBytes: size, maxItems: maxBurst, timed: true}),
		passing:     newQueue[published](s.ctx, queueConfig{maxBytes: size, maxItems: maxQueued, fresh: true}),
		gossipInbox: newQueue[published](s.ctx, queueConfig{maxBytes: size, maxItems: maxQueued, timed: true, fresh: true}),
	}
	l.feeds.of, l.wishes.named, l.routes.seen = map[consensus.Peer]*feed{}, map[consensus.Peer]time.Time{}, map[consensus.Peer]sighting{}
	// A stranger cannot shake off its debt by connecting anew.
	l.shareIn.paid = c.strangersIn.charge(time.Now(), 0)
	return l
}

func (l *link) start() {
	run := func(loop func() error) { l.session.host.wg.Go(func() { l.session.end(loop()) }) }
	run(l.writeDirect)
	if l.channel.cfg.Routed {
		run(func() error {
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
		run(func() error {
			return l.gossipInbox.drain(func(p published, _ bool) error { l.receiveGossip(p); return nil })
		})
		g.addPeer(l.session.libp2p)
	}
}

// extend adds the peer to a packet's trail.
func (l *link) extend(t trail) trail {
	t.behind, t.marked = t.behind.through(l.session.id), t.marked || !l.session.trusted.Load()
	return t
}

// relayed reports that a trusted peer has passed a packet on for another node.
func (l *link) relayed(t trail) bool { return len(t.behind) > 1 && l.session.trusted.Load() }

func (l *link) writeDirect() error {
	stream, err := l.session.openStream(l.channel.protocol("direct"))
	if err != nil {
		return fmt.Errorf("open channel %s: %w", l.channel.cfg.Name, err)
	}
	// The stream is one-way, and what came back on it would pile up unread.
	l.session.host.wg.Go(func() {
		_, err := stream.Read([]byte{0})
		l.session.end(errors.Join(errors.New("the stream to the peer ended"), err))
	})
	out, header := newSink(l, stream), make([]byte, 0, frameHeaderBytes)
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
	in, limit := newSource(l, stream, &l.directMeter), l.channel.cfg.MaxPacketBytes
	if l.channel.cfg.Routed {
		limit += routeBytes
	}
	header := make([]byte, frameHeaderBytes)
	for l.session.ctx.Err() == nil {
		if _, err := io.ReadFull(in, header); err != nil {
			return err
		}
		head, size, err := parseFrameHeader(header, limit)
		if err == nil {
			err = in.next(size, func(b []byte) error { return l.readSent(splitPacket(b, head)) })
		}
		if err != nil {
			return fmt.Errorf("channel %s: %w", l.channel.cfg.Name, err)
		}
	}
	return nil
}
