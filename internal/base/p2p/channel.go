package p2p

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"
	"golang.org/x/sync/semaphore"

	"github.com/lifefin/lifefin/consensus"
)

// ChannelConfig describes a channel. Channels share nothing but the connection, so a blocked
// handler slows only its own.
type ChannelConfig struct {
	Name string
	// MaxPacketBytes limits a packet's head and body together.
	MaxPacketBytes int
	// QueueBytes limits each of the channel's queues: four for each peer (sent and gossiped packets, each
	// way), and those for published ones. A queue that is under the limit takes a packet of any size.
	QueueBytes int
	// Routed lets packets be sent through neighbours. The handler then sees a distant sender or
	// publisher under a name that leads back to it, and may answer [consensus.ErrElsewhere].
	Routed bool
	// SendOnly channels have no pubsub, and must not be published on.
	SendOnly bool
	// PeerRate limits each of a peer's two streams; what the peer is sent counts too. StrangersRate
	// limits all strangers together, in each direction.
	PeerRate, StrangersRate Rate
	// Invalid picks out the handler's errors that no honest peer causes. It may be nil.
	Invalid func(error) bool
	// Unchecked picks out those that mean that the handler cannot tell, as for a packet of another epoch.
	// Such gossip is offered to the next handler, and passed on unless a stranger brought it. It may be nil.
	Unchecked func(error) bool
}

type handler = func(consensus.Peer, consensus.Packet) error

// channel implements consensus.Network.
type channel struct {
	host    *Host
	index   int
	cfg     ChannelConfig
	handler atomic.Pointer[handler]
	gossip  *gossip // nil if SendOnly
	signers signers

	// What all strangers share.
	strangersIn, strangersOut         meter
	strangersQueued, strangersReading *semaphore.Weighted
}

func newChannel(h *Host, index int, cfg ChannelConfig) (*channel, error) {
	c := &channel{host: h, index: index, cfg: cfg, strangersReading: semaphore.NewWeighted(strangerBytes)}
	c.strangersQueued = semaphore.NewWeighted(int64(max(strangerBytes, 2*cfg.MaxPacketBytes)))
	c.accept(c.protocol("direct"), (*link).readDirect)
	var err error
	if !cfg.SendOnly {
		c.gossip, err = newGossip(c)
	}
	return c, err
}

func (c *channel) protocol(kind string) protocol.ID {
	return protocol.ID("/lifefin/" + c.cfg.Name + "/" + kind + "/1")
}

func (c *channel) Publish(p consensus.Packet) {
	if c.fits(p) && !c.gossip.outbox.push(nil, p, packetSize(p), nil) {
		c.dropped("all")
	}
}

func (c *channel) Send(to consensus.Peer, p consensus.Packet) {
	if c.fits(p) {
		c.route(pathTo(to), nil, strings.HasSuffix(string(to), markSuffix), p)
	}
}

// Peers returns a sorted list that all callers share, and none may change.
func (c *channel) Peers() []consensus.Peer { return c.host.snapshot.Load().live }

// Trusts reports whether a peer is a persistent one, or has proved to be a validator.
func (c *channel) Trusts(id consensus.Peer) bool {
	s := c.host.session(id)
	return s != nil && s.trusted.Load()
}

// Expel disconnects and bans a peer, unless it is trusted.
func (c *channel) Expel(id consensus.Peer, cause error) {
	if s := c.host.session(id); s != nil {
		s.expel(cause)
	}
}

// SetValidators is [Host.SetValidators].
func (c *channel) SetValidators(keys []ed25519.PublicKey) { c.host.SetValidators(keys) }

func (c *channel) Handle(h handler) {
	if c.handler.Store(&h); h != nil && c.gossip != nil {
		notify(c.gossip.handlerSet)
	}
}

var errNoHandler = errors.New("the channel has no handler")

func (c *channel) deliver(from consensus.Peer, p consensus.Packet) error {
	h := c.handler.Load()
	if h == nil || *h == nil {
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

// accept reads a protocol's inbound streams once their peer's hello has matched, and resets all others.
func (c *channel) accept(id protocol.ID, read func(*link, network.Stream) error) {
	c.host.libp2p.SetStreamHandler(id, func(stream network.Stream) {
		s := c.host.sessionOfConn(stream.Conn())
		if s == nil || !s.awaitHello() || !c.host.enter() {
			_ = stream.Reset()
			return
		}
		defer c.host.wg.Done()
		s.fail(read(s.links[c.index], stream))
	})
}
