package kv

import (
	"cmp"
	"log/slog"

	"github.com/syndtr/goleveldb/leveldb/filter"
	"github.com/syndtr/goleveldb/leveldb/opt"

	"github.com/lifefin/lifefin/internal/base/seglog"
)

// Role says what a store's content is worth.
type Role int

const (
	// Primary content is nowhere else, so a store that is damaged or of another format is refused.
	Primary Role = iota
	// Index content can be built again, so such a store opens empty.
	Index
	// Scratch content lasts from Open to Close, and is neither journaled nor synced.
	Scratch
)

// Options describe a store.
type Options struct {
	seglog.Label
	Role Role
	// WriteBuffer is how many bytes of entries gather in memory before they become a table. Two such
	// buffers may be in use, each with as much again for its skip list.
	WriteBuffer int
	// Cache is the memory for what was read from tables: 1 MiB if 0.
	Cache int
	// Scattered is for keys that come in no order, and that are often looked up in vain.
	Scattered bool
	// Superseded has patterns for the files of an index's earlier formats. If there are any, the index opens
	// empty, and they are deleted.
	Superseded []string
	// OnFailure, if set, is told of the first failure, which may be in the background. It must not use the store.
	OnFailure func(error)
	// Logger is told of rebuilds. It is the default one if nil.
	Logger *slog.Logger
}

func (o Options) tuning() *opt.Options {
	tuning := &opt.Options{
		WriteBuffer:            o.WriteBuffer,
		BlockCacheCapacity:     cmp.Or(o.Cache, 1<<20),
		OpenFilesCacheCapacity: 32,
		CompactionTableSize:    4 << 20,
		CompactionTotalSize:    4 << 20, // level 1 holds ten times this
		Compression:            opt.NoCompression,
		NoSync:                 o.Role == Scratch,
		// Torn tails are cut off before goleveldb reads them. It would skip a flaw, and keep what follows.
		Strict: opt.StrictAll,
		// A transaction that fails keeps a lock, for which Close would wait for ever.
		DisableLargeBatchTransaction: true,
		// A deleted table's number may be used again, and the cache knows blocks by it.
		BlockCacheEvictRemoved: true,
		// Otherwise a client's look-ups could make the node write.
		DisableSeeksCompaction: true,
	}
	if o.Scattered {
		tuning.Filter = filter.NewBloomFilter(10)
		tuning.CompactionL0Trigger, tuning.WriteL0SlowdownTrigger, tuning.WriteL0PauseTrigger = 8, 16, 24
	}
	return tuning
}
