package p2p

import (
	"context"
	"crypto/sha256"
	"log/slog"
	"sync"
	"sync/atomic"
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
	// A packet is announced for gossipBeats heartbeats and can be asked for during cacheBeats, so
	// the cache holds 1.2 seconds of accepted packets.
	heartbeat   = 200 * time.Millisecond
	gossipBeats = 4
	cacheBeats  = 6
	// seenFor is how long a packet's id is kept to spot repeats. Pubsub sweeps ids once a minute.
	seenFor = 10 * time.Second
	// pubsubQueue sizes pubsub's own queues. Whatever reads them never waits, so they only absorb
	// bursts; the queues that fill are the links', which are bounded in bytes.
	pubsubQueue = 4096
	// pubsubOverhead is room for pubsub's envelope, and for its lists of ids.
	pubsubOverhead = 512 << 10
	packetIDBytes  = 2 * sha256.Size
)

// gossip is a channel's pubsub. Each channel has its own instance, with its own streams, event
// loop and size limit. A publisher sends a packet to all of its peers, and they only announce it to
// theirs, so it crosses each link once unless somebody has missed it or leased it.
type gossip struct {
	channel *channel
	topic   *pubsub.Topic
	events  event.Emitter
	outbox  *queue[consensus.Packet]
	// publishing lets messageID reuse the hash of the frame that is being published.
	publishing atomic.Pointer[identified]

	mu         sync.Mutex
	subscribed map[peer.ID]bool // follows pubsub's view, so it holds connected peers only
}

type identified struct {
	frame *byte
	id    string
}

// pending goes with a message from enqueue to awaitVerdict.
type pending struct {
	verdict <-chan error
	ended   <-chan struct{}
}

func newGossip(c *channel) (*gossip, error) {
	h, name := c.host, c.cfg.Name
	g := &gossip{channel: c, outbox: newQueue[consensus.Packet](h.ctx, c.cfg.QueueBytes), subscribed: make(map[peer.ID]bool)}
	bus := eventbus.NewBus()
	var err error
	if g.events, err = bus.Emitter(new(event.EvtPeerProtocolsUpdated)); err != nil {
		return nil, err
	}
	params := pubsub.DefaultGossipSubParams()
	params.D, params.Dlo, params.Dhi, params.Dout, params.Dscore = 0, 0, 0, 0, 0
	params.HeartbeatInterval, params.HistoryGossip, params.HistoryLength = heartbeat, gossipBeats, cacheBeats
	params.GossipRetransmission = 1
	params.Connectors = 0
	ps, err := pubsub.NewGossipSub(h.ctx, &gossipHost{Host: h.libp2p, channel: c, bus: bus},
		pubsub.WithGossipSubProtocols([]protocol.ID{c.protocol("gossip")}, func(f pubsub.GossipSubFeature, _ protocol.ID) bool {
			return f == pubsub.GossipSubFeatureMesh
		}),
		pubsub.WithGossipSubParams(params),
		pubsub.WithFloodPublish(true),
		pubsub.WithMessageSignaturePolicy(pubsub.StrictNoSign),
		pubsub.WithNoAuthor(),
		pubsub.WithMessageIdFn(g.messageID),
		pubsub.WithSeenMessagesTTL(seenFor),
		pubsub.WithMaxMessageSize(c.cfg.MaxPacketBytes+pubsubOverhead),
		pubsub.WithPeerOutboundQueueSize(pubsubQueue),
		pubsub.WithValidateQueueSize(pubsubQueue),
		pubsub.WithSubscriptionFilter(pubsub.NewAllowlistSubscriptionFilter(name)),
		pubsub.WithAppSpecificRpcInspector(g.trim),
		// One worker keeps the order of arrival; the work is done by each link's goroutine.
		pubsub.WithValidateWorkers(1),
		pubsub.WithDefaultValidator(g.enqueue, pubsub.WithValidatorInline(true)),
		pubsub.WithLogger(slog.New(slog.DiscardHandler)),
	)
	if err != nil {
		return nil, err
	}
	if err := ps.RegisterTopicValidator(name, g.awaitVerdict, pubsub.WithValidatorConcurrency(maxQueued)); err != nil {
		return nil, err
	}
	if g.topic, err = ps.Join(name); err != nil {
		return nil, err
	}
	joins, err := g.topic.EventHandler()
	if err != nil {
		return nil, err
	}
	// The validators deliver, so a relay will do, and there is no subscription queue to overflow.
	if _, err := g.topic.Relay(); err != nil {
		return nil, err
	}
	h.wg.Go(func() { g.followSubscribers(joins) })
	h.wg.Go(g.publishAll)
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
	return l.gossiping.Load() != nil && g.subscribed[l.session.libp2p]
}

