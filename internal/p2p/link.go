package p2p

import (
	"bufio"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/lifefin/lifefin/consensus"
)

// streamBuffer gathers small packets into one write; larger ones pass it by.
const streamBuffer = 16 << 10

// link is one channel's part of one session.
type link struct {
	session *session
	channel *channel
	outbox  *queue[consensus.Packet] // for the direct stream
	inbox   *queue[arrival]          // from pubsub
	rumours rumours
	relay   relay
	// The peer opens each of its two streams once.
	readingDirect, readingGossip atomic.Bool
	// gossiping is set once pubsub has opened its stream to the peer.
	gossiping atomic.Pointer[gossipWriter]
}

// arrival is a gossiped packet that waits for the handler, whose verdict pubsub waits for in turn.
type arrival struct {
	packet  consensus.Packet
	path    path
	frame   []byte
	verdict chan<- error
}

func newLink(s *session, c *channel) *link {
	return &link{
		session: s,
		channel: c,
		outbox:  newQueue[consensus.Packet](s.ctx, c.cfg.QueueBytes),
		inbox:   newQueue[arrival](s.ctx, c.cfg.QueueBytes),
	}
}

func (l *link) start() {
	wg := &l.session.host.wg
	wg.Go(func() { l.session.end(l.writeDirect()) })
	wg.Go(l.handleArrivals)
	l.channel.gossip.addPeer(l.session.libp2p)
}

func (l *link) send(p consensus.Packet) {
	if !l.outbox.push(p, packetSize(p)) {
		l.channel.dropped(l.session.id)
	}
}

func (l *link) writeDirect() error {
	stream, err := l.session.openStream(l.channel.protocol("direct"))
	if err != nil {
		return fmt.Errorf("open channel %s: %w", l.channel.cfg.Name, err)
	}
	w := bufio.NewWriterSize(stream, streamBuffer)
	for {
		p, ok := l.outbox.tryPop()
		if !ok {
			if err := w.Flush(); err != nil {
				return err
			}
			if p, ok = l.outbox.pop(); !ok {
				return nil
			}
		}
		for _, part := range [][]byte{appendFrameHeader(w.AvailableBuffer(), p), p.Head, p.Body} {
			if _, err := w.Write(part); err != nil {
				return err
			}
		}
	}
}

// readDirect calls the handler itself, so a slow handler slows the sender through yamux's window.
func (l *link) readDirect(stream network.Stream) error {
	if l.readingDirect.Swap(true) {
		return errors.New("the peer opened a channel twice")
	}
	r, limit := bufio.NewReaderSize(stream, streamBuffer), l.channel.cfg.MaxPacketBytes
	if l.channel.cfg.Routed {
		limit += routeBytes
	}
	for l.session.ctx.Err() == nil {
		p, err := readFrame(r, limit)
		if err == nil {
			err = l.channel.receiveSent(l.session.id, p)
		}
		if err != nil {
			return fmt.Errorf("channel %s: %w", l.channel.cfg.Name, err)
		}
	}
	return nil
}

func (l *link) handleArrivals() {
	for {
		a, ok := l.inbox.pop()
		if !ok {
			return
		}
		from := l.session.id
		if l.channel.cfg.Routed {
			from = a.path.peer()
		}
		err := l.channel.deliver(from, a.packet)
		if a.verdict <- err; err == nil {
			l.accepted(a)
		}
	}
}
