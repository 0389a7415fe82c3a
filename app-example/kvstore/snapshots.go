package kvstore

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/opt"
)

// A snapshot's chunks hold the entries, each after its length, in the order in which they were stored,
// so all nodes make the same. Its metadata is the chunks' SHA-256 hashes, and its hash that of the metadata.
const (
	snapshotFormat = 1
	// A chunk ends with the entry that takes it past chunkBytes.
	chunkBytes = 1 << 20
	// keptSnapshots gives a peer time to finish with one while newer ones are made.
	keptSnapshots = 3

	metadataFile = "metadata"
	unfinished   = "unfinished"
)

// snapshots is a directory with one directory for each snapshot, named by its height.
type snapshots string

func (s snapshots) path(height uint64, file string) string {
	return filepath.Join(string(s), strconv.FormatUint(height, 10), file)
}

// heights ascend.
func (s snapshots) heights() (heights []uint64, _ error) {
	entries, err := os.ReadDir(string(s))
	if errors.Is(err, os.ErrNotExist) {
		return nil, nil
	}
	for _, entry := range entries {
		if height, err := strconv.ParseUint(entry.Name(), 10, 64); err == nil {
			heights = append(heights, height)
		}
	}
	slices.Sort(heights)
	return heights, err
}

// snapshot starts to write the committed state, unless the last one is still being written. It returns
// that one's error.
func (a *App) snapshot() error {
	select {
	case err := <-a.snapshotted:
		if err != nil {
			a.snapshotted <- nil
			return err
		}
	default:
		return nil
	}
	view, err := a.store.db.GetSnapshot()
	if err != nil {
		a.snapshotted <- nil
		return err
	}
	height := uint64(a.store.height)
	go func() {
		defer view.Release()
		err := a.snapshots.write(height, view)
		if err != nil {
			err = fmt.Errorf("write the snapshot of height %d: %w", height, err)
		}
		a.snapshotted <- err
	}()
	return nil
}

// write makes a snapshot appear, and old ones vanish, by renaming, so a crash leaves only whole ones.
func (s snapshots) write(height uint64, view *leveldb.Snapshot) error {
	scratch := filepath.Join(string(s), unfinished)
	if err := errors.Join(os.RemoveAll(scratch), os.MkdirAll(scratch, 0o700)); err != nil {
		return err
	}
	var metadata, chunk []byte
	it := view.NewIterator(nil, &opt.ReadOptions{DontFillCache: true})
	defer it.Release()
	for more := true; more; {
		if more = it.Next(); more && it.Key()[8] == kindEntry {
			chunk = append(binary.AppendUvarint(chunk, uint64(len(it.Value()))), it.Value()...)
		}
		if len(chunk) >= chunkBytes || (!more && len(chunk) > 0) {
			if err := writeSynced(filepath.Join(scratch, strconv.Itoa(len(metadata)/sha256.Size)), chunk); err != nil {
				return err
			}
			sum := sha256.Sum256(chunk)
			metadata, chunk = append(metadata, sum[:]...), chunk[:0]
		}
	}
	if err := errors.Join(it.Error(), writeSynced(filepath.Join(scratch, metadataFile), metadata)); err != nil {
		return err
	}
	// A height that is replayed has its snapshot already.
	if err := os.Rename(scratch, s.path(height, "")); err != nil && !errors.Is(err, os.ErrExist) {
		return err
	}
	heights, err := s.heights()
	for _, old := range heights[:max(0, len(heights)-keptSnapshots)] {
		err = errors.Join(err, os.RemoveAll(scratch), os.Rename(s.path(old, ""), scratch))
	}
	return errors.Join(err, os.RemoveAll(scratch))
}

func writeSynced(path string, data []byte) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	return errors.Join(err, f.Sync(), f.Close())
}

// ListSnapshots lists the snapshots on disk.
func (a *App) ListSnapshots(context.Context, *abci.RequestListSnapshots) (*abci.ResponseListSnapshots, error) {
	heights, err := a.snapshots.heights()
	if err != nil {
		return nil, err
	}
	res := new(abci.ResponseListSnapshots)
	for _, height := range heights {
		metadata, err := os.ReadFile(a.snapshots.path(height, metadataFile))
		if errors.Is(err, os.ErrNotExist) {
			continue // it has just made way for a newer one
		}
		if err != nil {
			return nil, err
		}
		sum := sha256.Sum256(metadata)
		res.Snapshots = append(res.Snapshots, &abci.Snapshot{
			Height: height, Format: snapshotFormat, Chunks: uint32(len(metadata) / sha256.Size), Hash: sum[:], Metadata: metadata,
		})
	}
	return res, nil
}

// LoadSnapshotChunk reads a chunk. One that does not exist is empty.
func (a *App) LoadSnapshotChunk(_ context.Context, req *abci.RequestLoadSnapshotChunk) (*abci.ResponseLoadSnapshotChunk, error) {
	chunk, err := os.ReadFile(a.snapshots.path(req.Height, strconv.FormatUint(uint64(req.Chunk), 10)))
	if req.Format != snapshotFormat || errors.Is(err, os.ErrNotExist) {
		return &abci.ResponseLoadSnapshotChunk{}, nil
	}
	return &abci.ResponseLoadSnapshotChunk{Chunk: chunk}, err
}
