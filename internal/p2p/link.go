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
	passing *queue[passed]           // for the gossip stream, beside what pubsub writes
	relay   relay
	// The peer opens each of its two streams once.
	readingDirect, readingGossip atomic.Bool
	// gossiping is set once pubsub has opened its stream to the peer.
	gossiping atomic.Bool

	// Each of the peer's streams has a meter, and the link has a share of the strangers' two.
	directMeter, gossipMeter, shareIn, shareOut meter
}

func newLink(s *session, c *channel) *link {
	l := &link{
		session: s,
		channel: c,
		outbox:  newQueue[consensus.Packet](s.ctx, c.cfg.QueueBytes),
		passing: newQueue[passed](s.ctx, c.cfg.QueueBytes),
	}
	// A stranger cannot shake off its debt by connecting anew.
	l.shareIn.paid = c.strangersIn.charge(time.Now(), 0)
	return l
}

func (l *link) start() {
	l.session.host.wg.Go(func() { l.session.end(l.writeDirect()) })
	if g := l.channel.gossip; g != nil {
		g.addPeer(l.session.libp2p)
	}
}

// send charges the peer for the packet, so that a small request cannot buy large answers for free.
func (l *link) send(p consensus.Packet, marked bool) {
	l.charge(&l.directMeter, marked, 0, packetSize(p), 0)
	if !l.outbox.push(p, packetSize(p), l.allowanceFor(marked)) {
		l.channel.dropped(l.session.id)
	}
}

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
		return out.write(more, appendFrameHeader(header, p), p.Head, p.Body)
	})
}

// readDirect calls the handler itself, so a slow handler slows the sender through yamux's window.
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
			err = in.next(size, func(b []byte) error { return l.receiveSent(splitPacket(b, head)) })
		}
		if err != nil {
			return fmt.Errorf("channel %s: %w", l.channel.cfg.Name, err)
		}
	}
	return nil
}
