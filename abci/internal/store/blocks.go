package store

import (
	"fmt"
	"slices"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/pb"
)

// PartBytes is the size in which blocks are stored, so that a peer is served without reading it all.
const PartBytes = 512 << 10

// Meta describes a stored block.
type Meta struct {
	ID     types.BlockID
	Header *types.Header
	// Length is that of the encoded block.
	Length int64
	// Rules is the text of those that the block brings in, if any.
	Rules []byte
}

// Parts returns the number of parts of a block of that encoded length.
func Parts(length int64) int { return int((length + PartBytes - 1) / PartBytes) }

// SaveBlock writes a sealed block, and its certificate unless that is nil. The block's bytes are kept for
// readers, and must not change.
func (s *Store) SaveBlock(block *ledger.Block, certificate *types.Commit) (Ticket, error) {
	w := new(writer)
	id := block.ID.ToProto()
	w.put(block.Height, kindMeta, &pb.BlockMeta{
		BlockId: w.encode(&id),
		Header:  w.encode(block.Header.ToProto()),
		Length:  int64(len(block.Encoded)),
		Rules:   block.Rules,
	})
	for i, part := range slices.Collect(slices.Chunk(block.Encoded, PartBytes)) {
		w.putBytes(partKey(block.Height, i), part)
	}
	for _, key := range offenceKeys(block.Block) {
		w.putNumber(key, uint64(block.Height))
	}
	if block.Commits > 0 {
		w.putNumber(key(block.Height, kindCommits), block.Commits)
	}
	if certificate != nil {
		w.put(block.Height, kindCertificate, certificate.ToProto())
	}
	ticket, err := s.write(w)
	if err == nil {
		s.blocks.add(block.Height, share(block), len(block.Encoded))
	}
	return ticket, err
}

// share copies the parts of a block in which CometBFT caches hashes, and gives the form that decoding would.
func share(b *ledger.Block) *ledger.Block {
	last := b.LastCommit
	block := &types.Block{
		Header:     b.Header,
		Data:       types.Data{Txs: notNil(b.Txs)},
		Evidence:   types.EvidenceData{Evidence: notNil(b.Evidence.Evidence)},
		LastCommit: &types.Commit{Height: last.Height, Round: last.Round, BlockID: last.BlockID, Signatures: notNil(last.Signatures)},
	}
	return &ledger.Block{Block: block, Hashes: b.Hashes, ID: b.ID, Encoded: b.Encoded, Rules: b.Rules}
}

func notNil[S ~[]E, E any](s S) S {
	if s == nil {
		return S{}
	}
	return slices.Clip(s)
}

// SaveCertificate writes the certificate of a saved block.
func (s *Store) SaveCertificate(certificate *types.Commit) (Ticket, error) {
	w := new(writer)
	w.put(certificate.Height, kindCertificate, certificate.ToProto())
	return s.write(w)
}

// Meta reads a block's ID and header.
func (s *Store) Meta(height int64) (Meta, error) {
	var record pb.BlockMeta
	if err := s.load(height, kindMeta, &record); err != nil {
		return Meta{}, err
	}
	id, err := decodeBlockID(record.BlockId)
	if err != nil {
		return Meta{}, s.damaged(height, err)
	}
	header, err := ledger.DecodeHeader(record.Header)
	if err != nil {
		return Meta{}, s.damaged(height, err)
	}
	return Meta{ID: id, Header: header, Length: record.Length, Rules: record.Rules}, nil
}

// Part reads one part of an encoded block.
func (s *Store) Part(height int64, part int) ([]byte, error) {
	data, err := s.read(nil, partKey(height, part))
	if err != nil {
		return nil, fmt.Errorf("cannot read part %d of block %d: %w", part, height, err)
	}
	return data, nil
}

// Block reads a block. What its slices hold is shared, and must not be changed.
func (s *Store) Block(height int64) (*ledger.Block, error) {
	if block, ok := s.blocks.get(height); ok && height >= s.Base() {
		return share(block), nil
	}
	meta, err := s.Meta(height)
	if err != nil {
		return nil, err
	}
	encoded := make([]byte, 0, min(max(meta.Length, 0), types.MaxBlockSizeBytes))
	for part := range Parts(meta.Length) {
		if encoded, err = s.read(encoded, partKey(height, part)); err != nil {
			return nil, fmt.Errorf("cannot read part %d of block %d: %w", part, height, err)
		}
	}
	block, err := ledger.Decode(meta.ID, encoded)
	if err == nil {
		err = block.SetRules(meta.Rules)
	}
	if err != nil {
		return nil, s.damaged(height, err)
	}
	return block, nil
}

// Certificate reads a block's certificate: the precommits, not the next block's attendance record.
func (s *Store) Certificate(height int64) (*types.Commit, error) {
	var message cmtproto.Commit
	if err := s.load(height, kindCertificate, &message); err != nil {
		return nil, err
	}
	certificate, err := types.CommitFromProto(&message)
	if err != nil {
		return nil, s.damaged(height, err)
	}
	return certificate, nil
}

func decodeBlockID(encoded []byte) (types.BlockID, error) {
	var message cmtproto.BlockID
	if err := message.Unmarshal(encoded); err != nil {
		return types.BlockID{}, err
	}
	id, err := types.BlockIDFromProto(&message)
	if err != nil {
		return types.BlockID{}, err
	}
	return *id, nil
}
