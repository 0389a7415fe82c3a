package store

import (
	"errors"
	"fmt"
	"log/slog"

	"github.com/lifefin/lifefin/internal/base/kv"
	"github.com/lifefin/lifefin/internal/base/seglog"
)

// writer collects the items of one atomic write, and the first error in encoding them.
type writer struct {
	batch seglog.Batch
	err   error
}

type marshaler interface{ Marshal() ([]byte, error) }

func (w *writer) encode(m marshaler) []byte {
	data, err := m.Marshal()
	w.err = errors.Join(w.err, err)
	return data
}

func (w *writer) put(height int64, k kind, m marshaler) { w.putBytes(key(height, k), w.encode(m)) }

// putBytes does not copy the value.
func (w *writer) putBytes(key itemKey, value []byte) { w.batch.Put(key[:], value) }

func (w *writer) delete(key itemKey) { w.batch.Put(append(key[:], 0), nil) }

func (s *Store) write(w *writer) (Ticket, error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	return s.append(s.log, w)
}

// append needs s.writing.
func (s *Store) append(log *seglog.Log, w *writer) (Ticket, error) {
	if err := errors.Join(w.err, s.Err()); err != nil {
		return 0, err
	}
	if err := s.flushItemsIfDue(s.log.End(), s.kept.End()); err != nil {
		return 0, err
	}
	pos, err := w.batch.AppendTo(log)
	if err != nil {
		return 0, err
	}
	return Ticket(pos), w.batch.Visit(pos, s.applier(log))
}

// applier brings the index and the summary up to date with each item of a log.
func (s *Store) applier(log *seglog.Log) seglog.Visitor {
	return func(raw, value []byte, span seglog.Span) error {
		key, deleted, ok := parseKey(raw)
		if !ok {
			return log.Damaged(span.Pos, fmt.Sprintf("an item has the unknown key %.32X", raw))
		}
		if key.kind() == kindSummary {
			next, ok := seglog.Decode[summary](value)
			if !ok {
				return log.Damaged(span.Pos, "a summary has the wrong length")
			}
			s.summary.Store(&next)
			return nil
		}
		at := location{span, log == s.kept}
		if deleted {
			at = location{}
		}
		s.locating.Lock()
		s.pending[key] = at
		s.locating.Unlock()
		if old := s.summary.Load(); !deleted && key.height() > old.Top {
			next := *old
			next.Top = key.height()
			s.summary.Store(&next)
		}
		return nil
	}
}

// flushItemsIfDue is given the positions up to which the logs have been applied. It syncs them first, so that
// no power cut leaves the index ahead of them.
func (s *Store) flushItemsIfDue(log, kept seglog.Pos) error {
	if len(s.pending) < s.sizes.flushEntries && log+kept-s.flushed < s.sizes.flushBytes {
		return nil
	}
	if err := s.log.Sync(); err != nil {
		return err
	}
	if err := s.kept.Sync(); err != nil {
		return err
	}
	var batch kv.Batch
	for key, at := range s.pending {
		if at == (location{}) {
			batch.Delete(key[:])
		} else {
			batch.Put(key[:], seglog.Encode(at))
		}
	}
	batch.Put(markKey, seglog.Encode(checkpoint{s.stamp, log, kept, *s.summary.Load()}))
	if err := s.items.Write(&batch); err != nil {
		return err
	}
	s.locating.Lock()
	defer s.locating.Unlock()
	s.flushed = log + kept
	clear(s.pending)
	return nil
}

// openItems opens the index, and applies what the logs hold past its checkpoint.
func (s *Store) openItems(dir string, logger *slog.Logger) (err error) {
	var at *checkpoint
	s.items, at, err = openIndex(s, dir, "items", kv.Options{WriteBuffer: s.sizes.itemBuffer, Logger: logger}, func(at checkpoint) bool {
		return at.Stamp == s.stamp && at.Log <= s.log.End() && at.Kept <= s.kept.End()
	})
	if err != nil {
		return err
	}
	if at == nil {
		at = &checkpoint{Log: s.log.Start(), Kept: s.kept.Start(), Summary: s.emptySummary()}
	}
	s.flushed = at.Log + at.Kept
	s.summary.Store(&at.Summary)
	from, to := int64(s.flushed), int64(s.log.End()+s.kept.End())
	replay := func(log *seglog.Log, applied *seglog.Pos) error {
		apply := s.applier(log)
		err := log.Replay(*applied, func(pos seglog.Pos, body []byte) error {
			*applied = pos
			s.items.Progress(int64(at.Log+at.Kept)-from, to-from)
			if err := s.flushItemsIfDue(at.Log, at.Kept); err != nil {
				return err
			}
			return log.VisitBatch(pos, body, apply)
		})
		*applied = log.End()
		return err
	}
	// The main log goes last: where both have an item, its version is the same or newer.
	if err := replay(s.kept, &at.Kept); err != nil {
		return err
	}
	if err := replay(s.log, &at.Log); err != nil {
		return err
	}
	s.items.Progress(to, to)
	return nil
}

// liveItems passes the locations whose segment is still there.
func (s *Store) liveItems() func(location) bool {
	log, kept := s.log.Start(), s.kept.Start()
	return func(at location) bool {
		return at != location{} && (at.Kept && at.Pos >= kept || !at.Kept && at.Pos >= log)
	}
}

func (s *Store) logOf(at location) *seglog.Log {
	if at.Kept {
		return s.kept
	}
	return s.log
}

// pruned reports that an item is given up, though its segment may still be there. Which validators and
// parameters still hold is the pruner's to say.
func (b *summary) pruned(key itemKey) bool {
	if k := key.kind(); k == kindValidators || k == kindParams {
		return false
	}
	return key.height() < b.NoItems || key.kind().bulky() && key.height() < b.NoBlocks
}

func (s *Store) locate(key itemKey) (location, bool, error) {
	if b := s.summary.Load(); key.height() < 0 || key.height() > b.Top || b.pruned(key) {
		return location{}, false, nil
	}
	// The starts are read first, or the pruner could move the item and drop its segment in between.
	live := s.liveItems()
	// It is held throughout, or the pruner could also sweep the item's old entry away.
	s.locating.RLock()
	defer s.locating.RUnlock()
	at, waits := s.pending[key]
	if !waits {
		value, err := s.items.Get(key[:])
		if value == nil {
			return location{}, false, err
		}
		at, _ = seglog.Decode[location](value)
	}
	return at, live(at), nil
}

// read appends an item's value to a buffer.
func (s *Store) read(to []byte, key itemKey) ([]byte, error) {
	for {
		at, found, err := s.locate(key)
		if err != nil {
			return nil, err
		} else if !found {
			return nil, ErrNotFound
		}
		// If its segment has just been dropped, it has moved or gone.
		if value, err := s.logOf(at).AppendSpan(to, at.Span); !errors.Is(err, seglog.ErrDropped) {
			return value, err
		}
	}
}

type message interface{ Unmarshal([]byte) error }

func (s *Store) load(height int64, k kind, into message) error {
	data, err := s.read(nil, key(height, k))
	if err != nil {
		return fmt.Errorf("cannot read record %d of height %d: %w", k, height, err)
	}
	if err := into.Unmarshal(data); err != nil {
		return s.damaged(height, err)
	}
	return nil
}

// damaged fails the store for an item that passes its checksum, but makes no sense.
func (s *Store) damaged(height int64, err error) error {
	err = fmt.Errorf("the block store is damaged at height %d: %w", height, err)
	s.fail(err)
	return err
}
