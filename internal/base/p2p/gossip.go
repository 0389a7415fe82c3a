package p2p

import (
	"crypto/sha256"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	pubsub "github.com/libp2p/go-libp2p-pubsub"
	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/event"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/host/eventbus"

	"github.com/lifefin/lifefin/consensus"
)

const (
	// A packet is announced for gossipBeats heartbeats and can be asked for during cacheBeats. Announcements
	// are most of an idle node's traffic, and only the second leads to a request, which must be back in time:
	// that allows a round trip of four seconds.
	heartbeat   = 400 * time.Millisecond
	gossipBeats = 3
	cacheBeats  = 12
	// ownLife is how long this node's packets wait for a slow peer.
	ownLife = 10 * time.Second
	// pubsubQueue sizes pubsub's queue of ids for each peer.
	pubsubQueue = 4096
	// announceTo is how many peers hear each announcement, or a quarter of them if that is more.
	announceTo = 32
)

// gossip is a channel's pubsub. Each channel has its own instance, with its own streams, event
// loop and size limit. A publisher sends a packet to all of its peers, and they pass it on to those of
// theirs that have not pruned the publisher. Pubsub announces it, for those who have missed it.
//
// Inside the process pubsub handles ids alone, and its streams put the packets in and take them
// out. That spares the copies that it would make, and bounds in bytes what it holds only by count.
type gossip struct {
	channel *channel
	topic   *pubsub.Topic
	events  event.Emitter
	outbox  *queue[consensus.Packet]
	seen    seen
	// Apart, so that a flood cannot push out this node's own packets.
	own, received *packetCache
	// held could not be checked, and wait for handlerSet.
	held, unannounced *queue[arrival]
	handlerSet        chan struct{}
	pruning           sync.Mutex
	wholeIDs          *lru.Cache[packetID, packetID] // for peers on wire 1

	// domain keeps a signature to its chain and channel.
	domain [sha256.Size]byte
	// sequence starts at the time, so that it goes on rising after a restart.
	sequence uint64
}

func newGossip(c *channel) (*gossip, error) {
	h, name := c.host, c.cfg.Name
	g := &gossip{
		channel: c, handlerSet: make(chan struct{}, 1),
		domain: sha256.Sum256(fmt.Appendf(nil, "%q %q", h.lasting(h.cfg.Terms), name)), sequence: uint64(time.Now().UnixNano()),
		outbox:      newQueue[consensus.Packet](h.ctx, queueConfig{maxBytes: c.cfg.QueueBytes, maxItems: maxQueued}),
		held:        newQueue[arrival](h.ctx, queueConfig{maxBytes: c.cfg.QueueBytes / 2, maxItems: maxQueued / 4, dropOldest: true}),
		unannounced: newQueue[arrival](h.ctx, queueConfig{maxBytes: c.cfg.QueueBytes / 4, maxItems: maxUnannounced, timed: true, dropOldest: true}),
	}
	// A flood of announced packets must not push one out before it is asked for.
	g.own, g.received = newPacketCache(c.cfg.QueueBytes, ownLife), newPacketCache(max(c.cfg.QueueBytes, 2*announceRate.Bytes), cacheBeats*heartbeat)
	g.wholeIDs, _ = lru.New[packetID, packetID](maxQueued) // the size is positive
	bus := eventbus.NewBus()
	var err error
	if g.events, err = bus.Emitter(new(event.EvtPeerProtocolsUpdated)); err != nil {
		return nil, err
	}
	params := pubsub.DefaultGossipSubParams()
	params.D, params.Dlo, params.Dhi, params.Dout, params.Dscore = 0, 0, 0, 0, 0
	params.HeartbeatInterval, params.HistoryGossip, params.HistoryLength = heartbeat, gossipBeats, cacheBeats
	params.GossipRetransmission, params.MaxIHaveLength = 1, maxIDs/2
	params.Dlazy, params.Connectors = announceTo, 0
	ps, err := pubsub.NewGossipSub(h.ctx, &gossipHost{Host: h.libp2p, channel: c, bus: bus},
		pubsub.WithGossipSubProtocols([]protocol.ID{c.protocol("gossip")}, func(f pubsub.GossipSubFeature, _ protocol.ID) bool {
			return f == pubsub.GossipSubFeatureMesh
		}),
		pubsub.WithGossipSubParams(params),
		pubsub.WithFloodPublish(true),
		pubsub.WithMessageSignaturePolicy(pubsub.StrictNoSign),
		pubsub.WithNoAuthor(),
		pubsub.WithMessageIdFn(func(m *pb.Message) string { return string(m.Data) }),
		// Pubsub sweeps its ids once a minute, whatever this is.
		pubsub.WithSeenMessagesTTL(cacheBeats*heartbeat),
		pubsub.WithPeerOutboundQueueSize(pubsubQueue),
		pubsub.WithValidateWorkers(1),
		pubsub.WithLogger(slog.New(slog.DiscardHandler)),
	)
	if err != nil {
		return nil, err
	}
	if g.topic, err = ps.Join(name); err != nil {
		return nil, err
	}
	// The streams deliver, so a relay will do, and there is no subscription queue to overflow.
	if _, err := g.topic.Relay(); err != nil {
		return nil, err
	}
	h.wg.Go(g.announce)
	h.wg.Go(g.redeliver)
	h.wg.Go(func() { _ = g.outbox.drain(g.publish) }) // it fails only when the host closes
	return g, nil
}

func (g *gossip) addPeer(p peer.ID) {
	// Emit fails only on a closed emitter, and nothing closes this one.
	_ = g.events.Emit(event.EvtPeerProtocolsUpdated{Peer: p, Added: []protocol.ID{g.channel.protocol("gossip")}})
}

// reaches reports whether pubsub floods to a link's peer.
func (g *gossip) reaches(l *link) bool {
	if !l.subscribed.Load() && l.gossiping.Load() && slices.Contains(g.topic.ListPeers(), l.session.libp2p) {
		l.subscribed.Store(true)
	}
	return l.subscribed.Load()
}

func (g *gossip) publish(packet consensus.Packet, _ bool) error {
	c, sessions, now := g.channel, g.channel.host.greeted(), time.Now()
	id := identify(&packet)
	p := published{Packet: packet}
	if c.host.cfg.Validator != nil && slices.ContainsFunc(sessions, func(s *session) bool { return s.links[c.index].leadsFurther.Load() }) {
		p.signature = g.sign(id)
		id = id.signedBy(p.signature.signer())
	}
	g.seen.accept(id, false, now)
	g.own.put(id, p, now)
	// Pubsub takes a few round trips to meet a new peer, who would miss the packets until then.
	for _, s := range sessions {
		if l := s.links[c.index]; !g.reaches(l) {
			l.forward(nil, p)
		}
	}
	if err := g.topic.Publish(c.host.ctx, id.bytes()); err != nil && c.host.ctx.Err() == nil {
		c.host.warn("cannot publish", string(c.host.id), err)
	}
	return c.host.ctx.Err()
}

func (g *gossip) find(b []byte) (published, bool) {
	id, _ := parseID(b) // pubsub has only ids that this node gave it
	if p, ok := g.own.get(id); ok {
		return p, true
	}
	return g.received.get(id)
}
