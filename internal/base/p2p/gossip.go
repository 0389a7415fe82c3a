package p2p

import (
	"log/slog"
	"sync"
	"time"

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
	own, received shelf
	// held could not be checked, and wait for handlerSet.
	held, unannounced *queue[arrival]
	handlerSet        chan struct{}
	pruning           sync.Mutex

	mu         sync.Mutex
	subscribed map[peer.ID]bool // follows pubsub's view, so it holds connected peers only
}

func newGossip(c *channel) (*gossip, error) {
	h, name := c.host, c.cfg.Name
	g := &gossip{
		channel: c, handlerSet: make(chan struct{}, 1), subscribed: make(map[peer.ID]bool),
		outbox:      newQueue[consensus.Packet](h.ctx, queueConfig{maxBytes: c.cfg.QueueBytes, maxItems: maxQueued}),
		held:        newQueue[arrival](h.ctx, queueConfig{maxBytes: c.cfg.QueueBytes / 2, maxItems: maxQueued / 4, fresh: true}),
		unannounced: newQueue[arrival](h.ctx, queueConfig{maxBytes: c.cfg.QueueBytes / 4, maxItems: maxUnannounced, timed: true, fresh: true}),
	}
	g.own.limit, g.own.life = c.cfg.QueueBytes, ownLife
	g.received.limit, g.received.life = c.cfg.QueueBytes, cacheBeats*heartbeat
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
	joins, err := g.topic.EventHandler()
	if err != nil {
		return nil, err
	}
	// The streams deliver, so a relay will do, and there is no subscription queue to overflow.
	if _, err := g.topic.Relay(); err != nil {
		return nil, err
	}
	h.wg.Go(g.announce)
	h.wg.Go(g.redeliver)
	h.wg.Go(func() { g.followSubscribers(joins) })
	h.wg.Go(func() { _ = g.outbox.drain(g.publish) }) // it fails only when the host closes
	return g, nil
}

func (g *gossip) addPeer(p peer.ID) {
	// Emit fails only on a closed emitter, and nothing closes this one.
	_ = g.events.Emit(event.EvtPeerProtocolsUpdated{Peer: p, Added: []protocol.ID{g.channel.protocol("gossip")}})
}

func (g *gossip) followSubscribers(joins *pubsub.TopicEventHandler) {
	for {
		e, err := joins.NextPeerEvent(g.channel.host.ctx)
		if err != nil {
			return
		}
		g.mu.Lock()
		if e.Type == pubsub.PeerJoin {
			g.subscribed[e.Peer] = true
		} else {
			delete(g.subscribed, e.Peer)
		}
		g.mu.Unlock()
	}
}

// reaches reports whether pubsub floods to a link's peer.
func (g *gossip) reaches(l *link) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return l.gossiping.Load() && g.subscribed[l.session.libp2p]
}

func (g *gossip) publish(p consensus.Packet, _ bool) error {
	c := g.channel
	id, now := identify(&p), time.Now()
	g.seen.accept(id, false, now)
	g.own.put(id, published{Packet: p}, now)
	// Pubsub takes a few round trips to meet a new peer, who would miss the packets until then.
	for _, s := range c.host.greeted() {
		if l := s.links[c.index]; !g.reaches(l) {
			l.pass(nil, published{Packet: p})
		}
	}
	if err := g.topic.Publish(c.host.ctx, id[:]); err != nil && c.host.ctx.Err() == nil {
		c.host.warn("cannot publish", string(c.host.id), err)
	}
	return c.host.ctx.Err()
}

func (g *gossip) find(id []byte) (published, bool) {
	if len(id) != len(packetID{}) {
		return published{}, false
	}
	if p, ok := g.own.get(packetID(id)); ok {
		return p, true
	}
	return g.received.get(packetID(id))
}
