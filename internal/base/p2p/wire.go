package p2p

import (
	"encoding/binary"

	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/lifefin/lifefin/consensus"
)

// The fields of pubsub's RPC that this network uses. Each hexadecimal digit is a field's number, outermost first.
const (
	fieldSubscription, fieldPublish, fieldControl              = 0x1, 0x2, 0x3
	fieldData, fieldTopic                                      = 0x22, 0x24
	fieldHave, fieldWant, fieldGraft, fieldPrune               = 0x31, 0x32, 0x33, 0x34
	fieldHaveID, fieldWantID, fieldGraftTopic, fieldPruneTopic = 0x312, 0x321, 0x331, 0x341
)

const (
	// maxIDs limits the packets that one message announces or asks for.
	maxIDs = 4096
	// rpcOverhead is room for pubsub's envelope, and for its lists of ids.
	rpcOverhead = 256 << 10
)

// rpc is what counts of one of pubsub's messages. The rest is skipped: a mesh would repeat
// packets, and its control messages let a peer name addresses to dial.
type rpc struct {
	subscribes                         bool
	frames, have, want, grafts, prunes [][]byte
	entries                            int
}

// parse shares the message's memory. Pubsub's own decoder would copy each packet, and lets a
// message of empty entries grow fiftyfold.
func (r *rpc) parse(message []byte) error { return r.parseField(0, message) }

func (r *rpc) parseField(field protowire.Number, b []byte) error {
	switch field {
	case fieldSubscription:
		r.subscribes = true
	case fieldData:
		r.frames = append(r.frames, b)
	case fieldHaveID:
		r.have = append(r.have, b)
	case fieldWantID:
		r.want = append(r.want, b)
	case fieldGraftTopic:
		r.grafts = append(r.grafts, b)
	case fieldPruneTopic:
		r.prunes = append(r.prunes, b)
	case 0, fieldPublish, fieldControl, fieldHave, fieldWant, fieldGraft, fieldPrune:
		for len(b) > 0 {
			number, kind, tag := protowire.ConsumeTag(b)
			if r.entries++; tag < 0 || kind != protowire.BytesType || r.entries > 2*maxIDs {
				return violationf("a pubsub message is malformed, or has over %d entries", 2*maxIDs)
			}
			value, n := protowire.ConsumeBytes(b[tag:])
			if n < 0 {
				return violationf("a pubsub message is cut short")
			}
			if err := r.parseField(field<<4|min(number, 0xf), value); err != nil {
				return err
			}
			b = b[tag+n:]
		}
	}
	return nil
}

// encode leaves out what is no id, and ids beyond maxIDs.
func (r rpc) encode(topic string) []byte {
	ids := func(all [][]byte) (valid []string) {
		for _, id := range all {
			if _, ok := parseID(id); ok && len(valid) < maxIDs {
				valid = append(valid, string(id))
			}
		}
		return valid
	}
	m := &pb.RPC{Control: new(pb.ControlMessage)}
	if r.subscribes {
		m.Subscriptions = []*pb.RPC_SubOpts{{Subscribe: new(true), Topicid: &topic}}
	}
	for _, frame := range r.frames {
		m.Publish = append(m.Publish, &pb.Message{Data: frame, Topic: &topic})
	}
	if len(r.have) > 0 {
		m.Control.Ihave = []*pb.ControlIHave{{TopicID: &topic, MessageIDs: ids(r.have)}}
	}
	if len(r.want) > 0 {
		m.Control.Iwant = []*pb.ControlIWant{{MessageIDs: ids(r.want)}}
	}
	for _, origin := range r.grafts {
		m.Control.Graft = append(m.Control.Graft, &pb.ControlGraft{TopicID: new(string(origin))})
	}
	for _, origin := range r.prunes {
		m.Control.Prune = append(m.Control.Prune, &pb.ControlPrune{TopicID: new(string(origin))})
	}
	// Pubsub counts a peer's control messages, and heeds only a few in a heartbeat.
	if proto.Size(m.Control) == 0 {
		m.Control = nil
	}
	b, _ := proto.Marshal(m) // no field here could be refused
	return protowire.AppendBytes(nil, b)
}

// appendPublish appends all of a pubsub message with one packet but the packet's head and body.
func appendPublish(b []byte, topic string, p published, version int) []byte {
	came := p.appendTo(make([]byte, 0, 2+8*nodeIDBytes+signatureBytes), version)
	frame := len(came) + frameHeaderBytes + packetSize(p.Packet)
	message := 1 + protowire.SizeBytes(len(topic)) + 1 + protowire.SizeBytes(frame)
	b = binary.AppendUvarint(b, uint64(1+protowire.SizeBytes(message)))
	b = protowire.AppendVarint(protowire.AppendTag(b, fieldPublish, protowire.BytesType), uint64(message))
	b = protowire.AppendString(protowire.AppendTag(b, fieldTopic&0xf, protowire.BytesType), topic)
	b = protowire.AppendVarint(protowire.AppendTag(b, fieldData&0xf, protowire.BytesType), uint64(frame))
	return appendFrameHeader(append(b, came...), p.Packet)
}

// A frame is a packet on the wire: the lengths of its head and its body, then both. A published
// one starts with the path back to its publisher.
const frameHeaderBytes = 8

func packetSize(p consensus.Packet) int { return len(p.Head) + len(p.Body) }

func appendFrameHeader(b []byte, p consensus.Packet) []byte {
	b = binary.BigEndian.AppendUint32(b, uint32(len(p.Head)))
	return binary.BigEndian.AppendUint32(b, uint32(len(p.Body)))
}

func parseFrameHeader(header []byte, limit int) (head, size int, err error) {
	h, b := uint64(binary.BigEndian.Uint32(header)), uint64(binary.BigEndian.Uint32(header[4:]))
	if h+b > uint64(limit) {
		return 0, 0, violationf("a packet of %d bytes is over the limit of %d", h+b, limit)
	}
	return int(h), int(h + b), nil
}

// decodeFrame returns a packet that shares the frame's memory.
func decodeFrame(frame []byte, limit int) (published, error) {
	came, frame, err := parseProvenance(frame)
	if err != nil {
		return published{}, err
	}
	if len(frame) < frameHeaderBytes {
		return published{}, violationf("a frame is shorter than its header")
	}
	head, size, err := parseFrameHeader(frame, limit)
	if err != nil {
		return published{}, err
	}
	if size != len(frame)-frameHeaderBytes {
		return published{}, violationf("a frame's length differs from its header's")
	}
	return published{splitPacket(frame[frameHeaderBytes:], head), came}, nil
}

func splitPacket(b []byte, head int) consensus.Packet {
	return consensus.Packet{Head: b[:head:head], Body: b[head:len(b):len(b)]}
}
