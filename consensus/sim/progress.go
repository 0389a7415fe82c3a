package sim

import (
	"fmt"
	"math"
	"time"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// overdueCommits is how many commits must have gone by before a wait counts against promptness. A chain
// that is slow for everybody leaves nobody out.
const overdueCommits = 32

// checkPromptness checks, while the load runs, that no correct validator is left out: its payloads are
// taken and delivered, and it gets the others' commits.
func (w *world) checkPromptness() {
	w.after(250*time.Millisecond, w.checkPromptness)
	m := &w.monitor
	if len(m.madeAt) < overdueCommits {
		return
	}
	overdue := func(since time.Duration) bool {
		since = max(since, w.heals)
		return w.now-since > w.prompt && m.madeAt[len(m.madeAt)-overdueCommits] > since
	}
	oldest := uint64(math.MaxUint64)
	for id, at := range m.signedAt {
		if overdue(at) {
			oldest = min(oldest, id)
		}
	}
	for _, p := range w.correct {
		switch {
		case p.core == nil || p.silenced || p.source.halted:
		case p.commits < uint64(len(m.madeAt)) && overdue(m.madeAt[p.commits]):
			w.fail("left out: validator %d lacks a commit that was made at %v\n%s", p.validator, m.madeAt[p.commits], w.describe())
		case p.source.waiting > 0 && overdue(p.source.since):
			w.fail("left out: validator %d has proposed nothing since %v\n%s", p.validator, p.source.since, w.describe())
		case oldest != math.MaxUint64 && m.owed[oldest] == p.validator:
			w.fail("left out: validator %d's payload of %v is undelivered\n%s", p.validator, m.signedAt[oldest], w.describe())
		}
	}
}

// checkFloor checks that a validator requires no parent of a round only once correct validators with a
// third of the power have made the commits that pass it. The rest can then follow on their word.
func (w *world) checkFloor(p *process) {
	now, was := p.core.Edges(), w.monitor.edges[p.validator]
	if now.View < was.View || now.View == was.View && now.Horizon < was.Horizon {
		return // a crash has set it back
	}
	w.monitor.edges[p.validator] = now
	if now.View != was.View || now.Floor <= was.Floor || was.Floor == 0 || now.Closing || w.asked.NoFallback {
		return
	}
	var past committee.Set
	for _, q := range w.correct {
		if at := w.monitor.edges[q.validator]; at.View > now.View || at.View == now.View && at.Horizon >= now.Floor {
			past.Add(q.validator)
		}
	}
	if !w.committee.Third(past) {
		w.fail("validator %d's floor of %d is above the horizon of all but %v", p.validator, now.Floor, past.Members())
	}
}

// unfinished names something that must still happen, or is empty.
func (w *world) unfinished() string {
	m := &w.monitor
	for _, p := range w.correct {
		switch {
		case p.source.waiting > 0 || p.hasUnsentPayload():
			return fmt.Sprintf("validator %d cannot propose its payloads", p.validator)
		case p.commits < m.lastDelivery:
			return fmt.Sprintf("validator %d has %d of %d commits", p.validator, p.commits, len(m.sequence))
		}
	}
	if len(m.owed) > 0 {
		return fmt.Sprintf("%d payloads of correct validators are undelivered", len(m.owed))
	}
	return ""
}

func (p *process) hasUnsentPayload() bool {
	for _, rd := range p.unsynced {
		for _, s := range rd.Sends {
			if v, ok := s.Message.(*wire.Vertex); ok && v.Urgent() {
				return true
			}
		}
	}
	return false
}
