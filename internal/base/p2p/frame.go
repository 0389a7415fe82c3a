package p2p

import (
	"encoding/binary"

	"github.com/lifefin/lifefin/consensus"
)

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
	came, frame, err := parseTrail(frame)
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
