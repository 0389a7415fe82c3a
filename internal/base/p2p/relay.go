package p2p

import (
	"errors"
	"slices"
	"time"

	"github.com/lifefin/lifefin/consensus"
)

const (
	// holdFor is how long a packet that could not be checked waits for the channel's next handler.
	holdFor = 3 * time.Second
	// maxUnannounced bounds the packets that wait to be announced, and announcePause gathers them.
	maxUnannounced, announcePause = 512, 25 * time.Millisecond
)

// announceRate is how much of what it receives a channel announces. Pubsub keeps those ids for a minute,
// so this is what bounds its memory. Past it, packets are still delivered and passed on.
var announceRate = Rate{Packets: 1024, Bytes: 16 << 20}

// arrival is a gossiped packet that was new.
type arrival struct {
	published
	id   packetID
	link *link
	at   time.Time
}

// receiveGossip delivers a packet whose path starts with the link's peer, and passes it on.
func (l *link) receiveGossip(p published) {
	c, began := l.channel, time.Now()
	if !l.admitMarked(p.marked, packetSize(p.Packet), began) {
		return
	}
	if p.marked {
		defer func() { l.chargeStrangers(0, 0, time.Since(began)) }()
	}
	id, counts, repeat := identify(&p.Packet), false, false
	if p.signature != nil {
		if counts, repeat = l.verify(p, id); counts {
			id = id.signedBy(p.signature.signer())
		} else {
			p.signature = nil
		}
	}
	if repeat || !c.gossip.seen.add(id, p.marked, began) {
		l.lost(p.provenance, began)
		l.learn(p.provenance, began)
		return
	}
	a, handler := arrival{p, id, l, began}, c.handler.Load()
	err := a.check()
	a.unchecked = errors.Is(err, errNoHandler) || err != nil && c.cfg.Unchecked != nil && c.cfg.Unchecked(err)
	if err == nil {
		c.gossip.seen.accept(id, p.marked, began)
	} else if a.unchecked {
		c.gossip.held.push(p.flow(), arrival{p, id, l, began}, p.size(), l.allowanceFor(p.marked))
		if c.handler.Load() != handler {
			notify(c.gossip.handlerSet)
		}
	}
	// What only trusted peers have carried goes on unchecked, so that no validator waits for a relay's
	// epoch. A liar gains nothing by that, as it can as well repeat valid packets.
	if err == nil || a.unchecked && !p.marked {
		a.relay(func(*link) bool { return true })
		l.won(p.provenance, l.announcements.wasOverdue(id, began), began)
		l.learn(p.provenance, began)
	}
}

func (a arrival) check() error {
	l, from := a.link, a.link.session.id
	if l.channel.cfg.Routed {
		from = a.behind.peer(a.marked)
	}
	err := l.channel.deliver(from, a.Packet)
	if !a.unchecked {
		l.penalize(&l.gossipMeter, err)
	}
	return err
}

// relay passes a packet on to those of the neighbours that want it, and has it announced to all.
func (a arrival) relay(among func(*link) bool) {
	c, sessions, flow := a.link.channel, a.link.channel.host.greeted(), a.flow()
	if len(sessions) == 1 && sessions[0] == a.link.session {
		return
	}
	// A packet that comes back after its id is forgotten must not go round for ever. A signature counts only once.
	if a.signature != nil || !slices.Contains(a.behind, c.host.id) {
		for _, s := range sessions {
			if l := s.links[c.index]; l != a.link && l.wants(a.behind.origin()) && l.understands(a.published) && among(l) {
				l.forward(flow, a.published)
			}
		}
	}
	c.gossip.unannounced.push(flow, a, a.size(), nil)
}

// understands is false for a peer that would hold an unchecked packet against this node.
func (l *link) understands(p published) bool { return !p.unchecked || l.version() >= currentWire }

func (l *link) forward(flow path, p published) {
	if !l.gossipOutbox.push(flow, p, p.size(), l.allowanceFor(p.marked)) {
		l.channel.dropped(l.session.id)
	}
}

// redeliver offers each new handler the packets that the last could not check, since the nodes do not
// enter an epoch at one instant.
func (g *gossip) redeliver() {
	for ctx := g.channel.host.ctx; ; {
		select {
		case <-ctx.Done():
			return
		case <-g.handlerSet:
		}
		// Those that are held meanwhile are for the handler after this one.
		for _, a := range g.held.takeAll() {
			if time.Since(a.at) < holdFor && ctx.Err() == nil && a.check() == nil {
				a.unchecked = false
				a.relay(func(l *link) bool { return a.marked || l.version() < currentWire })
			}
		}
	}
}

// announce gives pubsub the ids of received packets, as if their links' peers had sent them.
func (g *gossip) announce() {
	var rate meter
	c := g.channel
	_ = g.unannounced.drain(func(a arrival, more bool) error { // it fails only when the host closes
		now := time.Now()
		g.received.put(a.id, a.published, now)
		// Any link will do, or else a liar could hang up to keep a packet from being announced.
		if m := (rpc{frames: [][]byte{a.id.bytes()}}); !a.link.toPubsub(m) {
			_ = slices.ContainsFunc(c.host.greeted(), func(s *session) bool { return s.links[c.index].toPubsub(m) })
		}
		rate.charge(now, min(burst, announceRate.cost(1, a.size(), 0)))
		if sleep(c.host.ctx, rate.debt(now)); !more {
			sleep(c.host.ctx, announcePause)
		}
		return c.host.ctx.Err()
	})
}

// published is a gossiped packet.
type published struct {
	consensus.Packet
	provenance
}

func (p published) size() int { return packetSize(p.Packet) + len(p.behind)*hopBytes }

func (p published) flow() path {
	if p.signature != nil {
		return path{consensus.Peer(p.signature[:nodeIDBytes])}
	}
	return shareOf(p.behind, p.marked)
}

// notify wakes the reader of a channel that has room for one.
func notify(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
