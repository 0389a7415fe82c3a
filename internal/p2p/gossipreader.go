package p2p

import (
	"encoding/binary"
	"fmt"
	"time"

	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/network"
	"google.golang.org/protobuf/proto"
)

// announceRate is how much of what it receives a channel announces, in equal shares for its peers.
// Pubsub keeps those ids for a minute, so this is what bounds its memory. Past it, packets are still
// delivered and leased.
var announceRate = Rate{Packets: 1024, Bytes: 16 << 20}

// idsPerPacket is how many announced or wanted ids are charged as one packet.
const idsPerPacket = 32

// gossipReader is a peer's stream to pubsub. It validates and delivers packets on the stream's own
// goroutine, so a slow handler slows only that peer, and gives pubsub the ids of the accepted ones.
type gossipReader struct {
	network.Stream
	link       *link
	in         *source
	subscribed bool
	rumours    rumours
	announced  meter
	// unread is the part of buffer that pubsub has yet to read.
	buffer, unread []byte
}

func (r *gossipReader) Read(b []byte) (int, error) {
	for len(r.unread) == 0 {
		if err := r.readMessage(); err != nil {
			r.link.session.fail(fmt.Errorf("channel %s: %w", r.link.channel.cfg.Name, err))
			return 0, err
		}
	}
	n := copy(b, r.unread)
	r.unread = r.unread[n:]
	return n, nil
}

func (r *gossipReader) readMessage() error {
	if err := r.link.session.ctx.Err(); err != nil {
		return err
	}
	size, err := binary.ReadUvarint(r.in)
	if err != nil {
		return err
	}
	if limit := r.link.channel.cfg.MaxPacketBytes + rpcOverhead; size > uint64(limit) {
		return violationf("a pubsub message of %d bytes is over the limit of %d", size, limit)
	}
	return r.in.next(int(size), r.handle)
}

func (r *gossipReader) handle(message []byte) error {
	var m rpc
	if err := m.parse(message); err != nil {
		return err
	}
	l, c := r.link, r.link.channel
	// A packet is kept with the message that it came in, so it must be about all that is in there.
	if len(m.frames) > 1 || len(m.frames) == 1 && len(message)-len(m.frames[0]) > len(c.cfg.Name)+32 {
		return violationf("a pubsub message holds more than its packet")
	}
	if ids := len(m.have) + len(m.want) + len(m.leases); ids >= idsPerPacket {
		l.charge(r.in.meter, false, ids/idsPerPacket, 0, 0)
	}
	l.grant(m.leases)
	if m.subscribes && !r.subscribed {
		r.subscribed = true
		r.tell(&pb.RPC{Subscriptions: []*pb.RPC_SubOpts{{Subscribe: new(true), Topicid: &c.cfg.Name}}})
	}
	if len(m.want) > 0 {
		r.tell(asking(m.want))
	}
	// Without a handler, packets are left unseen, so that gossip can still bring them when there is one.
	if c.handler.Load() == nil {
		return nil
	}
	if ids := r.rumours.overdue(m.have, &c.gossip.seen, time.Now()); len(ids) > 0 {
		r.tell(&pb.RPC{Control: &pb.ControlMessage{Ihave: []*pb.ControlIHave{{TopicID: &c.cfg.Name, MessageIDs: ids}}}})
	}
	if len(m.frames) == 0 {
		return nil
	}
	p, err := decodeFrame(m.frames[0], c.cfg.MaxPacketBytes)
	if err == nil && !l.sheds(p.marked) {
		r.receive(p)
	}
	return err
}

func (r *gossipReader) receive(p published) {
	l, c, began := r.link, r.link.channel, time.Now()
	if p.marked && l.session.trusted.Load() {
		l.shareIn.chargeShare(&c.strangersIn, len(c.host.greeted()), began, c.cfg.StrangersRate.cost(1, packetSize(p.Packet), 0))
	}
	p.behind, p.marked = p.behind.through(l.session.id), p.marked || !l.session.trusted.Load()
	if p.marked {
		defer func() { l.charge(r.in.meter, true, 0, 0, time.Since(began)) }()
	}
	id := identify(&p.Packet)
	if !c.gossip.seen.add(id, p.marked, began) {
		return
	}
	from := l.session.id
	if c.cfg.Routed {
		from = p.behind.peer(p.marked)
	}
	if err := c.deliver(from, p.Packet); err != nil {
		l.judge(r.in.meter, err)
		return
	}
	l.accepted(p)
	if peers := len(c.host.greeted()); peers > 1 && r.announced.debt(began) <= 0 {
		r.announced.charge(began, min(burst, time.Duration(peers)*announceRate.cost(1, packetSize(p.Packet), 0)))
		c.gossip.received.put(id, p, began)
		r.tell(&pb.RPC{Publish: []*pb.Message{{Data: id[:], Topic: &c.cfg.Name}}})
	}
}

func (r *gossipReader) tell(m *pb.RPC) {
	r.buffer = encodeRPC(r.buffer[:len(r.unread)], m)
	r.unread = r.buffer
}

func asking(ids [][]byte) *pb.RPC {
	var want pb.ControlIWant
	for _, id := range ids {
		if len(id) == len(packetID{}) && len(want.MessageIDs) < maxIDs {
			want.MessageIDs = append(want.MessageIDs, string(id))
		}
	}
	return &pb.RPC{Control: &pb.ControlMessage{Iwant: []*pb.ControlIWant{&want}}}
}

func encodeRPC(b []byte, m *pb.RPC) []byte {
	// These messages have no field that could be refused.
	b, _ = proto.MarshalOptions{UseCachedSize: true}.MarshalAppend(binary.AppendUvarint(b, uint64(proto.Size(m))), m)
	return b
}
