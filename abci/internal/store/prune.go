package store

import (
	"context"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/lifefin/lifefin/abci/internal/pb"
	"github.com/lifefin/lifefin/internal/base/kv"
	"github.com/lifefin/lifefin/internal/base/seglog"
)

// errNeeded ends a walk at a record that must stay where it is.
var errNeeded = errors.New("the record is still needed")

// Pruner deletes old heights, a segment at a time. The bounds move first, so what a crash leaves behind is
// never read, and is deleted the next time. Only one may be in use.
type Pruner struct {
	store *Store
	// Nothing in the logs is needed before these positions.
	log, kept seglog.Pos
}

// Pruner returns the store's pruner.
func (s *Store) Pruner() *Pruner { return &Pruner{store: s} }

// Prune deletes the blocks, results, certificates and index entries below base, and the headers and states
// below floor. Both must be executed and certified, and floor below base. A bound never moves down.
func (p *Pruner) Prune(ctx context.Context, floor, base, tip int64) error {
	s := p.store
	if floor <= s.Floor() && base <= s.Base() {
		return nil
	}
	// The newest summary is never in a segment that is dropped.
	limit, err := s.sealed(s.log)
	if err != nil {
		return err
	}
	ticket, err := s.amend(new(writer), func(b *summary) {
		if base > b.Base {
			b.Base, b.NoBlocks = base, base
		}
		if floor > b.Floor {
			b.Floor, b.NoItems = floor, s.setAt(floor) // the two states before floor name its validators
		}
	})
	if err == nil {
		err = s.Sync(ticket)
	}
	if err != nil {
		return err
	}
	b := s.summary.Load()
	pinned, err := s.pinned(b)
	if err != nil {
		return err
	}
	outlives := func(key itemKey) bool {
		return !key.kind().bulky() && key.height() >= b.NoItems || slices.Contains(pinned, key)
	}
	if err := s.drain(ctx, s.log, &p.log, limit, b.NoBlocks, outlives); err != nil {
		return err
	}
	if limit, err = s.sealed(s.kept); err != nil {
		return err
	}
	if err := s.drain(ctx, s.kept, &p.kept, limit, b.NoItems, outlives); err != nil {
		return err
	}
	deadTx := func(_, value []byte) bool { return parsePlace(value).Height < b.Base }
	if err := s.sweep(ctx, s.txs, deadTx, "swept txs", b.Base, tip); err != nil {
		return err
	}
	live := s.liveItems()
	deadItem := func(_, value []byte) bool {
		at, _ := seglog.Decode[location](value)
		return !live(at)
	}
	return s.sweep(ctx, s.items, deadItem, "swept items", b.Floor, tip)
}

// sealed returns where a log's last segment starts. It first starts another if that one is an eighth of
// the log, so that a chain which retains little takes little room.
func (s *Store) sealed(log *seglog.Log) (seglog.Pos, error) {
	starts, end := log.Segments(), log.End()
	last := starts[len(starts)-1]
	if end-last < max(s.sizes.minRoll, (end-starts[0])/8) {
		return last, nil
	}
	return log.Roll()
}

// pinned lists the sets and parameters that still hold at the floor, however old they are.
func (s *Store) pinned(b *summary) (pinned []itemKey, _ error) {
	for height := b.NoItems; b.NoItems > 0 && height <= b.Floor; height++ {
		var r pb.State
		if err := s.load(height, kindState, &r); err != nil {
			return nil, err
		}
		pinned = append(pinned, key(r.ParamsAt, kindParams))
		for _, at := range []int64{r.LastAt, r.ValidatorsAt, r.NextAt, r.CommitteeAt} {
			pinned = append(pinned, key(at, kindValidators))
		}
	}
	return pinned, nil
}

// drain walks a log from the cursor to the limit, or to the first record with an item of a height from
// needed on. It moves the items that outlive their record to s.kept, and drops the segments that it has passed.
func (s *Store) drain(ctx context.Context, log *seglog.Log, cursor *seglog.Pos, limit seglog.Pos, needed int64, outlives func(itemKey) bool) error {
	var moving []item
	err := log.Replay(*cursor, func(pos seglog.Pos, body []byte) error {
		if *cursor, moving = pos, moving[:0]; pos >= limit {
			return errNeeded
		}
		err := log.VisitBatch(pos, body, func(raw, value []byte, span seglog.Span) error {
			switch key, deleted, _ := parseKey(raw); {
			case deleted || key.kind() == kindSummary:
			case key.height() >= needed:
				return errNeeded
			case outlives(key):
				moving = append(moving, item{key, value, location{Span: span, Kept: log == s.kept}})
			}
			return ctx.Err()
		})
		if err != nil {
			return err
		}
		return s.move(moving)
	})
	if err == nil { // the last segment is empty
		*cursor = max(*cursor, limit)
	} else if !errors.Is(err, errNeeded) {
		return err
	}
	if starts := log.Segments(); len(starts) < 2 || starts[1] > *cursor {
		return nil
	}
	if err := s.kept.Sync(); err != nil {
		return err
	}
	return log.DropBefore(*cursor)
}

type item struct {
	key   itemKey
	value []byte
	at    location
}

// move copies to s.kept the items that have not been replaced, deleted or moved before.
func (s *Store) move(items []item) error {
	var w writer
	for _, item := range items {
		at, found, err := s.locate(item.key)
		if err != nil {
			return err
		}
		if found && at == item.at {
			w.putBytes(item.key, item.value)
		}
	}
	if w.batch.Size() == 0 {
		return nil
	}
	// Nothing else writes to heights this low, so the items cannot have changed meanwhile.
	s.writing.Lock()
	defer s.writing.Unlock()
	_, err := s.append(s.kept, &w)
	return err
}

// sweep deletes from an index what is pruned, once its first height has moved by half as many as it
// has left. Until then, reads hide the rest. A note has the first height at the last sweep.
func (s *Store) sweep(ctx context.Context, index *kv.DB, dead func(key, value []byte) bool, name string, first, tip int64) error {
	note, err := s.Note(name)
	swept := s.id.InitialHeight
	if len(note) == 8 {
		swept = int64(binary.BigEndian.Uint64(note))
	}
	if err != nil || first-swept <= (tip-first)/2 {
		return err
	}
	if err := index.Sweep(ctx, nil, markKey, dead); err != nil {
		return err
	}
	return s.SetNote(name, binary.BigEndian.AppendUint64(nil, uint64(first)))
}
