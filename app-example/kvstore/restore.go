package kvstore

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"math"

	abci "github.com/cometbft/cometbft/abci/types"
)

// restore is a snapshot that is being applied. Its pages are stored under height 0 until the last, and
// a store at height 0 is emptied before any other use, so an unfinished restore leaves no trace.
type restore struct {
	height int64
	// links holds the link at the end of each chunk that is still to come.
	links []byte
	next  uint32
}

// OfferSnapshot starts a restore, and gives up any earlier one. The app must hold no chain.
func (a *App) OfferSnapshot(_ context.Context, req *abci.RequestOfferSnapshot) (*abci.ResponseOfferSnapshot, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	s, res := req.Snapshot, &abci.ResponseOfferSnapshot{Result: abci.ResponseOfferSnapshot_REJECT}
	switch {
	case a.store.height > 0:
		res.Result = abci.ResponseOfferSnapshot_ABORT
	case s == nil:
	case s.Format != snapshotFormat:
		res.Result = abci.ResponseOfferSnapshot_REJECT_FORMAT
	case leadsTo(s, req.AppHash):
		a.genesis, a.pending, a.restore = nil, nil, nil
		if err := a.store.empty(); err != nil {
			return nil, err
		}
		a.store.begin(0, digest(s.Metadata))
		a.restore = &restore{height: int64(s.Height), links: bytes.Clone(s.Metadata[sha256.Size:])}
		res.Result = abci.ResponseOfferSnapshot_ACCEPT
	}
	return res, nil
}

// leadsTo reports that a snapshot's first and last links make the app hash. Only the true pages can then
// lead from the one to the other.
func leadsTo(s *abci.Snapshot, appHash []byte) bool {
	if s.Height == 0 || s.Height > math.MaxInt64 || s.Chunks == 0 || uint64(len(s.Metadata)) != (uint64(s.Chunks)+1)*sha256.Size {
		return false
	}
	sum, ends := sha256.Sum256(s.Metadata), run{tailLink: digest(s.Metadata), headLink: digest(s.Metadata[len(s.Metadata)-sha256.Size:])}
	return bytes.Equal(s.Hash, sum[:]) && bytes.Equal(ends.appHash(), appHash)
}

// ApplySnapshotChunk takes the chunks in order, each if its pages lead to the next link.
func (a *App) ApplySnapshotChunk(_ context.Context, req *abci.RequestApplySnapshotChunk) (*abci.ResponseApplySnapshotChunk, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	r, s := a.restore, a.store
	switch {
	case r == nil:
		return &abci.ResponseApplySnapshotChunk{Result: abci.ResponseApplySnapshotChunk_ABORT}, nil
	case req.Index != r.next:
		return &abci.ResponseApplySnapshotChunk{Result: abci.ResponseApplySnapshotChunk_RETRY_SNAPSHOT}, nil
	case !joins(req.Chunk, s.headLink, digest(r.links)):
		return &abci.ResponseApplySnapshotChunk{
			Result: abci.ResponseApplySnapshotChunk_RETRY, RefetchChunks: []uint32{req.Index}, RejectSenders: []string{req.Sender},
		}, nil
	}
	err := eachItem(req.Chunk, 0, func(_ int, page []byte) error {
		if err := s.replay(page, false); err != nil {
			return err
		}
		return s.write(&record{run: s.run, page: page})
	})
	if errors.As(err, new(indexError)) {
		a.restore = nil
		return nil, err
	} else if err != nil {
		// The chunk is the one that the snapshot names, so that is false as a whole. If the fault was the
		// disk's, emptying fails too.
		a.restore = nil
		return &abci.ResponseApplySnapshotChunk{
			Result: abci.ResponseApplySnapshotChunk_REJECT_SNAPSHOT, RejectSenders: []string{req.Sender},
		}, s.empty()
	}
	if r.next, r.links = r.next+1, r.links[sha256.Size:]; len(r.links) == 0 {
		// No blocks could make this state again, so it must be on disk.
		b := s.newBlock(r.height, nil)
		b.records = []record{{height: r.height, run: s.run}}
		if err := s.commit(b, true); err != nil {
			return nil, err
		}
		a.restore, a.synced = nil, r.height
	}
	return &abci.ResponseApplySnapshotChunk{Result: abci.ResponseApplySnapshotChunk_ACCEPT}, nil
}

// joins reports that a chunk's pages lead from one link to another.
func joins(chunk []byte, from, to digest) bool {
	err := eachItem(chunk, 0, func(_ int, page []byte) error {
		from = link(from, page)
		return nil
	})
	return err == nil && from == to
}
