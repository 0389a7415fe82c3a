package store

import (
	"encoding/binary"
	"fmt"
	"slices"
	"sync"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	"github.com/syndtr/goleveldb/leveldb"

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
}

// Parts returns the number of parts of a block of that encoded length.
func Parts(length int64) int { return int((length + PartBytes - 1) / PartBytes) }

func partKey(height int64, part int) []byte {
	return binary.BigEndian.AppendUint16(key(height, kindPart), uint16(part))
}

// blockBatches saves allocating a second copy of every block.
var blockBatches = sync.Pool{New: func() any { return new(leveldb.Batch) }}

// SaveBlock writes a sealed block, and its certificate unless that is nil.
func (s *Store) SaveBlock(block *ledger.Block, certificate *types.Commit) (Ticket, error) {
	w := &writer{batch: blockBatches.Get().(*leveldb.Batch)}
	defer blockBatches.Put(w.batch)
	w.batch.Reset()
	id := block.ID.ToProto()
	w.put(block.Height, kindMeta, &pb.BlockMeta{
		BlockId: w.encode(&id),
		Header:  w.encode(block.Header.ToProto()),
		Length:  int64(len(block.Encoded)),
	})
	for i, part := range slices.Collect(slices.Chunk(block.Encoded, PartBytes)) {
		w.batch.Put(partKey(block.Height, i), part)
	}
	w.putOffences(block.Block)
	w.putCommits(block.Height, block.Commits)
	if certificate != nil {
		w.put(block.Height, kindCertificate, certificate.ToProto())
	}
	return s.write(w)
}

// SaveCertificate writes the certificate of a saved block.
func (s *Store) SaveCertificate(certificate *types.Commit) (Ticket, error) {
	w := &writer{batch: new(leveldb.Batch)}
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
		return Meta{}, damaged(height, err)
	}
	header, err := ledger.DecodeHeader(record.Header)
	if err != nil {
		return Meta{}, damaged(height, err)
	}
	return Meta{ID: id, Header: header, Length: record.Length}, nil
}

// Part reads one part of an encoded block.
func (s *Store) Part(height int64, part int) ([]byte, error) {
	data, err := s.blocks.Get(partKey(height, part), nil)
	if err != nil {
		return nil, fmt.Errorf("cannot read part %d of block %d: %w", part, height, err)
	}
	return data, nil
}

// Block reads a block.
func (s *Store) Block(height int64) (*ledger.Block, error) {
	meta, err := s.Meta(height)
	if err != nil {
		return nil, err
	}
	parts := make([][]byte, Parts(meta.Length))
	for i := range parts {
		if parts[i], err = s.Part(height, i); err != nil {
			return nil, err
		}
	}
	block, err := ledger.Decode(meta.ID, slices.Concat(parts...))
	if err != nil {
		return nil, damaged(height, err)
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
		return nil, damaged(height, err)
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

func damaged(height int64, err error) error {
	return fmt.Errorf("the block store is damaged at height %d: %w", height, err)
}
