package blocksync

import (
	"errors"

	"github.com/lifefin/lifefin/abci/internal/pb"
	"github.com/lifefin/lifefin/abci/internal/store"
	"github.com/lifefin/lifefin/consensus"
)

const (
	// MaxPacketBytes bounds every packet.
	MaxPacketBytes = 1 << 20
	// maxPieces bounds an answer's reads, and maxServing the answers that are being read at once.
	maxPieces  = 256
	maxServing = 4
	// framingBytes is ample for what a packet, or a list, adds to one piece.
	framingBytes = 32
)

// serve answers with as many consecutive pieces as fit one packet.
func (s *Syncer) serve(peer consensus.Peer, fetch *pb.Fetch) error {
	select {
	case s.serving <- struct{}{}:
		defer func() { <-s.serving }()
	default:
		return errors.New("too many peers are fetching blocks")
	}
	answer := &pb.Pieces{Id: fetch.Id}
	room := MaxPacketBytes - framingBytes
	certified := s.Chain.Position().Certified
	for height, part := fetch.Height, int(fetch.Part); height <= certified && len(answer.Pieces) < maxPieces; {
		piece, last, err := s.piece(height, part, height > fetch.Saved)
		if err != nil {
			return err
		}
		if room -= piece.Size() + framingBytes; room < 0 {
			break
		}
		answer.Pieces = append(answer.Pieces, piece)
		if part++; last {
			height, part = height+1, 0
		}
	}
	return s.send(peer, kindPieces, answer)
}

// piece reads one part, and reports whether it is the last to send for its height.
func (s *Syncer) piece(height int64, part int, withData bool) (*pb.Piece, bool, error) {
	meta, err := s.Store.Meta(height)
	if err != nil {
		return nil, false, err
	}
	if part >= store.Parts(meta.Length) {
		return nil, false, errors.New("the block has no such part")
	}
	piece := &pb.Piece{Height: height, Part: uint32(part)}
	if part == 0 {
		certificate, err := s.Store.Certificate(height)
		if err != nil {
			return nil, false, err
		}
		if piece.Certificate, err = certificate.ToProto().Marshal(); err != nil {
			return nil, false, err
		}
		if piece.Header, err = meta.Header.ToProto().Marshal(); err != nil {
			return nil, false, err
		}
		piece.Length = meta.Length
	}
	if !withData {
		return piece, true, nil
	}
	piece.Data, err = s.Store.Part(height, part)
	return piece, part+1 == store.Parts(meta.Length), err
}
