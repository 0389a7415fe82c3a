package store

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/opt"
	"github.com/syndtr/goleveldb/leveldb/util"

	"github.com/lifefin/lifefin/abci/internal/pb"
)

const (
	// pruneStep bounds the heights, and deleteBatch the keys, that are deleted between looks at the context.
	pruneStep   = 256
	deleteBatch = 4096
	// goleveldb frees nothing until it compacts, which rewrites what lies near. So that waits until the
	// deleted bytes are a quarter of the database, within these bounds.
	minGarbage, maxGarbage = 256 << 10, 1 << 30

	// noteSwept is the base below which the index was last cleared.
	noteSwept = "swept"
)

// Pruner deletes old heights. The bounds move first, so what a crash leaves behind is never read, and is
// deleted the next time. Only one may be in use.
type Pruner struct {
	store *Store
	// Blocks are gone below height blocks, and all other records below height records, but for pinned.
	blocks, records int64
	pinned          [][]byte
	// garbage is the bytes deleted since the heights below compacted were compacted.
	garbage, compacted int64
}

// Pruner returns the store's pruner.
func (s *Store) Pruner() *Pruner { return &Pruner{store: s} }

// Prune deletes the blocks, results, certificates and index entries below base, and the headers and states
// below floor. Both must be executed and certified, and floor below base. A bound never moves down.
func (p *Pruner) Prune(ctx context.Context, floor, base, tip int64) error {
	s := p.store
	old := *s.bounds.Load()
	next := bounds{floor: max(old.floor, floor), base: max(old.base, base), synced: old.synced}
	if next == old {
		return nil
	}
	var batch leveldb.Batch
	next.put(&batch)
	if _, err := s.blocks.write(&batch); err != nil {
		return err
	}
	s.bounds.Store(&next)

	// After state sync, the epoch's anchor lies below both bounds until they have moved.
	if next.base > old.base {
		if err := p.sweep(ctx, &p.blocks, next.base, isBulk); err != nil {
			return err
		}
	}
	if next.floor > old.floor {
		if err := p.deleteRecords(ctx, next.floor); err != nil {
			return err
		}
	}
	if err := p.compact(next.base); err != nil {
		return err
	}
	return s.sweepIndex(ctx, next.base, tip)
}

func isBulk(k []byte) bool {
	return len(k) > 9 && slices.Contains([]kind{kindPart, kindResults, kindCertificate}, kind(k[9]))
}

// sweep deletes the chosen keys of the heights from the cursor up to end, and moves the cursor.
func (p *Pruner) sweep(ctx context.Context, cursor *int64, end int64, chosen func(key []byte) bool) error {
	for *cursor < end {
		it := p.store.blocks.NewIterator(&util.Range{Start: key(*cursor, 0), Limit: key(end, 0)}, nil)
		next := end
		if it.First() && len(it.Key()) > 9 {
			next = min(end, int64(binary.BigEndian.Uint64(it.Key()[1:]))+pruneStep)
		}
		it.Release()
		bytes, err := p.store.blocks.deleteIn(&util.Range{Start: key(*cursor, 0), Limit: key(next, 0)}, chosen)
		if err != nil {
			return err
		}
		*cursor, p.garbage = next, p.garbage+bytes
		if ctx.Err() != nil {
			return ctx.Err()
		}
	}
	return nil
}

// deleteRecords spares the two states before floor, which name the validators from floor on, and the older
// sets and parameters that still hold.
func (p *Pruner) deleteRecords(ctx context.Context, floor int64) error {
	s := p.store
	end := s.setAt(floor)
	var pinned [][]byte
	for height := end; height <= floor; height++ {
		var r pb.State
		if err := s.load(height, kindState, &r); err != nil {
			return err
		}
		pinned = append(pinned, key(r.ParamsAt, kindParams))
		for _, at := range []int64{r.LastAt, r.ValidatorsAt, r.NextAt, r.CommitteeAt} {
			pinned = append(pinned, key(at, kindValidators))
		}
	}
	unpinned := func(k []byte) bool {
		return !slices.ContainsFunc(pinned, func(pin []byte) bool { return string(pin) == string(k) })
	}
	var batch leveldb.Batch
	for _, k := range p.pinned {
		if unpinned(k) && int64(binary.BigEndian.Uint64(k[1:])) < end {
			batch.Delete(k)
		}
	}
	if _, err := s.blocks.write(&batch); err != nil {
		return err
	}
	p.pinned = pinned
	offences := &util.Range{Start: []byte{prefixOffence}, Limit: binary.BigEndian.AppendUint64([]byte{prefixOffence}, uint64(floor))}
	if _, err := s.blocks.deleteIn(offences, func([]byte) bool { return true }); err != nil {
		return err
	}
	return p.sweep(ctx, &p.records, end, unpinned)
}

