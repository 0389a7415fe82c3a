package p2p

import (
	"context"
	"errors"
	"time"

	pool "github.com/libp2p/go-buffer-pool"
	"github.com/libp2p/go-libp2p/core/event"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
)

// gossipHost is the host as one channel's pubsub sees it. It has only peers whose hello has
// matched, and its streams add what pubsub lacks: back-pressure, and a bound in bytes.
type gossipHost struct {
	host.Host
	channel *channel
	bus     event.Bus
}

func (h *gossipHost) EventBus() event.Bus { return h.bus }

func (h *gossipHost) SetStreamHandler(id protocol.ID, handle network.StreamHandler) {
	h.Host.SetStreamHandler(id, func(stream network.Stream) {
		if l := h.channel.linkOf(stream); l != nil {
			if !l.readingGossip.Swap(true) {
				handle(&gossipReader{Stream: stream, link: l})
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
	w := &gossipWriter{Stream: stream, link: l, queue: newQueue[[]byte](s.ctx, h.channel.cfg.QueueBytes)}
	go func() {
		defer s.host.wg.Done()
		s.end(w.drain())
	}()
	l.gossiping.Store(w)
	return w, nil
}

// gossipReader stops reading while the handler is behind with this peer's packets.
type gossipReader struct {
	network.Stream
	link *link
}

func (r *gossipReader) Read(b []byte) (int, error) {
	r.link.inbox.awaitRoom()
	return r.Stream.Read(b)
}

// gossipWriter queues what pubsub writes. Pubsub writes one whole message at a time, so dropping a
// write leaves the stream sound.
type gossipWriter struct {
	network.Stream
	link  *link
	queue *queue[[]byte]
}

func (w *gossipWriter) Write(b []byte) (int, error) {
	if err := w.link.session.ctx.Err(); err != nil {
		return 0, err
	}
	buf := pool.Get(len(b))
	copy(buf, b)
	w.enqueue(buf)
	return len(b), nil
}

// enqueue takes a whole message, in a buffer from the pool.
func (w *gossipWriter) enqueue(buf []byte) {
	if !w.queue.push(buf, len(buf)) {
		pool.Put(buf)
		w.link.channel.dropped(w.link.session.id)
	}
}

// SetWriteDeadline does nothing: a slow reader is no reason to hang up, and yamux finds dead ones.
func (w *gossipWriter) SetWriteDeadline(time.Time) error { return nil }

// Reset is pubsub giving the stream up.
func (w *gossipWriter) Reset() error {
	w.link.session.end(errors.New("the gossip stream to the peer ended"))
	return w.Stream.Reset()
}

func (w *gossipWriter) drain() error {
	for {
		buf, ok := w.queue.pop()
		if !ok {
			return nil
		}
		_, err := w.Stream.Write(buf)
		pool.Put(buf)
		if err != nil {
			return err
		}
	}
}
