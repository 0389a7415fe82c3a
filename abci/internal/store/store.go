// Package store keeps blocks, certificates, results and the transaction index on disk. docs/blocks.md
// states the format.
package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/filter"
	"github.com/syndtr/goleveldb/leveldb/opt"
	"github.com/syndtr/goleveldb/leveldb/util"
)

// Format is the version of the layout below.
const Format = 1

// ErrNotFound means that nothing is stored for a height or a hash.
var ErrNotFound = leveldb.ErrNotFound

// The keys of the blocks database start with the height, so that they ascend and goleveldb need not
// rewrite old tables. For the same reason no key is ever overwritten: the tips are found by seeking.
const (
	keyIdentity  = "a"
	prefixHeight = 'h'
)

type kind byte

const (
	kindMeta kind = iota + 1
	kindPart
	kindResults
	kindState
	kindValidators
	kindParams
	kindCertificate
)

func key(height int64, k kind) []byte {
	return append(binary.BigEndian.AppendUint64(append(make([]byte, 0, 12), prefixHeight), uint64(height)), byte(k))
}

// Identity is what a store must always be opened with.
type Identity struct {
	ChainID       string
	InitialHeight int64
	// Rules holds the chain-wide settings, as "name = value".
	Rules []string
}

func (id Identity) lines() []string {
	return append([]string{
		fmt.Sprintf("store format = %d", Format),
		fmt.Sprintf("chain_id = %q", id.ChainID),
		fmt.Sprintf("initial_height = %d", id.InitialHeight),
	}, id.Rules...)
}

// Store may be used concurrently. Writes reach the disk in order; only [Store.Sync] waits for them.
type Store struct {
	id            Identity
	blocks, index *db
	results       resultsCache
	unwritten     unwritten
	bounds        atomic.Pointer[bounds]
	// indexing keeps a new entry from being written while the old one is being pruned.
	indexing sync.Mutex
}

// Open opens or creates the databases under dir.
func Open(dir string, id Identity) (*Store, error) {
	blocks, err := openDB(filepath.Join(dir, "blocks"), opt.Options{
		WriteBuffer:         16 * opt.MiB,
		CompactionTableSize: 32 * opt.MiB,
	})
	if err != nil {
		return nil, err
	}
	index, err := openDB(filepath.Join(dir, "index"), opt.Options{
		WriteBuffer:         8 * opt.MiB,
		CompactionTableSize: 8 * opt.MiB,
		Filter:              filter.NewBloomFilter(10),
	})
	if err != nil {
		return nil, errors.Join(err, blocks.close())
	}
	s := &Store{id: id, blocks: blocks, index: index}
	if err := errors.Join(s.checkIdentity(dir), SyncDir(dir), SyncDir(filepath.Dir(dir))); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	if err := s.loadBounds(); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Store) checkIdentity(dir string) error {
	want := s.id.lines()
	stored, err := s.blocks.Get([]byte(keyIdentity), nil)
	if errors.Is(err, ErrNotFound) {
		var batch leveldb.Batch
		batch.Put([]byte(keyIdentity), []byte(strings.Join(want, "\n")))
		if _, err := s.blocks.write(&batch); err != nil {
			return err
		}
		return s.SyncAll()
	}
	if err != nil {
		return err
	}
	have := strings.Split(string(stored), "\n")
	for i := range min(len(have), len(want)) {
		if have[i] != want[i] {
			return fmt.Errorf("%s was written with %s, but this node has %s", dir, have[i], want[i])
		}
	}
	if len(have) != len(want) {
		return fmt.Errorf("%s was written with %d chain-wide settings, but this node has %d", dir, len(have), len(want))
	}
	return nil
}

// Sync returns once a write, and all before it, are on disk.
func (s *Store) Sync(ticket Ticket) error { return s.blocks.sync(ticket) }

// SyncAll returns once every block, result and certificate that was written is on disk.
func (s *Store) SyncAll() error { return s.blocks.syncAll() }

// Close syncs and closes the databases.
func (s *Store) Close() error {
	return errors.Join(s.flushIndex(), s.unwritten.writer.Wait(), s.blocks.close(), s.index.close())
}

// Tips holds the last height of each kind, or the one before the chain's first.
type Tips struct {
	Saved, Executed, Certified int64
}

// Tips finds where the stored chain ends.
func (s *Store) Tips() (Tips, error) {
	base := s.id.InitialHeight - 1
	tips := Tips{base, base, base}
	it := s.blocks.NewIterator(util.BytesPrefix([]byte{prefixHeight}), nil)
	defer it.Release()
	if !it.Last() {
		return tips, it.Error()
	}
	if len(it.Key()) < 9 {
		return tips, fmt.Errorf("the block store has the unknown key %X", it.Key())
	}
	tips.Saved = int64(binary.BigEndian.Uint64(it.Key()[1:]))
	var err error
	if tips.Executed, err = s.lastWith(kindState, tips.Saved); err != nil {
		return tips, err
	}
	tips.Certified, err = s.lastWith(kindCertificate, tips.Saved)
	return tips, err
}

func (s *Store) lastWith(k kind, height int64) (int64, error) {
	for ; height >= s.id.InitialHeight; height-- {
		if ok, err := s.blocks.Has(key(height, k), nil); ok || err != nil {
			return height, err
		}
	}
	return height, nil
}

type message interface{ Unmarshal([]byte) error }

func (s *Store) load(height int64, k kind, into message) error {
	data, err := s.blocks.Get(key(height, k), nil)
	if err == nil {
		err = into.Unmarshal(data)
	}
	if err != nil {
		return fmt.Errorf("cannot read record %d of height %d: %w", k, height, err)
	}
	return nil
}

// writer collects the records of one atomic write, and the first error in encoding them.
type writer struct {
	batch *leveldb.Batch
	err   error
}

type marshaler interface{ Marshal() ([]byte, error) }

func (w *writer) encode(m marshaler) []byte {
	data, err := m.Marshal()
	w.err = errors.Join(w.err, err)
	return data
}

func (w *writer) put(height int64, k kind, m marshaler) { w.batch.Put(key(height, k), w.encode(m)) }

func (s *Store) write(w *writer) (Ticket, error) {
	if w.err != nil {
		return 0, w.err
	}
	return s.blocks.write(w.batch)
}