// deleteIn deletes the chosen keys of a range, in ascending order, and returns the bytes that they held.
func (d *db) deleteIn(keys *util.Range, chosen func(key []byte) bool) (bytes int64, _ error) {
	it := d.NewIterator(keys, &opt.ReadOptions{DontFillCache: true})
	defer it.Release()
	var batch leveldb.Batch
	for it.Next() {
		if !chosen(it.Key()) {
			continue
		}
		bytes += int64(len(it.Key()) + len(it.Value()))
		if batch.Delete(it.Key()); batch.Len() == deleteBatch {
			if _, err := d.write(&batch); err != nil {
				return 0, err
			}
			batch.Reset()
		}
	}
	_, err := d.write(&batch)
	return bytes, errors.Join(it.Error(), err)
}

func (p *Pruner) compact(base int64) error {
	d := p.store.blocks
	sizes, err := d.SizeOf([]util.Range{*util.BytesPrefix([]byte{prefixHeight})})
	if err != nil || p.garbage < min(max(minGarbage, sizes.Sum()/4), maxGarbage) {
		return err
	}
	// The headers that stay for evidence may be many, so those that were compacted before are left alone.
	spans := []util.Range{{Limit: key(base, 0)}}
	if p.compacted > p.records {
		spans = []util.Range{{Limit: key(p.records, 0)}, {Start: key(p.compacted, 0), Limit: key(base, 0)}}
	}
	for _, span := range spans {
		if err := d.CompactRange(span); err != nil {
			return fmt.Errorf("cannot compact %s: %w", d.files.dir, err)
		}
	}
	p.garbage, p.compacted = 0, base
	return nil
}

// sweepIndex deletes the entries below base. They are scattered, so it reads the whole index, but only
// once a quarter as many heights are pruned as are kept. Until then, Find hides them.
func (s *Store) sweepIndex(ctx context.Context, base, tip int64) error {
	note, err := s.Note(noteSwept)
	if err != nil || (len(note) == 8 && base-int64(binary.BigEndian.Uint64(note)) <= (tip-base)/4) {
		return err
	}
	it := s.index.NewIterator(nil, &opt.ReadOptions{DontFillCache: true})
	defer it.Release()
	var stale []txKey
	found := false
	for ctx.Err() == nil && err == nil && it.Next() {
		k := it.Key()
		if len(k) != len(txKey{}) || (k[0] != prefixSuccess && k[0] != prefixFailure) || len(it.Value()) != placeBytes ||
			int64(binary.BigEndian.Uint64(it.Value())) >= base {
			continue
		}
		if stale, found = append(stale, txKey(k)), true; len(stale) == deleteBatch {
			stale, err = stale[:0], s.deleteStale(stale, base)
		}
	}
	if err := errors.Join(ctx.Err(), err, it.Error(), s.deleteStale(stale, base)); err != nil {
		return err
	}
	it.Release() // it holds on to the tables that compaction would free
	if found {
		if err := s.index.CompactRange(util.Range{}); err != nil {
			return fmt.Errorf("cannot compact %s: %w", s.index.files.dir, err)
		}
	}
	return s.SetNote(noteSwept, binary.BigEndian.AppendUint64(nil, uint64(base)))
}

// deleteStale looks at each entry again, since the same transaction may have been executed anew.
func (s *Store) deleteStale(keys []txKey, base int64) error {
	s.indexing.Lock()
	defer s.indexing.Unlock()
	var batch leveldb.Batch
	for _, k := range keys {
		place, _, err := s.place(k[:])
		if err != nil {
			return err
		}
		if place.Height < base {
			batch.Delete(k[:])
		}
	}
	_, err := s.index.write(&batch)
	return err
}
