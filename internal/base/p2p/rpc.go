package p2p

import (
	"encoding/binary"

	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
)

// The numbers of the fields of pubsub's RPC that this network uses.
const (
	fieldSubscription, fieldPublish, fieldControl = 1, 2, 3    // of RPC
	fieldData, fieldTopic                         = 2, 4       // of Message
	fieldHave, fieldWant, fieldGraft, fieldPrune  = 1, 2, 3, 4 // of ControlMessage
	fieldHaveID, fieldWantID, fieldSteeredTopic   = 2, 1, 1
)

const (
	// maxIDs limits the packets that one message announces or asks for.
	maxIDs = 4096
	// rpcOverhead is room for pubsub's envelope, and for its lists of ids.
	rpcOverhead = 256 << 10
)

// rpc is what counts of one of pubsub's messages. The rest is skipped: a mesh would repeat
// packets, and its upkeep lets a peer name addresses to dial.
type rpc struct {
	subscribes                         bool
	frames, have, want, grafts, prunes [][]byte
}

// parse shares the message's memory. Pubsub's own decoder would copy each packet, and lets a
// message of empty entries grow fiftyfold.
func (r *rpc) parse(message []byte) error {
	*r = rpc{}
	entries := 0
	each := func(b []byte, visit func(protowire.Number, []byte) error) error {
		for len(b) > 0 {
			number, kind, tag := protowire.ConsumeTag(b)
			if entries++; tag < 0 || kind != protowire.BytesType || entries > 2*maxIDs {
				return violationf("a pubsub message is malformed, or has over %d entries", 2*maxIDs)
			}
			value, n := protowire.ConsumeBytes(b[tag:])
			if n < 0 {
				return violationf("a pubsub message is cut short")
			}
			if err := visit(number, value); err != nil {
				return err
			}
			b = b[tag+n:]
		}
		return nil
	}
	collect := func(b []byte, field protowire.Number, into *[][]byte) error {
		return each(b, func(number protowire.Number, value []byte) error {
			if number == field {
				*into = append(*into, value)
			}
			return nil
		})
	}
	return each(message, func(number protowire.Number, value []byte) error {
		switch number {
		case fieldSubscription:
			r.subscribes = true
		case fieldPublish:
			return collect(value, fieldData, &r.frames)
		case fieldControl:
			return each(value, func(number protowire.Number, value []byte) error {
				switch number {
				case fieldHave:
					return collect(value, fieldHaveID, &r.have)
				case fieldWant:
					return collect(value, fieldWantID, &r.want)
				case fieldGraft:
					return collect(value, fieldSteeredTopic, &r.grafts)
				case fieldPrune:
					return collect(value, fieldSteeredTopic, &r.prunes)
				}
				return nil
			})
		}
		return nil
	})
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
	b = protowire.AppendString(protowire.AppendTag(b, fieldTopic, protowire.BytesType), topic)
	b = protowire.AppendVarint(protowire.AppendTag(b, fieldData, protowire.BytesType), uint64(frame))
	return appendFrameHeader(append(b, came...), p.Packet)
}
