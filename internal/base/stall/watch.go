package stall

import (
	"fmt"
	"log/slog"
	"math"
	"time"
)

const (
	// The pause between reminders of one stall doubles from the first bound to the second.
	minReminder, maxReminder = time.Minute, 16 * time.Minute
	// changeGap is the least time between two lines about one stall, when its cause changes.
	changeGap = 10 * time.Second
	// syncPatience is how long a sync may stand still, since one chunk or old block can take long.
	syncPatience = 30 * time.Second
	// A sync's first line comes after firstProgress, so that a brief one has none.
	firstProgress, progressGap = 2 * time.Second, 10 * time.Second
)

// Sample is a look at a node.
type Sample struct {
	// Unready is the marked reason why it is not ready, or nil.
	Unready   error
	Certified int64
	Sync      Sync
}

// Sync is a sync's or a replay's progress. Kind is empty if there is none.
type Sync struct {
	Kind               string
	Height, Target     int64
	ChunksDone, Chunks int64
}

// The kinds of sync.
const (
	BlockSync = "block sync"
	StateSync = "state sync"
	Replay    = "replay"
)

// done and left count chunks if there are any, and else blocks.
func (s Sync) work() (done, left int64, unit string) {
	if s.Chunks > 0 {
		return s.ChunksDone, s.Chunks - s.ChunksDone, "chunks_per_second"
	}
	return s.Height, s.Target - s.Height, "blocks_per_second"
}

// Watch logs what a series of samples shows. It has no clock of its own.
type Watch struct {
	Log *slog.Logger
	// Patience is how long a node that is not ready may stand still before that is a stall.
	Patience time.Duration

	last    Sample
	movedAt time.Time

	// cause is that of the stall's last line, or "" outside a stall.
	cause    Cause
	saidAt   time.Time
	reminder time.Duration

	// mark is the sync as of its start or its last line.
	mark                Sync
	markedAt, syncStart time.Time
	// reported is of this sync. endOwed outlasts it, since another may follow before the node is ready.
	reported, endOwed bool
}

// Step takes the next sample.
func (w *Watch) Step(now time.Time, s Sample) {
	if w.movedAt.IsZero() {
		w.last, w.movedAt = s, now
	}
	was, _, _ := w.last.Sync.work()
	done, _, _ := s.Sync.work()
	moved := s.Certified > w.last.Certified || s.Sync.Kind != "" && s.Sync.Kind == w.last.Sync.Kind && done > was
	w.last = s

	cause := CauseOf(s.Unready)
	if w.cause != "" && (moved || s.Unready == nil) {
		w.Log.Info("blocks have resumed", "height", max(s.Certified, s.Sync.Height), "cause", string(w.cause), "stopped_for", since(w.movedAt, now))
		w.cause, w.movedAt = "", now
	}
	if moved || cause == Genesis {
		w.movedAt = now
	}
	patience := w.Patience
	if cause == Syncing {
		patience = max(patience, syncPatience)
	}
	if cause != "" && cause != Stopped && now.Sub(w.movedAt) >= patience {
		w.stalled(now, s, cause)
	}
	w.progress(now, s)
}

func (w *Watch) stalled(now time.Time, s Sample, cause Cause) {
	message := "blocks are still stopped"
	switch quiet := now.Sub(w.saidAt); {
	case w.cause == "":
		message, w.reminder = "blocks have stopped", minReminder
	case quiet >= w.reminder:
		w.reminder = min(2*w.reminder, maxReminder)
	case cause == w.cause || quiet < max(changeGap, w.reminder/6):
		return
	}
	w.cause, w.saidAt = cause, now
	w.Log.Error(message, "cause", string(cause), "height", s.Certified, "stopped_for", since(w.movedAt, now), "reason", s.Unready.Error())
}

func (w *Watch) progress(now time.Time, sample Sample) {
	s := sample.Sync
	if s.Kind != w.mark.Kind {
		if !w.endOwed {
			w.syncStart = now
		}
		w.mark, w.markedAt, w.reported = s, now, false
	}
	if w.endOwed && sample.Unready == nil {
		w.Log.Info("caught up", "height", sample.Certified, "took", since(w.syncStart, now))
		w.endOwed = false
	}
	before, _, _ := w.mark.work()
	done, left, unit := s.work()
	if done < before || s.Chunks != w.mark.Chunks {
		w.mark, w.markedAt = s, now // it has started over
		return
	}
	elapsed := now.Sub(w.markedAt)
	if done == before || elapsed < firstProgress || w.reported && elapsed < progressGap {
		return
	}
	rate := float64(done-before) / elapsed.Seconds()
	where := slog.Int64("height", s.Height)
	if s.Chunks > 0 {
		where = slog.String("chunks", fmt.Sprintf("%d/%d", s.ChunksDone, s.Chunks))
	}
	// A peer's claim may be so high that the time would overflow.
	remaining := time.Duration(min(math.Ceil(float64(max(0, left))/rate), 1e9)) * time.Second
	w.Log.Info("catching up", "by", s.Kind, where, "target", s.Target, unit, math.Round(100*rate)/100, "time_left", remaining.String())
	w.mark, w.markedAt, w.reported, w.endOwed = s, now, true, true
}

// since is text, because JSON would show a duration in nanoseconds.
func since(start, now time.Time) string { return now.Sub(start).Round(time.Second).String() }
