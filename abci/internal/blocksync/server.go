package blocksync

import (
	"errors"
	"fmt"

	"github.com/lifefin/lifefin/abci/internal/exchange"
	"github.com/lifefin/lifefin/abci/internal/pb"
	"github.com/lifefin/lifefin/abci/internal/store"
	"github.com/lifefin/lifefin/consensus"
)

const (
	// maxPieces bounds an answer's reads.
	maxPieces = 256
	// framingBytes is ample for what a list adds to one piece.
	framingBytes = 8
)

// serve answers with as many consecutive pieces as fit one packet.
func (s *Syncer) serve(_ consensus.Peer, question []byte) ([]byte, error) {
	var fetch pb.Fetch
	if err := fetch.Unmarshal(question); err != nil {
		return nil, err
	}
	last := min(fetch.Last, s.Chain.Position().Certified)
	if fetch.Height < s.Store.Base() || fetch.Height > last {
		return nil, fmt.Errorf("this node has no certified block %d", fetch.Height)
	}
	var answer pb.Pieces
	room := exchange.MaxAnswerBytes
	for height, part := fetch.Height, int(fetch.Part); height <= last && len(answer.Pieces) < maxPieces; {
		piece, final, err := s.piece(height, part, height > fetch.Saved)
		if err != nil {
			return nil, err
		}
		if room -= piece.Size() + framingBytes; room < 0 {
			break
		}
		answer.Pieces = append(answer.Pieces, piece)
		if part++; final {
			height, part = height+1, 0
		}
	}
	return answer.Marshal()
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
		piece.Length, piece.Rules = meta.Length, meta.Rules
	}
	if !withData {
		return piece, true, nil
	}
	piece.Data, err = s.Store.Part(height, part)
	return piece, part+1 == store.Parts(meta.Length), err
}
