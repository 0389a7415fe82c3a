// Package store keeps blocks, certificates, results and the transaction index on disk. docs/storage.md
// states the format.
package store

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"sync"
	"sync/atomic"

	abcitypes "github.com/cometbft/cometbft/abci/types"

	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/internal/base/kv"
	"github.com/lifefin/lifefin/internal/base/seglog"
	"github.com/lifefin/lifefin/internal/base/vfs"
)

// Format is the version of the logs and the identity.
const Format = 1

// ErrNotFound means that nothing is stored for a height or a hash.
var ErrNotFound = errors.New("not found")

// Ticket names a write, so that whoever needs it on disk can share an fsync with others.
type Ticket uint64

// sizes bound what is in memory, and what a start reads again.
type sizes struct {
	segmentBytes int64
	// The index of items is written once this many entries wait, or those of this many bytes.
	flushEntries int
	flushBytes   seglog.Pos
	// These are the indexes' write buffers.
	itemBuffer, txBuffer int
	// minRoll is the least size at which pruning ends a segment early.
	minRoll seglog.Pos
}

var defaultSizes = sizes{segmentBytes: 64 << 20, flushEntries: 1024, flushBytes: 64 << 20, itemBuffer: 256 << 10, txBuffer: 4 << 20, minRoll: 256 << 10}

// Store may be used concurrently. Writes reach the disk in order; only [Store.Sync] waits for them.
type Store struct {
	dir   string
	id    Identity
	stamp stamp
	sizes sizes
	// Every item is written to log. Pruning moves the few that outlive their segment to kept.
	log, kept *seglog.Log
	// items locates them, and txs the transactions. Both can be rebuilt from the logs.
	items, txs *kv.DB
	notes      *kv.DB
	blocks     cache[*ledger.Block]
	results    cache[*abcitypes.ResponseFinalizeBlock]
	summary    atomic.Pointer[summary]

	// writing keeps the logs, items and summary in step.
	writing sync.Mutex
	// flushed is the logs' length when items was last written.
	flushed seglog.Pos
	// pending has the entries since then. It changes under writing and locating, and is read under either.
	locating sync.RWMutex
	pending  map[itemKey]location

	// These belong to the caller of Index.
	indexed, executedAtOpen int64
	txBatch                 kv.Batch
	order                   []uint64

	// failed ends with the first failure.
	failed context.Context
	fail   context.CancelCauseFunc
}

// Open opens or creates the store under dir. It reads only the end of the chain, unless an index must be rebuilt.
// The logger is told how that goes.
func Open(dir string, id Identity, log *slog.Logger) (*Store, error) {
	return open(dir, id, defaultSizes, log)
}

func open(dir string, id Identity, sizes sizes, log *slog.Logger) (*Store, error) {
	s := &Store{dir: dir, id: id, sizes: sizes, pending: map[itemKey]location{}}
	s.failed, s.fail = context.WithCancelCause(context.Background())
	err := s.openLogs(dir)
	if err == nil {
		err = s.openNotes(filepath.Join(dir, "notes"), log)
	}
	if err == nil {
		err = s.openItems(filepath.Join(dir, "index", "items"), log)
	}
	if err == nil {
		err = s.Unstage()
	}
	if err == nil {
		err = s.openTxs(filepath.Join(dir, "index", "txs"), log)
	}
	if errors.Is(err, vfs.ErrLocked) {
		err = fmt.Errorf("%w (is another node using this home?)", err)
	}
	if err != nil {
		_ = s.Close() // it can only repeat err
		return nil, fmt.Errorf("cannot open the block store: %w", err)
	}
	return s, nil
}

func (s *Store) openLogs(dir string) error {
	path := identityPath(dir)
	known, err := s.checkIdentity(path)
	if err != nil {
		return err
	}
	options := seglog.Options{Label: label("blocks"), SegmentBytes: s.sizes.segmentBytes, MustExist: known, OnFailure: s.fail}
	if s.log, err = seglog.Open(filepath.Join(dir, "blocks", "log"), options); err != nil {
		return err
	}
	options.Label = label("kept")
	if s.kept, err = seglog.Open(filepath.Join(dir, "blocks", "kept"), options); err != nil || known {
		return err
	}
	return s.writeIdentity(path)
}

func label(kind string) seglog.Label { return seglog.Label{Kind: kind, Format: Format} }

// Failed is closed once a write has failed, or a read has found damage. Every write and sync then fails.
func (s *Store) Failed() <-chan struct{} { return s.failed.Done() }

// Err is the first failure, or nil.
func (s *Store) Err() error { return context.Cause(s.failed) }

// Sync returns once a write, and all before it, are on disk.
func (s *Store) Sync(ticket Ticket) error {
	if err := s.Err(); err != nil || seglog.Pos(ticket) < s.log.Synced() {
		return err
	}
	return s.log.Sync()
}

// SyncAll returns once every block, result and certificate that was written is on disk.
func (s *Store) SyncAll() error { return s.Sync(Ticket(s.log.End())) }

// Close syncs and closes the store. It does not repeat a failure that [Store.Failed] has shown.
func (s *Store) Close() error {
	earlier := s.Err()
	var errs []error
	for _, db := range []*kv.DB{s.txs, s.items, s.notes} {
		if db != nil {
			errs = append(errs, db.Close())
		}
	}
	for _, log := range []*seglog.Log{s.kept, s.log} {
		if log != nil {
			errs = append(errs, log.Close())
		}
	}
	if earlier != nil {
		return nil
	}
	return errors.Join(errs...)
}

// Tips holds the last height of each kind, or the one before the chain's first.
type Tips struct {
	Saved, Executed, Certified int64
}

// Tips finds where the stored chain ends.
func (s *Store) Tips() (tips Tips, err error) {
	tips.Saved = s.summary.Load().Top
	if tips.Executed, err = s.lastWith(kindState, tips.Saved); err != nil {
		return tips, err
	}
	tips.Certified, err = s.lastWith(kindCertificate, tips.Saved)
	return tips, err
}

func (s *Store) lastWith(k kind, height int64) (int64, error) {
	for floor := s.Floor(); height >= floor; height-- {
		if _, found, err := s.locate(key(height, k)); found || err != nil {
			return height, err
		}
	}
	return s.id.InitialHeight - 1, nil
}

// SyncDir makes a directory's entries durable.
func SyncDir(dir string) error { return vfs.For(dir).SyncDir(dir) }
