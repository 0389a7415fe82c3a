package p2p

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/lifefin/lifefin/consensus"
)

// ChannelConfig describes a channel. Channels share nothing but the connection, so a blocked
// handler slows only its own.
type ChannelConfig struct {
	Name string
	// MaxPacketBytes limits a packet's head and body together.
	MaxPacketBytes int
	// QueueBytes limits each of the channel's queues: three for each peer (sent, published and
	// received packets), and one for packets about to be published. A queue that is under the limit
	// takes a packet of any size; one that is not drops it.
	QueueBytes int
	// Routed lets packets be sent through neighbours. The handler then sees a distant sender or
	// publisher under a name that leads back to it, and may answer [consensus.ErrElsewhere].
	Routed bool
}

type handler = func(consensus.Peer, consensus.Packet) error

// channel implements consensus.Network.
type channel struct {
	host    *Host
	index   int
	cfg     ChannelConfig
	handler atomic.Pointer[handler]
	gossip  *gossip
}

func newChannel(h *Host, index int, cfg ChannelConfig) (*channel, error) {
	c := &channel{host: h, index: index, cfg: cfg}
	h.libp2p.SetStreamHandler(c.protocol("direct"), c.receiveDirect)
	var err error
	c.gossip, err = newGossip(c)
	return c, err
}

func (c *channel) protocol(kind string) protocol.ID {
	return protocol.ID("/lifefin/" + c.cfg.Name + "/" + kind + "/1")
}

func (c *channel) Publish(p consensus.Packet) {
	if c.fits(p) && !c.gossip.outbox.push(p, packetSize(p)) {
		c.dropped("all")
	}
}

func (c *channel) Send(to consensus.Peer, p consensus.Packet) {
	if c.fits(p) {
		c.route(pathTo(to), nil, p)
	}
}

func (c *channel) Peers() []consensus.Peer {
	var peers []consensus.Peer
	for _, s := range c.host.greeted() {
		peers = append(peers, s.id)
	}
	slices.Sort(peers)
	return peers
}

func (c *channel) Handle(h handler) {
	if h == nil {
		c.handler.Store(nil)
		return
	}
	c.handler.Store(&h)
}

var errNoHandler = errors.New("the channel has no handler")

func (c *channel) deliver(from consensus.Peer, p consensus.Packet) error {
	h := c.handler.Load()
	if h == nil {
		return errNoHandler
	}
	return (*h)(from, p)
}

// fits keeps a local mistake from costing the connection, which is how a peer would answer it.
func (c *channel) fits(p consensus.Packet) bool {
	if packetSize(p) <= c.cfg.MaxPacketBytes {
		return true
	}
	c.host.warn("dropped an oversized packet", string(c.host.id),
		fmt.Errorf("%d bytes on channel %s, whose limit is %d", packetSize(p), c.cfg.Name, c.cfg.MaxPacketBytes))
	return false
}

func (c *channel) dropped(peer consensus.Peer) {
	c.host.log.Debug("dropped a packet: the queue is full", "channel", c.cfg.Name, "peer", peer)
}

// linkOf returns the link of an inbound stream once its peer's hello has matched, or else resets
// the stream and returns nil.
func (c *channel) linkOf(stream network.Stream) *link {
	s := c.host.sessionOfConn(stream.Conn())
	if s == nil || !s.awaitHello() {
		_ = stream.Reset()
		return nil
	}
	return s.links[c.index]
}

func (c *channel) receiveDirect(stream network.Stream) {
	if l := c.linkOf(stream); l != nil && c.host.enter() {
		defer c.host.wg.Done()
		l.session.end(l.readDirect(stream))
	}
}
