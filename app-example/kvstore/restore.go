package kvstore

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"math"

	abci "github.com/cometbft/cometbft/abci/types"
)

// restore is a snapshot that is being applied. Its entries are stored under height 0 until the last, and
// a store at height 0 is emptied before any other use, so an unfinished restore leaves no trace.
type restore struct {
	snapshot abci.Snapshot
	appHash  []byte
	next     uint32
}

// OfferSnapshot starts a restore, and gives up any earlier one. The app must hold no chain.
func (a *App) OfferSnapshot(_ context.Context, req *abci.RequestOfferSnapshot) (*abci.ResponseOfferSnapshot, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	s, res := req.Snapshot, &abci.ResponseOfferSnapshot{Result: abci.ResponseOfferSnapshot_REJECT}
	sum := sha256.Sum256(s.GetMetadata())
	switch {
	case a.store.height > 0:
		res.Result = abci.ResponseOfferSnapshot_ABORT
	case s == nil:
	case s.Format != snapshotFormat:
		res.Result = abci.ResponseOfferSnapshot_REJECT_FORMAT
	case s.Height > 0 && s.Height <= math.MaxInt64 && s.Chunks > 0 &&
		uint64(len(s.Metadata)) == uint64(s.Chunks)*sha256.Size && bytes.Equal(s.Hash, sum[:]):
		a.genesis, a.pending, a.restore = nil, nil, &restore{snapshot: *s, appHash: req.AppHash}
		res.Result = abci.ResponseOfferSnapshot_ACCEPT
		return res, a.store.empty()
	}
	return res, nil
}

// ApplySnapshotChunk takes the chunks in order, and checks the app hash with the last.
func (a *App) ApplySnapshotChunk(_ context.Context, req *abci.RequestApplySnapshotChunk) (*abci.ResponseApplySnapshotChunk, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	r, sum := a.restore, sha256.Sum256(req.Chunk)
	switch {
	case r == nil:
		return &abci.ResponseApplySnapshotChunk{Result: abci.ResponseApplySnapshotChunk_ABORT}, nil
	case req.Index != r.next:
		return &abci.ResponseApplySnapshotChunk{Result: abci.ResponseApplySnapshotChunk_RETRY_SNAPSHOT}, nil
	case !bytes.HasPrefix(r.snapshot.Metadata[int(r.next)*sha256.Size:], sum[:]):
		return &abci.ResponseApplySnapshotChunk{
			Result: abci.ResponseApplySnapshotChunk_RETRY, RefetchChunks: []uint32{req.Index}, RejectSenders: []string{req.Sender},
		}, nil
	}
	b := a.store.begin()
	good := b.applyChunk(req.Chunk)
	if r.next++; r.next == r.snapshot.Chunks {
		a.restore, b.height = nil, int64(r.snapshot.Height)
		good = good && bytes.Equal(b.sum.hash(), r.appHash)
	}
	if !good {
		// The chunks are the ones that the snapshot names, so it is false as a whole.
		a.restore = nil
		return &abci.ResponseApplySnapshotChunk{
			Result: abci.ResponseApplySnapshotChunk_REJECT_SNAPSHOT, RejectSenders: []string{req.Sender},
		}, a.store.empty()
	}
	// No blocks could make this state again, so it must be on disk.
	return &abci.ResponseApplySnapshotChunk{Result: abci.ResponseApplySnapshotChunk_ACCEPT}, a.store.commit(b, true)
}

func (b *block) applyChunk(chunk []byte) bool {
	for len(chunk) > 0 {
		size, n := binary.Uvarint(chunk)
		if n <= 0 || size > uint64(len(chunk)-n) {
			return false
		}
		tx, fail := parseTx(chunk[n : n+int(size)])
		if fail != nil || b.apply(tx) != nil {
			return false
		}
		chunk = chunk[n+int(size):]
	}
	return true
}
