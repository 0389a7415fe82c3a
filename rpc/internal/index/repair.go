package index

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/lifefin/lifefin/internal/base/kv"
)

// mending empties the store if do finds it damaged, and then calls do again. Searches build again the
// segments that they miss, and the next Open the rest. It needs x.writing, once there are searches.
func (x *Index) mending(do func() error) error {
	if err := do(); err == nil || !kv.Unusable(x.db.Err()) {
		return err
	}
	if err := x.db.Reset(x.db.Err()); err != nil {
		return err
	}
	return do()
}

// load keeps the segments that follow each other from the node's first block to one that it holds.
// Run builds the rest again. The others' contents are checked as searches read them.
func (x *Index) load() (err error) {
	x.tip = 0
	if x.sealed, err = x.list(); err != nil {
		return err
	}
	earliest, _ := x.source.Heights()
	if err := x.prune(); err != nil {
		return err
	}
	all, keep, next := x.sealed, 0, max(earliest, 1)
	var cause error
	for ; keep < len(all); keep++ {
		if first := all[keep].first; first > next || first < next && keep > 0 {
			cause = fmt.Errorf("a segment should begin at height %d, and is missing", next)
			break
		}
		next = all[keep].last + 1
	}
	for ; keep > 0; keep-- {
		err := x.adopt(all[keep-1])
		if err == nil {
			x.tip = all[keep-1].last
			break
		}
		if !errors.Is(err, errStale) {
			return err
		}
		if cause == nil {
			cause = err
		}
	}
	if x.sealed = slices.Clip(all[:keep]); cause == nil {
		return nil
	}
	if keep == 0 {
		return x.db.Reset(cause)
	}
	x.log.Warn("building the event index again from the blocks", "from", x.tip+1, "cause", cause)
	return x.remove(headerKey(all[keep].first), nil)
}

// findStored looks a term up in a segment on disk, which it first builds again if it is damaged or missing.
func (x *Index) findStored(ctx context.Context, s span, t term) ([]place, error) {
	encoded, err := x.get(s, bucketKey(s.first, t.bucket()))
	if err == nil {
		return findInBucket(encoded, t)
	} else if !errors.Is(err, errStale) && !kv.Unusable(err) {
		return nil, err
	}
	earliest, _ := x.source.Heights()
	if s.last < earliest {
		return nil, nil // it has just been pruned
	}
	x.log.Warn("building a part of the event index again from the blocks", "from", s.first, "to", s.last, "cause", err)
	rebuilt := newSegment(x.salt, s.first, nil)
	for height := max(earliest, s.first); height <= s.last; height++ {
		if err := context.Cause(ctx); err != nil {
			return nil, err
		}
		hash, results, err := x.read(height)
		if err == nil {
			rebuilt.addBlock(height, hash, results)
		} else if !x.pruned(height) {
			return nil, err
		}
	}
	x.writing.Lock()
	defer x.writing.Unlock()
	if !x.pruned(s.last) {
		if err := x.store(rebuilt); err != nil {
			err = fmt.Errorf("cannot repair the event index: %w", err)
			x.fail(err)
			return nil, err
		}
	}
	return findInBucket(rebuilt.buckets[t.bucket()].encoded, t)
}
