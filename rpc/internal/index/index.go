// Package index finds transactions and blocks by their events, and blocks by their hashes. It follows
// the block store at its own pace, and holds only hashes and places, so it can always be built again.
//
// # On disk, format 2
//
// A term is the salted 64-bit SipHash of an attribute or of a block's hash, and a posting is a term with
// a place: a block, a transaction and an event. A segment holds the postings of a run of blocks, and is
// written once, so that keys ascend and a block costs no write.
//
// The directory is a store of internal/base/kv, whose kind is "events". A segment's [header] is under its
// first height. Under that and one more byte are the postings whose terms end in that byte, in the chain's
// order. A posting is the uvarint of twice the blocks since the bucket's last posting, plus 1 if the term
// differs from that one's; then, if so, the term; then the transaction and the event as uvarints. Other
// numbers are big-endian.
package index

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/internal/base/kv"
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
	db     *kv.DB
	salt   hasher
	events bool
	log    *slog.Logger
	// maxBlocks is segmentBlocks, but for tests.
	maxBlocks int64
	// wanted tells Run that a search waits.
	wanted chan struct{}
	// failed ends when the disk fails under a search, or in the background.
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
	var salt [16]byte
	_, _ = rand.Read(salt[:]) // it never fails
	x := &Index{
		source: source, salt: hasher{order.Uint64(salt[:]), order.Uint64(salt[8:])}, events: events, log: log,
		maxBlocks: segmentBlocks, wanted: make(chan struct{}, 1),
	}
	x.failed, x.fail = context.WithCancelCause(context.Background())
	var err error
	x.db, err = kv.Open(dir, kv.Options{
		Label: label, Role: kv.Index, WriteBuffer: 256 << 10, Superseded: []string{"*-*.seg", "*-*.seg.new"}, Logger: log,
		OnFailure: func(err error) {
			if !kv.Unusable(err) { // else the next use mends it
				x.fail(fmt.Errorf("cannot write the event index: %w", err))
			}
		},
	})
	if err == nil {
		if err = x.mending(x.load); err != nil {
			_ = x.db.Close() // the first error is the cause
		}
	}
	if err != nil {
		return nil, fmt.Errorf("cannot open the event index in %s: %w", dir, err)
	}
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
		x.db.Progress(x.tip-earliest+1, latest-earliest+1)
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
	if err == nil && x.events {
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
		open = newSegment(x.salt, height, open)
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
	if err := x.store(x.open); err != nil {
		return err
	}
	x.mu.Lock()
	x.sealed, x.open = append(x.sealed, x.open.span), nil
	x.mu.Unlock()
	return x.mending(x.prune)
}

func (x *Index) prune() error {
	earliest, _ := x.source.Heights()
	var end int64
	x.mu.Lock()
	for len(x.sealed) > 0 && x.sealed[0].last < earliest {
		end, x.sealed = x.sealed[0].first+1, x.sealed[1:]
	}
	x.mu.Unlock()
	return x.remove(nil, headerKey(end))
}

func (x *Index) remove(from, to []byte) error {
	return x.db.Sweep(context.Background(), from, to, func(_, _ []byte) bool { return true })
}

// Close writes what is in memory. Call it after Run and all searches have returned.
func (x *Index) Close() error {
	err := x.seal()
	if closed := x.db.Close(); !kv.Unusable(closed) { // else the next Open starts again
		err = errors.Join(err, closed)
	}
	return err
}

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