func (g *gossip) publishAll() {
	c := g.channel
	for {
		p, ok := g.outbox.pop()
		if !ok {
			return
		}
		// Pubsub takes a few round trips to meet a new peer, who would miss the packets until then.
		for _, s := range c.host.greeted() {
			if !g.reaches(s.links[c.index]) {
				c.route(path{s.id}, nil, p)
			}
		}
		frame := encodeFrame(p)
		g.publishing.Store(&identified{frame: &frame[0], id: packetID(p)})
		if err := g.topic.Publish(c.host.ctx, frame); err != nil && c.host.ctx.Err() == nil {
			c.host.warn("cannot publish", string(c.host.id), err)
		}
		g.publishing.Store(nil)
	}
}

// packetID is the hash of the head followed by the hash of the body.
func packetID(p consensus.Packet) string {
	if p.BodySum == [sha256.Size]byte{} {
		p.BodySum = sha256.Sum256(p.Body)
	}
	head := sha256.Sum256(p.Head)
	return string(head[:]) + string(p.BodySum[:])
}

func (g *gossip) messageID(m *pb.Message) string {
	_, p, err := decodeFrame(m.Data, g.channel.cfg.MaxPacketBytes)
	if err != nil {
		return "malformed"
	}
	if own := g.publishing.Load(); own != nil && own.frame == &m.Data[0] {
		return own.id
	}
	return packetID(p)
}

// trim removes what this network has no use for: a mesh would repeat packets, and its upkeep lets
// a peer name addresses to dial.
func (g *gossip) trim(from peer.ID, rpc *pubsub.RPC) error {
	// Without a handler, packets are left unseen, so that gossip can still bring them when there is one.
	deaf := g.channel.handler.Load() == nil
	if deaf {
		rpc.Publish = nil
	}
	for _, m := range rpc.Publish {
		// Unknown fields would be cached and passed on without being part of the id.
		m.ProtoReflect().SetUnknown(nil)
	}
	if control := rpc.Control; control != nil {
		rpc.Control = &pb.ControlMessage{Iwant: control.Iwant}
		if s := g.channel.host.sessionOfPeer(from); s != nil && !deaf {
			s.links[g.channel.index].grant(control.Graft)
			for _, have := range control.Ihave {
				have.MessageIDs = s.links[g.channel.index].rumours.overdue(have.MessageIDs, time.Now())
			}
			rpc.Control.Ihave = control.Ihave
		}
	}
	return nil
}

// enqueue hands a new message to its link, and never waits.
func (g *gossip) enqueue(_ context.Context, from peer.ID, m *pubsub.Message) pubsub.ValidationResult {
	c := g.channel
	if from == c.host.libp2p.ID() {
		return pubsub.ValidationAccept
	}
	behind, p, err := decodeFrame(m.Data, c.cfg.MaxPacketBytes)
	s := c.host.sessionOfPeer(from)
	if err != nil || s == nil || !s.isGreeted() {
		return pubsub.ValidationReject
	}
	// The id is this node's own work, never the peer's word.
	copy(p.BodySum[:], m.ID[sha256.Size:])
	// The path is no part of the id, so it can grow here, before pubsub caches the message.
	behind = behind.through(s.id)
	behind.put(m.Data)
	verdict := make(chan error, 1)
	if !s.links[c.index].inbox.push(arrival{p, behind, m.Data, verdict}, packetSize(p)) {
		c.dropped(s.id)
		return pubsub.ValidationReject
	}
	m.ValidatorData = pending{verdict, s.ctx.Done()}
	return pubsub.ValidationAccept
}

// awaitVerdict runs in a goroutine of its own, and lets pubsub announce what the handler accepted.
func (g *gossip) awaitVerdict(_ context.Context, _ peer.ID, m *pubsub.Message) bool {
	p, received := m.ValidatorData.(pending)
	if !received {
		return true
	}
	select {
	case err := <-p.verdict:
		return err == nil
	case <-p.ended:
		return false
	}
}
