// Package index finds transactions and blocks by their events, and blocks by their hashes. It follows
// the block store at its own pace, and holds only hashes and places, so it can always be built again.
//
// # On disk, format 1
//
// A term is the salted 64-bit SipHash of an attribute or of a block's hash, and a posting is a term with
// a place: a block, a transaction and an event. A segment holds the postings of a run of blocks, in a file
// that is named by its first and last height, and written whole and once.
//
// The file starts with a [header], between the label and the checksum of internal/base/seglog, whose kind is
// "events". Then come 256 buckets, each with the postings whose terms end in that byte, in the chain's
// order. A posting is the uvarint of twice the blocks since the bucket's last posting, plus 1 if the term
// differs from that one's; then, if so, the term; then the transaction and the event as uvarints. Other
// numbers are big-endian.
package index

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"
)

// A segment is written once it has this many postings or blocks. That bounds its memory, and what a
// restart after a crash reads again.
const (
	segmentPostings = 1 << 18
	segmentBlocks   = 1 << 13
)

// rest lets blocks gather, so that the index wakes once for several and not while each one's clients are
// being answered. A search cuts it short.
const rest = 50 * time.Millisecond

// Source is the chain, as abci.Chain documents it.
type Source interface {
	Heights() (earliest, latest int64)
	WaitHeight(ctx context.Context, height int64) error
	Header(height int64) (*types.Header, error)
	Results(height int64) (*abcitypes.ResponseFinalizeBlock, error)
}

// Index may be searched concurrently, from Open until Close.
type Index struct {
	source Source
	disk   *disk
	log    *slog.Logger
	// maxBlocks is segmentBlocks, but for tests.
	maxBlocks int64
	// wanted tells Run that a search waits.
	wanted chan struct{}
	// failed ends when a search could not write a repair.
	failed context.Context
	fail   context.CancelCauseFunc
	// writing keeps a repair from bringing back a segment that is being pruned.
	writing sync.Mutex

	// Only Run changes what mu guards, so it reads that without the lock.
	mu sync.Mutex
	// sealed ascends, and is only appended to or cut at the front, so a search may keep a copy.
	sealed []span
	// open is nil until a block is added.
	open *openSegment
	// tip is the last indexed height.
	tip int64
	// advanced is made by a search that waits, and closed when the tip moves.
	advanced chan struct{}
}

// Open opens or creates the index in dir. Without events, it only finds blocks by their hashes.
func Open(dir string, source Source, events bool, log *slog.Logger) (*Index, error) {
	d, err := openDisk(dir, events)
	x := &Index{source: source, disk: d, log: log, maxBlocks: segmentBlocks, wanted: make(chan struct{}, 1)}
	if err == nil {
		if err = x.load(); err != nil {
			_ = d.lock.Close() // the first error is the cause
		}
	}
	if err != nil {
		return nil, fmt.Errorf("cannot open the event index in %s: %w", dir, err)
	}
	x.failed, x.fail = context.WithCancelCause(context.Background())
	return x, nil
}

// Run indexes every executed block, until ctx ends or the chain stops. It fails only if a disk does.
func (x *Index) Run(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(x.failed, cancel)()
	for ctx.Err() == nil && x.source.WaitHeight(ctx, x.tip+1) == nil {
		earliest, latest := x.source.Heights()
		if height := max(earliest, x.tip+1); height <= latest {
			if err := x.add(height); err != nil {
				return fmt.Errorf("cannot index block %d: %w", height, err)
			}
		}
		if x.tip >= latest {
			select {
			case <-time.After(rest):
			case <-x.wanted:
			case <-ctx.Done():
			}
		}
	}
	return context.Cause(x.failed)
}

func (x *Index) pruned(height int64) bool {
	earliest, _ := x.source.Heights()
	return height < earliest
}

func (x *Index) read(height int64) (hash []byte, results *abcitypes.ResponseFinalizeBlock, _ error) {
	header, err := x.source.Header(height)
	if err == nil && x.disk.events {
		results, err = x.source.Results(height)
	}
	if err != nil {
		return nil, nil, err
	}
	return header.Hash(), results, nil
}

func (x *Index) add(height int64) error {
	hash, results, err := x.read(height)
	if err != nil {
		if x.pruned(height) {
			return nil
		}
		return err
	}
	open := x.open
	if open == nil || open.postings >= segmentPostings || height-open.first >= x.maxBlocks {
		if err := x.seal(); err != nil {
			return err
		}
		open = newSegment(x.disk.salt, height, open)
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	open.addBlock(height, hash, results)
	x.open, x.tip = open, height
	if x.advanced != nil {
		close(x.advanced)
		x.advanced = nil
	}
	return nil
}

// seal moves the open segment to the disk, and drops those whose blocks the node no longer holds.
func (x *Index) seal() error {
	if x.open == nil {
		return nil
	}
	x.writing.Lock()
	defer x.writing.Unlock()
	if err := x.disk.write(x.open); err != nil {
		return err
	}
	x.mu.Lock()
	x.sealed, x.open = append(x.sealed, x.open.span), nil
	x.mu.Unlock()
	earliest, _ := x.source.Heights()
	return x.prune(earliest)
}

func (x *Index) prune(earliest int64) error {
	for len(x.sealed) > 0 && x.sealed[0].last < earliest {
		if err := x.disk.remove(x.sealed[0]); err != nil {
			return err
		}
		x.mu.Lock()
		x.sealed = x.sealed[1:]
		x.mu.Unlock()
	}
	return nil
}

// Close writes what is in memory. Call it after Run and all searches have returned.
func (x *Index) Close() error { return errors.Join(x.seal(), x.disk.lock.Close()) }

// view is the index as a search sees it: the heights from earliest to latest, all of them indexed.
type view struct {
	sealed           []span
	open             *openSegment
	earliest, latest int64
}

// view waits for the blocks executed so far, so that a client finds all that it has been told of.
func (x *Index) view(ctx context.Context) (view, error) {
	earliest, latest := x.source.Heights()
	for {
		x.mu.Lock()
		v, tip := view{x.sealed, x.open, max(earliest, 1), latest}, x.tip
		if tip < latest && x.advanced == nil {
			x.advanced = make(chan struct{})
		}
		advanced := x.advanced
		x.mu.Unlock()
		if tip >= latest {
			return v, nil
		}
		select {
		case x.wanted <- struct{}{}:
		default:
		}
		select {
		case <-advanced:
		case <-ctx.Done():
			return view{}, fmt.Errorf("the index has only reached height %d of %d: %w", tip, latest, context.Cause(ctx))
		}
	}
}

// findOpen looks a term up in a segment that Run may be adding to.
func (x *Index) findOpen(s *openSegment, t term) ([]place, error) {
	x.mu.Lock()
	encoded := s.buckets[t.bucket()].encoded
	x.mu.Unlock()
	return findInBucket(encoded, t)
}
