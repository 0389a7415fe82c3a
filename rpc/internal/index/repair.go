package index

import (
	"context"
	"fmt"
	"slices"
)

// load keeps the segments that follow each other from the node's first block to one that it holds.
// Run builds the rest again. The others' contents are checked as searches read them.
func (x *Index) load() error {
	all, err := x.disk.list()
	if err != nil {
		return err
	}
	earliest, _ := x.source.Heights()
	x.sealed = all
	if err := x.prune(earliest); err != nil {
		return err
	}
	all, keep, next := x.sealed, 0, max(earliest, 1)
	var cause error
	for ; keep < len(all); keep++ {
		if first := all[keep].first; first > next || first < next && keep > 0 {
			cause = fmt.Errorf("%s should begin at height %d: a file is missing", x.disk.path(all[keep]), next)
			break
		}
		next = all[keep].last + 1
	}
	for ; keep > 0; keep-- {
		err := x.disk.adopt(all[keep-1], x.source)
		if err == nil {
			x.tip = all[keep-1].last
			break
		}
		if !unusable(err) {
			return err
		}
		if cause == nil {
			cause = err
		}
	}
	if x.sealed = slices.Clip(all[:keep]); cause == nil {
		return nil
	}
	x.log.Warn("building the event index again from the blocks", "from", max(earliest, x.tip+1), "cause", cause)
	for _, s := range all[keep:] {
		if err := x.disk.remove(s); err != nil {
			return err
		}
	}
	return x.disk.fs.SyncDir(x.disk.dir)
}

// findStored looks a term up in a segment on disk, which it first builds again if it is damaged.
func (x *Index) findStored(ctx context.Context, s span, t term) ([]place, error) {
	places, err := x.disk.find(s, t)
	if !unusable(err) {
		return places, err
	}
	earliest, _ := x.source.Heights()
	if s.last < earliest {
		return nil, nil // it has just been pruned
	}
	x.log.Warn("building a part of the event index again from the blocks", "from", s.first, "to", s.last, "cause", err)
	rebuilt := newSegment(x.disk.salt, s.first, nil)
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
		if err := x.disk.write(rebuilt); err != nil {
			err = fmt.Errorf("cannot repair the event index: %w", err)
			x.fail(err)
			return nil, err
		}
	}
	return findInBucket(rebuilt.buckets[t.bucket()].encoded, t)
}
