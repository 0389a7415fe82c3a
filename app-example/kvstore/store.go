package kvstore

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/opt"

	"github.com/lifefin/lifefin/internal/leveldir"
)

// maxKeys bounds the index, which takes about 130 bytes of memory for each key. It is part of the
// app's rules: past it, a transaction with a new key fails.
const maxKeys = 10_000_000

// The database's keys are a number and a kind. An entry's number is the next in a sequence, since
// goleveldb writes ascending keys several times as fast as scattered ones. The last record is the
// tip: the height, and the app hash.
const (
	kindTip   = 0
	kindEntry = 1
)

// store is the committed state: entries on disk, and an index to them in memory, so that executing
// a transaction reads nothing from disk.
type store struct {
	db         *leveldb.DB
	height     int64
	next       uint64
	index      map[digest]location // by the hash of the key
	validators map[validatorKey]int64
	sum        ltHash
	maxKeys    int
	batch      leveldb.Batch // reused by each block
}

// location says where an entry is. Entries are numbered from 1, so the zero location is no entry.
type location struct {
	number uint64
	entry  digest
}

func dbKey(number uint64, kind byte) (key [9]byte) {
	binary.BigEndian.PutUint64(key[:], number)
	key[8] = kind
	return key
}

func openStore(dir string) (*store, error) {
	db, err := leveldir.Open(dir, &opt.Options{
		WriteBuffer:         16 << 20,
		CompactionTableSize: 16 << 20,
		CompactionTotalSize: 64 << 20,
		BlockSize:           32 << 10,
		Compression:         opt.NoCompression,
	})
	if err != nil {
		return nil, err
	}
	s := &store{db: db, next: 1, index: make(map[digest]location), validators: make(map[validatorKey]int64), maxKeys: maxKeys}
	if err := s.load(); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return s, nil
}

var errDamaged = errors.New("its contents do not match its app hash; delete it, and the node replays the chain")

// load rebuilds the index, and checks the entries against the tip.
func (s *store) load() error {
	it := s.db.NewIterator(nil, &opt.ReadOptions{DontFillCache: true})
	defer it.Release()
	want := s.sum.hash()
	if it.Last() && len(it.Key()) == 9 && it.Key()[8] == kindTip && bytes.HasPrefix(it.Value(), zeros[:8]) {
		return s.empty() // a restore did not finish
	}
	for ok := it.First(); ok; ok = it.Next() {
		key, value := it.Key(), it.Value()
		if len(key) != 9 {
			return errDamaged
		}
		number := binary.BigEndian.Uint64(key)
		if key[8] == kindTip && len(value) > 8 {
			s.next, s.height, want = number, int64(binary.BigEndian.Uint64(value)), bytes.Clone(value[8:])
			continue
		}
		tx, fail := parseTx(value)
		if fail != nil {
			return errDamaged
		}
		at := location{number, sha256.Sum256(value)}
		s.index[sha256.Sum256(tx.key)] = at
		s.sum.add(at.entry)
		if tx.update != nil {
			s.validators[tx.update.key] = tx.update.power
		}
	}
	if err := it.Error(); err != nil {
		return err
	}
	if !bytes.Equal(want, s.sum.hash()) {
		return errDamaged
	}
	return nil
}

// empty deletes everything from a store at height 0. The tip goes last, so a crash leaves it at that height.
func (s *store) empty() error {
	const batchKeys = 4096
	it := s.db.NewIterator(nil, &opt.ReadOptions{DontFillCache: true})
	defer it.Release()
	for more := it.Next(); more; {
		var batch leveldb.Batch
		for ; more && batch.Len() < batchKeys; more = it.Next() {
			batch.Delete(it.Key())
		}
		if err := s.db.Write(&batch, nil); err != nil {
			return err
		}
	}
	s.next, s.sum = 1, ltHash{}
	clear(s.index)
	clear(s.validators)
	return it.Error()
}

// get returns nil for a missing key.
func (s *store) get(key []byte) ([]byte, error) {
	at, ok := s.index[sha256.Sum256(key)]
	if !ok {
		return nil, nil
	}
	k := dbKey(at.number, kindEntry)
	entry, err := s.db.Get(k[:], nil)
	if err != nil {
		return nil, fmt.Errorf("read a value: %w", err)
	}
	if sha256.Sum256(entry) != at.entry {
		return nil, errDamaged
	}
	return entry[len(key)+1:], nil
}

// commit writes a block in one atomic batch, and if durable waits for the disk.
func (s *store) commit(b *block, durable bool) error {
	oldTip, newTip := dbKey(s.next, kindTip), dbKey(b.next, kindTip)
	s.batch.Delete(oldTip[:])
	s.batch.Put(newTip[:], append(binary.BigEndian.AppendUint64(nil, uint64(b.height)), b.sum.hash()...))
	if err := s.db.Write(&s.batch, &opt.WriteOptions{Sync: durable}); err != nil {
		return fmt.Errorf("write height %d: %w", b.height, err)
	}
	for key, at := range b.changes {
		if at.number == 0 {
			delete(s.index, key)
		} else {
			s.index[key] = at
		}
	}
	s.height, s.next, s.validators, s.sum = b.height, b.next, b.validators, b.sum
	return nil
}
