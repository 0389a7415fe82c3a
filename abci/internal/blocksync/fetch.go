package blocksync

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci/internal/exchange"
	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/pb"
	"github.com/lifefin/lifefin/abci/internal/store"
	"github.com/lifefin/lifefin/consensus"
)

// order is what one peer is asked for. One peer supplies a whole block, so that a bad one has an author.
type order struct {
	peer        consensus.Peer
	first, last int64
	// Only certificates are wanted up to height saved, and the blocks must fit in budget bytes.
	saved, budget int64
}

// download is one height as a peer sent it. Data is short of Length if the block was not wanted, or was
// beyond the budget.
type download struct {
	pb.Piece
	// These are set once they are verified.
	certificate *types.Commit
	header      *types.Header
	block       *ledger.Block
}

func (d *download) whole() bool { return int64(len(d.Data)) == d.Length }

func (d *download) size() int64 {
	return int64(len(d.Certificate) + len(d.Header) + len(d.Rules) + cap(d.Data))
}

// fetch returns the order's first heights, at least one, without verifying them.
func (s *Syncer) fetch(ctx context.Context, o order) ([]*download, error) {
	var done []*download
	var open *download
	next := pb.Fetch{Height: o.first, Last: o.last, Saved: o.saved}
	for {
		body, err := s.Exchange.Ask(ctx, o.peer, exchange.Blocks, &next, 0)
		if err != nil {
			return nil, err
		}
		pieces, err := decodePieces(body)
		if err != nil {
			return nil, err
		}
		for _, piece := range pieces {
			wanted := next.Height > o.saved
			if piece.Height != next.Height || piece.Part != next.Part || (wanted && len(piece.Data) == 0) {
				return nil, exchange.ErrRefused
			}
			if piece.Part == 0 {
				if piece.Length < 1 || piece.Length > types.MaxBlockSizeBytes {
					return nil, fmt.Errorf("block %d cannot be %d bytes long", piece.Height, piece.Length)
				}
				open = &download{Piece: *piece}
				open.Data = nil
				if o.budget -= open.size(); wanted {
					o.budget -= piece.Length
				}
				switch {
				case o.budget < 0 && len(done) > 0:
					return done, nil
				case o.budget < 0:
					return []*download{open}, nil
				case wanted:
					open.Data = make([]byte, 0, piece.Length)
				}
			}
			if wanted {
				if int64(len(piece.Data)) != min(store.PartBytes, open.Length-int64(len(open.Data))) {
					return nil, fmt.Errorf("part %d of block %d has the wrong length", piece.Part, piece.Height)
				}
				open.Data = append(open.Data, piece.Data...)
				if next.Part++; !open.whole() {
					continue
				}
			}
			if done = append(done, open); next.Height == o.last {
				return done, nil
			}
			next.Height, next.Part = next.Height+1, 0
		}
	}
}

func decodePieces(body []byte) ([]*pb.Piece, error) {
	var answer pb.Pieces
	if err := exchange.Decode(body, maxPieces, &answer); err != nil {
		return nil, fmt.Errorf("malformed blocks: %w", err)
	}
	if len(answer.Pieces) == 0 {
		return nil, exchange.ErrRefused
	}
	return answer.Pieces, nil
}

// blame holds a failed fetch against its peer, and reports whether the peer is dropped.
func (s *Syncer) blame(peer consensus.Peer, err error) bool {
	switch {
	case errors.Is(err, context.Canceled), errors.Is(err, context.DeadlineExceeded), errors.Is(err, exchange.ErrSilent):
	case errors.Is(err, exchange.ErrRefused):
		s.Exchange.Rest(peer)
	default:
		s.Exchange.Drop(peer, err)
		return true
	}
	return false
}

// decode returns a certificate with the header that it names. It checks no signature.
func (d *download) decode() (*types.Commit, *types.Header, error) {
	if err := exchange.CheckFields(d.Certificate, ledger.MaxValidators+3); err != nil {
		return nil, nil, fmt.Errorf("malformed certificate: %w", err)
	}
	certificate, err := ledger.DecodeCertificate(d.Certificate)
	if err != nil {
		return nil, nil, fmt.Errorf("malformed certificate: %w", err)
	}
	header, err := ledger.DecodeHeader(d.Header)
	if err != nil {
		return nil, nil, fmt.Errorf("malformed header: %w", err)
	}
	if header.Height != d.Height || certificate.Height != d.Height || !bytes.Equal(header.Hash(), certificate.BlockID.Hash) {
		return nil, nil, errors.New("the header is not the certified one")
	}
	return certificate, header, nil
}

// verify checks all that has come of a height, given its validators.
func (d *download) verify(chainID string, set *ledger.Set) error {
	certificate, header, err := d.decode()
	if err != nil {
		return err
	}
	if err := set.VerifyCertificate(chainID, certificate); err != nil {
		return err
	}
	const partBytes = int64(types.BlockPartSizeBytes)
	if (d.Length+partBytes-1)/partBytes != int64(certificate.BlockID.PartSetHeader.Total) {
		return fmt.Errorf("the block cannot be %d bytes long", d.Length)
	}
	if d.whole() {
		block, err := ledger.Decode(certificate.BlockID, d.Data)
		if err == nil {
			err = block.SetRules(d.Rules)
		}
		if err != nil {
			return err
		}
		d.block = block
	}
	d.certificate, d.header = certificate, header
	return nil
}
