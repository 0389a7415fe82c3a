package p2p

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/lifefin/lifefin/consensus"
)

// A frame is a packet on the wire: the lengths of its head and its body, then both.
const frameHeaderBytes = 8

func packetSize(p consensus.Packet) int { return len(p.Head) + len(p.Body) }

func appendFrameHeader(b []byte, p consensus.Packet) []byte {
	b = binary.BigEndian.AppendUint32(b, uint32(len(p.Head)))
	return binary.BigEndian.AppendUint32(b, uint32(len(p.Body)))
}

// encodeFrame makes a frame to publish. It starts with the path back to its publisher, still empty.
func encodeFrame(p consensus.Packet) []byte {
	b := appendFrameHeader(make([]byte, pathBytes, pathBytes+frameHeaderBytes+packetSize(p)), p)
	return append(append(b, p.Head...), p.Body...)
}

func parseFrameHeader(header []byte, limit int) (head, size int, err error) {
	h, b := uint64(binary.BigEndian.Uint32(header)), uint64(binary.BigEndian.Uint32(header[4:]))
	if h+b > uint64(limit) {
		return 0, 0, fmt.Errorf("a packet of %d bytes is over the limit of %d", h+b, limit)
	}
	return int(h), int(h + b), nil
}

// decodeFrame returns a packet that shares the frame's memory.
func decodeFrame(frame []byte, limit int) (path, consensus.Packet, error) {
	behind, frame, err := parsePath(frame)
	if err != nil {
		return nil, consensus.Packet{}, err
	}
	if len(frame) < frameHeaderBytes {
		return nil, consensus.Packet{}, errors.New("a frame is shorter than its header")
	}
	head, size, err := parseFrameHeader(frame, limit)
	if err != nil {
		return nil, consensus.Packet{}, err
	}
	if size != len(frame)-frameHeaderBytes {
		return nil, consensus.Packet{}, errors.New("a frame's length differs from its header's")
	}
	return behind, splitPacket(frame[frameHeaderBytes:], head), nil
}

func readFrame(r io.Reader, limit int) (consensus.Packet, error) {
	var header [frameHeaderBytes]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return consensus.Packet{}, err
	}
	head, size, err := parseFrameHeader(header[:], limit)
	if err != nil {
		return consensus.Packet{}, err
	}
	// A large buffer is only allocated once the peer has sent a good part of it.
	const firstPart = 4 << 20
	b := make([]byte, 0, min(size, firstPart))
	for {
		if _, err := io.ReadFull(r, b[len(b):cap(b)]); err != nil {
			return consensus.Packet{}, err
		}
		if b = b[:cap(b)]; len(b) == size {
			return splitPacket(b, head), nil
		}
		b = append(make([]byte, 0, min(size, 8*len(b))), b...)
	}
}

func splitPacket(b []byte, head int) consensus.Packet {
	return consensus.Packet{Head: b[:head:head], Body: b[head:len(b):len(b)]}
}
