package kvstore

import (
	"errors"
	"fmt"
	"sync"

	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/internal/base/kv"
	"github.com/lifefin/lifefin/internal/base/seglog"
)

// limits are variables only for tests. All but the last two are rules of the app, which nodes must share.
type limits struct {
	// keys bounds the index. Past it, a transaction with a new key fails.
	keys int
	// A page ends with the entry that takes it to pageBytes, or with its block.
	pageBytes int
	// slackBytes spares a small state from being compacted all the time.
	slackBytes   int64
	segmentBytes int64
	indexBuffer  int
}

var defaultLimits = limits{keys: 10_000_000, pageBytes: 32 << 10, slackBytes: 4 << 20, segmentBytes: 64 << 20, indexBuffer: 4 << 20}

var label = seglog.Label{Kind: "kvstore", Format: 1}

// state is what a block changes, beside the index.
type state struct {
	height int64
	run
	keys int
	// runBytes is the weight of the run's pages, and liveBytes the size of the keys' latest entries.
	runBytes, liveBytes int64
	validators          map[validatorKey]member
}

type member struct {
	power int64
	at    location
}

// replaced accounts for a key's new entry.
func (s *state) replaced(old, at location) {
	if s.liveBytes += int64(at.size) - int64(old.size); old.size == 0 {
		s.keys++
	}
}

func (s *state) setMember(u update, at location) {
	if u.power == 0 {
		delete(s.validators, u.key)
	} else {
		s.validators[u.key] = member{u.power, at}
	}
}

// store is the committed state: pages in a log, and an index to them.
type store struct {
	state
	limits limits
	log    *seglog.Log
	index  *kv.DB
	// pages starts with the number firstPage, at the tail or at that of the oldest snapshot.
	pages     []pageInfo
	firstPage uint64
	snapshots snapshots

	// Each block reuses these.
	buffer, header []byte
	changes        map[string]location
	batch          kv.Batch
	// tidying is held by the work in the background, which last started at tidied.
	tidying sync.Mutex
	tidied  seglog.Pos
}

type pageInfo struct {
	pos    seglog.Pos
	height int64
	size   int
}

func describe(pos seglog.Pos, page []byte) pageInfo {
	height, _ := pageHeight(page)
	return pageInfo{pos, height, len(page)}
}

func (s *store) page(number uint64) pageInfo { return s.pages[number-s.firstPage] }

func (s *store) readPage(number uint64) (record, error) {
	info := s.page(number)
	body, err := s.log.Read(info.pos)
	if err != nil {
		return record{}, explain(err)
	}
	r, err := parseRecord(body)
	if err != nil || r.head != number+1 || len(r.page) != info.size {
		return record{}, explain(s.log.Damaged(info.pos, fmt.Sprintf("it does not hold page %d", number)))
	}
	return r, nil
}

// explain adds the remedy to damage.
func explain(err error) error {
	if _, damaged := errors.AsType[*seglog.DamageError](err); damaged {
		return fmt.Errorf("%w; delete the kvstore's directory, and a node that holds every block replays the chain", err)
	}
	return err
}

// get returns nil for a missing key, and while a snapshot is not yet whole.
func (s *store) get(key []byte) ([]byte, error) {
	if err := s.index.Err(); err != nil {
		return nil, err // it may be a block ahead
	}
	at, err := s.find(nil, key)
	if at.size == 0 || s.height == 0 {
		return nil, err
	}
	r, err := s.readPage(s.tail + uint64(at.page-uint32(s.tail)))
	if err != nil {
		return nil, err
	}
	return r.page[at.offset:][:at.size:at.size][len(key)+1:], nil
}

// replay applies the next page of a run that was written before, here or by a peer. Its keys are left
// alone if the index has them already.
func (s *store) replay(page []byte, indexed bool) error {
	changes := map[string]location{}
	err := eachEntry(s.head, page, func(t tx, at location) error {
		if t.update != nil {
			s.setMember(*t.update, at)
		} else if !indexed {
			old, err := s.find(changes, t.key)
			if err != nil {
				return indexError{err}
			}
			changes[string(t.key)] = at
			s.replaced(old, at)
		}
		if s.keys > s.limits.keys || len(s.validators) > types.MaxVotesCount {
			return errors.New("there are too many keys or validators")
		}
		return nil
	})
	s.head++
	s.headLink = link(s.headLink, page)
	s.runBytes += weight(len(page))
	if err != nil {
		return err
	}
	if err := s.writeIndex(changes, &s.state); err != nil {
		return indexError{err}
	}
	return nil
}

// indexError is a failure of the index, for which the page is not to blame.
type indexError struct{ error }

func (e indexError) Unwrap() error { return e.error }

func (s *store) write(r *record) error {
	s.header = r.appendHeader(s.header[:0])
	pos, err := s.log.Append(s.header, r.page)
	if err == nil && len(r.page) > 0 {
		s.pages = append(s.pages, describe(pos, r.page))
	}
	return err
}

// commit writes a block, and if durable waits for the disk. Once it has failed, it always fails.
func (s *store) commit(b *block, durable bool) error {
	if err := s.index.Err(); err != nil {
		return fmt.Errorf("write height %d: %w", b.height, err)
	}
	var err error
	for i := 0; i < len(b.records) && err == nil; i++ {
		err = s.write(&b.records[i])
	}
	if durable && err == nil {
		err = s.log.Sync()
	}
	if err = explain(err); err == nil {
		err = s.writeIndex(b.changes, &b.state)
	}
	if err != nil {
		return fmt.Errorf("write height %d: %w", b.height, err)
	}
	const maxKeptBuffer = 32 << 20
	if s.state, s.buffer = b.state, nil; cap(b.buffer) <= maxKeptBuffer {
		s.buffer = b.buffer
	}
	s.snapshots.note(s.height, s.run, s.log.End())
	s.tidy(b.pos)
	return nil
}

// tidy syncs a little at a time in the background, since the log would otherwise hold up a Commit for a
// whole segment, and deletes the segments that nothing needs. last is at or before the last block's records.
func (s *store) tidy(last seglog.Pos) {
	if int64(last-s.tidied) < s.limits.segmentBytes/8 || !s.tidying.TryLock() {
		return
	}
	first := s.tail
	if kept := s.snapshots.kept; len(kept) > 0 {
		first = kept[0].tail
	}
	s.pages, s.firstPage, s.tidied = s.pages[first-s.firstPage:], first, last
	if len(s.pages) > 0 {
		last = s.pages[0].pos
	}
	go func() {
		defer s.tidying.Unlock()
		if s.log.Sync() == nil {
			_ = s.log.DropBefore(last) // the log keeps either error for the next Commit
		}
	}()
}

func (s *store) close() error {
	s.tidying.Lock()
	defer s.tidying.Unlock()
	return errors.Join(explain(s.log.Close()), s.index.Close())
}
