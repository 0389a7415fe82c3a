package kvstore

import (
	"context"
	"crypto/sha256"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/lifefin/lifefin/internal/base/seglog"
)

// A snapshot is the run of an earlier height, which the log keeps, so making one copies nothing. Its chunks
// hold the pages, each after its length. Its metadata is the link before the first chunk and that at the
// end of each, and its hash is the SHA-256 of the metadata.
const (
	snapshotFormat = 1
	// A chunk ends with the page that takes it to chunkBytes.
	chunkBytes = 1 << 20
	// keptSnapshots gives a peer time to finish with one while newer ones are made.
	keptSnapshots = 3
)

type snapshot struct {
	height int64
	run
	// The snapshot is safe once the log is synced to pos.
	pos seglog.Pos
	// cuts holds the number of each chunk's first page, and then head. It and links are made on first use.
	cuts  []uint64
	links []byte
}

type snapshots struct {
	interval int64
	kept     []*snapshot // oldest first
}

// note takes the state of each height in turn.
func (s *snapshots) note(height int64, r run, pos seglog.Pos) {
	if s.interval > 0 && height%s.interval == 0 && r.tail < r.head {
		s.kept = append(s.kept[max(0, len(s.kept)-keptSnapshots+1):], &snapshot{height: height, run: r, pos: pos})
	}
}

// prepare makes a snapshot safe to show, and cuts it into chunks.
func (s *store) prepare(k *snapshot) error {
	if k.cuts != nil {
		return nil
	}
	if s.log.Synced() < k.pos {
		if err := s.log.Sync(); err != nil {
			return err
		}
	}
	cuts, links, size := []uint64{k.tail}, slices.Clone(k.tailLink[:]), 0
	for number := k.tail; number < k.head; number++ {
		if size += s.page(number).size; size >= chunkBytes || number == k.head-1 {
			r, err := s.readPage(number)
			if err != nil {
				return err
			}
			cuts, links, size = append(cuts, number+1), append(links, r.headLink[:]...), 0
		}
	}
	k.cuts, k.links = cuts, links
	return nil
}

// ListSnapshots lists the latest snapshots, once they are on disk.
func (a *App) ListSnapshots(context.Context, *abci.RequestListSnapshots) (*abci.ResponseListSnapshots, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	res := new(abci.ResponseListSnapshots)
	for _, k := range a.store.snapshots.kept {
		if err := a.store.prepare(k); err != nil {
			return nil, err
		}
		sum := sha256.Sum256(k.links)
		res.Snapshots = append(res.Snapshots, &abci.Snapshot{
			Height: uint64(k.height), Format: snapshotFormat, Chunks: uint32(len(k.cuts) - 1), Hash: sum[:], Metadata: slices.Clone(k.links),
		})
	}
	return res, nil
}

// LoadSnapshotChunk reads a chunk. One that does not exist is empty.
func (a *App) LoadSnapshotChunk(_ context.Context, req *abci.RequestLoadSnapshotChunk) (*abci.ResponseLoadSnapshotChunk, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	kept, res := a.store.snapshots.kept, new(abci.ResponseLoadSnapshotChunk)
	i := slices.IndexFunc(kept, func(k *snapshot) bool { return uint64(k.height) == req.Height })
	if i < 0 || req.Format != snapshotFormat {
		return res, nil
	}
	k := kept[i]
	if err := a.store.prepare(k); err != nil {
		return nil, err
	}
	if req.Chunk >= uint32(len(k.cuts)-1) {
		return res, nil
	}
	for number := k.cuts[req.Chunk]; number < k.cuts[req.Chunk+1]; number++ {
		r, err := a.store.readPage(number)
		if err != nil {
			return nil, err
		}
		res.Chunk = appendItem(res.Chunk, r.page)
	}
	return res, nil
}
