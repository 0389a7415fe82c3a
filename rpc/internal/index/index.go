// Package index finds transactions and blocks by their events, and blocks by their hashes. It follows
// the block store at its own pace, and holds only hashes and places, so it can always be built again.
// docs/jsonrpc.md states the format.
package index

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"
)

// A segment is written once it has this many postings or blocks. That bounds its memory, and what a
// restart after a crash reads again.
const (
	segmentPostings = 1 << 18
	segmentBlocks   = 1 << 13
)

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
	events bool
	// maxBlocks is segmentBlocks, but for tests.
	maxBlocks int64

	// Only Run changes what mu guards, so it reads that without the lock.
	mu   sync.Mutex
	open openSegment
	tip  tip
	// advanced is closed and replaced when the tip moves.
	advanced chan struct{}
}

// tip is the last indexed block.
type tip struct {
	height int64
	hash   []byte
}

// Open opens or creates the index in dir. Without events, it only finds blocks by their hashes.
func Open(dir string, source Source, events bool, log *slog.Logger) (*Index, error) {
	d, last, err := openDisk(dir, source, events, log)
	if err != nil {
		return nil, fmt.Errorf("cannot open the event index in %s: %w", dir, err)
	}
	return &Index{source: source, disk: d, events: events, maxBlocks: segmentBlocks, tip: last, advanced: make(chan struct{})}, nil
}

// Run indexes every executed block, until ctx ends or the chain stops. It fails only if a disk does.
func (x *Index) Run(ctx context.Context) error {
	for ctx.Err() == nil && x.source.WaitHeight(ctx, x.tip.height+1) == nil {
		earliest, _ := x.source.Heights()
		height := max(earliest, x.tip.height+1)
		if err := x.add(height); err != nil {
			if earliest, _ = x.source.Heights(); height >= earliest {
				return fmt.Errorf("cannot index block %d: %w", height, err)
			}
		}
	}
	return nil
}

func (x *Index) add(height int64) error {
	header, err := x.source.Header(height)
	if err != nil {
		return err
	}
	if len(x.open.postings) >= segmentPostings || height-x.open.first >= x.maxBlocks {
		if err := x.seal(); err != nil {
			return err
		}
	}
	open, hash := x.open, header.Hash()
	if len(open.postings) == 0 {
		open.first = height
	}
	terms := x.disk.newHasher()
	open.add(terms.of(blockHash, "", string(hash)), height, 0, 0)
	if x.events {
		results, err := x.source.Results(height)
		if err != nil {
			return err
		}
		open.addResults(terms, height, results)
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	x.open, x.tip = open, tip{height, hash}
	close(x.advanced)
	x.advanced = make(chan struct{})
	return nil
}

// seal moves the open segment to the disk, and drops those whose blocks the node no longer holds.
func (x *Index) seal() error {
	if len(x.open.postings) == 0 {
		return nil
	}
	if err := x.disk.write(x.open, x.tip); err != nil {
		return err
	}
	x.mu.Lock()
	x.open = openSegment{}
	x.mu.Unlock()
	earliest, _ := x.source.Heights()
	return x.disk.prune(earliest)
}

// Close writes what is in memory. Call it after Run and all searches have returned.
func (x *Index) Close() error { return errors.Join(x.seal(), x.disk.db.Close()) }

// view is the index as a search sees it: the heights from earliest to latest, all of them indexed.
type view struct {
	open             openSegment
	earliest, latest int64
}

// view waits for the blocks executed so far, so that a client finds all that it has been told of.
func (x *Index) view(ctx context.Context) (view, error) {
	earliest, latest := x.source.Heights()
	for {
		x.mu.Lock()
		open, height, advanced := x.open, x.tip.height, x.advanced
		x.mu.Unlock()
		if height >= latest {
			return view{open: open, earliest: max(earliest, 1), latest: latest}, nil
		}
		select {
		case <-advanced:
		case <-ctx.Done():
			return view{}, fmt.Errorf("the index has only reached height %d of %d: %w", height, latest, context.Cause(ctx))
		}
	}
}
