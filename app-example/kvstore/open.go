package kvstore

import (
	"errors"
	"fmt"
	"slices"

	"github.com/lifefin/lifefin/internal/base/seglog"
)

func openStore(dir string, limits limits, snapshotInterval int64) (*store, error) {
	log, err := seglog.Open(dir, seglog.Options{Label: label, SegmentBytes: limits.segmentBytes})
	if err != nil {
		return nil, explain(err)
	}
	s := &store{limits: limits, log: log, snapshots: snapshots{interval: snapshotInterval}}
	if err = s.openIndex(dir); err == nil {
		if err = s.load(); err != nil {
			_ = s.index.Close() // err is the cause
		}
	}
	if err != nil {
		if log.Close() != nil { // else the fault is not the log's
			err = explain(err)
		}
		return nil, err
	}
	return s, nil
}

// load finds the last whole block, replays its run, and checks that against its app hash.
func (s *store) load() error {
	last, lastPos, err := s.scan()
	if err != nil {
		return err
	}
	if last.height == 0 {
		return s.empty() // it is new, or its first block or a restore did not finish
	}
	if len(s.pages) == 0 || last.tail == last.head {
		s.pages, s.firstPage = nil, last.head
	}
	if last.tail < s.firstPage || last.head-s.firstPage > uint64(len(s.pages)) {
		return s.log.Damaged(lastPos, fmt.Sprintf("pages of height %d are missing", last.height))
	}
	s.pages = s.pages[:last.head-s.firstPage]
	s.snapshots.kept = slices.DeleteFunc(s.snapshots.kept, func(k *snapshot) bool {
		return k.tail < s.firstPage || k.tail > last.tail || k.head > last.head
	})

	at, err := s.resume(last.run)
	if err != nil {
		return err
	}
	s.begin(last.tail, last.tailLink)
	s.keys, s.liveBytes = int(at.Keys), at.LiveBytes
	for s.head < last.head {
		pos := s.page(s.head).pos
		body, err := s.log.Read(pos)
		if err != nil {
			return err
		}
		if err := s.replay(body[recordHeaderBytes:], s.head < at.Head); errors.As(err, new(indexError)) {
			return err
		} else if err != nil {
			return s.log.Damaged(pos, err.Error())
		}
		s.index.Progress(int64(s.head-last.tail), int64(last.head-last.tail))
	}
	if s.run != last.run {
		return s.log.Damaged(lastPos, fmt.Sprintf("the pages do not match the app hash of height %d", last.height))
	}
	s.height = last.height
	return nil
}

// scan lists the log's pages and snapshots, and returns the record that ends its last whole block.
func (s *store) scan() (last record, lastPos seglog.Pos, err error) {
	err = s.log.Replay(0, func(pos seglog.Pos, body []byte) error {
		r, err := parseRecord(body)
		if err == nil && len(r.page) > 0 {
			err = s.found(r.head-1, describe(pos, r.page))
		}
		if err != nil {
			return s.log.Damaged(pos, err.Error())
		}
		if r.height > 0 {
			last, lastPos = record{height: r.height, run: r.run}, pos
			s.snapshots.note(r.height, r.run, pos)
		}
		return nil
	})
	return last, lastPos, err
}

// found lists a page. It replaces those from its number on, which are left of a block that a crash cut short.
func (s *store) found(number uint64, info pageInfo) error {
	if len(s.pages) == 0 || number < s.firstPage {
		s.firstPage = number
	}
	if number-s.firstPage > uint64(len(s.pages)) {
		return errors.New("the page before this one is missing")
	}
	s.pages = append(s.pages[:number-s.firstPage], info)
	return nil
}

// begin starts an empty run.
func (s *store) begin(number uint64, before digest) {
	s.state = state{run: run{number, number, before, before}, validators: make(map[validatorKey]member)}
}

// empty deletes everything from a store at height 0.
func (s *store) empty() error {
	s.begin(0, digest{})
	s.pages, s.firstPage = nil, 0
	if mark, err := s.index.Get(checkpointKey); mark != nil || err != nil {
		if err := s.index.Reset(nil); err != nil {
			return err
		}
	}
	start, err := s.log.Roll()
	if err != nil {
		return err
	}
	return s.log.DropBefore(start)
}
