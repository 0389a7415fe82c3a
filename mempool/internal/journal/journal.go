// Package journal keeps the mempool's changes on disk. docs/mempool.md states the format.
package journal

import (
	"errors"

	"github.com/lifefin/lifefin/internal/base/seglog"
	"github.com/lifefin/lifefin/mempool/internal/pool"
)

const (
	// recordBytes is the size at which a record is full.
	recordBytes = 1 << 20
	// A journal is rewritten once it is slackBytes longer than growth times its contents.
	slackBytes, growth = 32 << 20, 3
)

var label = seglog.Label{Kind: "mempool", Format: 1}

// Journal is for one goroutine.
type Journal struct {
	log    *seglog.Log
	buffer []byte
}

// Open opens or creates the journal in dir. It returns the pool that newPool has made and the journal has
// filled, and the last height whose transactions had left that pool.
func Open(dir string, newPool func() (*pool.Pool, error)) (_ *Journal, restored *pool.Pool, height int64, err error) {
	if restored, err = newPool(); err != nil {
		return nil, nil, 0, err
	}
	log, err := seglog.Open(dir, seglog.Options{Label: label})
	if err != nil {
		return nil, nil, 0, err
	}
	var group []pool.Change
	inGroup := false
	err = log.Replay(0, func(pos seglog.Pos, body []byte) error {
		rec, err := decode(body)
		switch {
		case err != nil:
			return log.Damaged(pos, err.Error())
		case rec.flags&flagFirst != 0:
			group = group[:0] // a crash may have cut the last group short
		case !inGroup:
			return log.Damaged(pos, "its group has no beginning")
		}
		group = append(group, rec.changes...)
		if inGroup = rec.flags&flagLast == 0; inGroup {
			return nil
		}
		if rec.flags&flagSnapshot != 0 {
			if restored, err = newPool(); err != nil {
				return err
			}
		}
		for _, change := range group {
			restored.Restore(change)
		}
		height = rec.height
		return nil
	})
	if err != nil {
		if closing := log.Close(); !errors.Is(closing, err) {
			err = errors.Join(err, closing)
		}
		return nil, nil, 0, err
	}
	return &Journal{log: log}, restored, height, nil
}

// Append stores changes, all or none, and returns once they are on disk.
func (j *Journal) Append(changes []pool.Change, height int64) error {
	return j.write(changes, height, 0)
}

// Outgrown reports that it is time to rewrite the journal of a pool whose snapshot has about that size.
func (j *Journal) Outgrown(snapshotBytes int64) bool {
	return int64(j.log.End()-j.log.Start()) > slackBytes+growth*snapshotBytes
}

// Rewrite replaces the journal with a snapshot, so that no old transaction can pin the disk.
func (j *Journal) Rewrite(snapshot []pool.Change, height int64) error {
	start, err := j.log.Roll()
	if err != nil {
		return err
	}
	if err := j.write(snapshot, height, flagSnapshot); err != nil {
		return err
	}
	return j.log.DropBefore(start)
}

func (j *Journal) write(changes []pool.Change, height int64, kind byte) error {
	for flags := kind | flagFirst; ; flags = kind {
		j.buffer = appendHeader(j.buffer[:0], flags, height)
		for ; len(changes) > 0 && len(j.buffer) < recordBytes; changes = changes[1:] {
			j.buffer = appendChange(j.buffer, &changes[0])
		}
		if len(changes) == 0 {
			j.buffer[0] |= flagLast
		}
		if _, err := j.log.Append(j.buffer); err != nil {
			return err
		}
		if len(changes) == 0 {
			return j.log.Sync()
		}
	}
}

// Close closes the journal's files.
func (j *Journal) Close() error { return j.log.Close() }
