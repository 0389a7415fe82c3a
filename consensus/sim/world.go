package sim

import (
	"fmt"
	"math/rand/v2"
	"runtime/debug"
	"time"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// genesis is the simulated wall clock at the start of every run.
var genesis = time.Date(2030, time.January, 1, 0, 0, 0, 0, time.UTC)

// recoveryLimit is how long after the load ends every payload must have been delivered.
const recoveryLimit = 3 * time.Minute

// world is one run. All its randomness comes from rng, and all its time from the event queue.
type world struct {
	*setup
	rng       *rand.Rand
	committee *committee.Committee
	keys      *keyring

	now    time.Duration
	events queue

	processes, correct []*process
	observer           *process
	groups             []int // processes talk only within a group, while it is set
	oneWay             bool  // but a higher group is still heard by a lower one

	payloads payloads
	monitor  monitor
	meter    meter
}

func newWorld(s *setup) (*world, error) {
	members, err := committee.New(s.powers)
	if err != nil {
		return nil, err
	}
	w := &world{setup: s, rng: rand.New(rand.NewPCG(s.asked.Seed, 2)), committee: members, monitor: newMonitor()}
	w.meter.complainedAt = map[uint32]time.Duration{}
	w.payloads = newPayloads(s.maxPayload)
	if w.keys, err = newKeyring(s, members); err != nil {
		return nil, err
	}
	for validator := range s.powers {
		if s.down.Has(validator) {
			continue
		}
		p := w.addProcess(validator)
		if !s.liars.Has(validator) {
			w.correct = append(w.correct, p)
		} else if s.twins {
			w.addProcess(validator)
		}
	}
	for _, p := range w.processes {
		p.links = make([]link, len(w.processes))
	}
	w.observer = w.correct[0]
	w.correct[len(w.correct)-1].source.busy = s.busy
	w.meter.HeldBoundBytes = heldBound(w.observer.config())
	return w, nil
}

func (w *world) run() {
	defer func() {
		if cause := recover(); cause != nil {
			w.fail("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	w.scheduleFaults()
	for _, p := range w.processes {
		p.start()
		p.offerLoad()
	}
	w.after(time.Second, w.sample)
	w.checkPromptness()

	for nextCheck := w.loadEnds; w.meter.Violation == ""; {
		e := w.events.pop()
		w.now = e.at
		if e.to != nil {
			e.to.receive(e.from, e.message)
		} else {
			e.do()
		}
		if w.now <= nextCheck {
			continue
		}
		nextCheck = w.now + 100*time.Millisecond
		lacking := w.unfinished()
		if lacking == "" || w.endless {
			return
		}
		if w.now > w.loadEnds+recoveryLimit {
			w.fail("no progress: %s\n%s", lacking, w.describe())
		}
	}
}

func (w *world) fail(format string, args ...any) {
	if w.meter.Violation == "" {
		w.meter.Violation = fmt.Sprintf("at %v, %s\nreplay: %s", w.now, fmt.Sprintf(format, args...), w.asked.Command())
	}
}

func (w *world) healed() bool { return w.now >= w.heals }

func (w *world) chance(p float64) bool { return p > 0 && w.rng.Float64() < p }

// within returns a uniform duration below limit.
func (w *world) within(limit time.Duration) time.Duration {
	if limit <= 0 {
		return 0
	}
	return time.Duration(w.rng.Int64N(int64(limit)))
}

func (w *world) after(delay time.Duration, do func()) {
	w.events.push(event{at: w.now + delay, do: do})
}

// event is a message's arrival if to is set, and a call otherwise.
type event struct {
	at       time.Duration
	order    uint64
	from, to *process
	message  wire.Verified
	do       func()
}

// queue is a binary heap. container/heap would box every event, which is most of a run's cost.
type queue struct {
	heap   []event
	pushed uint64
}

func (e *event) before(o *event) bool { return e.at < o.at || e.at == o.at && e.order < o.order }

func (q *queue) push(e event) {
	q.pushed++
	e.order = q.pushed
	i := len(q.heap)
	for q.heap = append(q.heap, e); i > 0 && e.before(&q.heap[(i-1)/2]); i = (i - 1) / 2 {
		q.heap[i] = q.heap[(i-1)/2]
	}
	q.heap[i] = e
}

func (q *queue) pop() event {
	n := len(q.heap) - 1
	first, last := q.heap[0], q.heap[n]
	i := 0
	for child := 1; child < n; child = 2*i + 1 {
		if child+1 < n && q.heap[child+1].before(&q.heap[child]) {
			child++
		}
		if !q.heap[child].before(&last) {
			break
		}
		q.heap[i], i = q.heap[child], child
	}
	q.heap[i] = last
	q.heap = q.heap[:n]
	return first
}
