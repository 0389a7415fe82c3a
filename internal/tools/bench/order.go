package bench

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/lifefin/lifefin/internal/tools/bench/cluster"
)

// orderDriver hands each validator its share of the load. A transaction's latency runs until its own
// validator is delivered the commit, which is then on disk.
type orderDriver struct {
	*run
	setup Setup
	nodes []*cluster.Node

	mu      sync.Mutex
	digests map[int64]uint64
	// split is the first commit that differed between validators, or 0.
	split int64
	// complained holds each view's first complaint, and closed its closing commits.
	complained map[int]time.Duration
	closed     map[int][]time.Duration
}

func (d *orderDriver) connect(_ context.Context, r *run) (driver, error) {
	if r.load.Txs != nil || r.load.Punctual || r.load.Keys > 0 {
		return nil, errors.New("validators that only order make their own transactions, and refuse none")
	}
	d.run, d.digests, d.complained, d.closed = r, map[int64]uint64{}, map[int]time.Duration{}, map[int][]time.Duration{}
	return d, nil
}

func (d *orderDriver) lanes() int                                    { return len(d.nodes) }
func (d *orderDriver) close()                                        {}
func (d *orderDriver) watch(context.Context) error                   { return nil }
func (d *orderDriver) read(context.Context, int64) (contents, error) { return contents{}, nil }

func (d *orderDriver) offer(ctx context.Context, lane int) error {
	n := d.nodes[lane]
	job := orderJob{
		Load: d.load, Start: d.start, Lane: lane, Lanes: d.lanes(),
		Complaints: d.setup.Config.Tuning.MaxUncommittedRounds == 1, Profile: profilePath(d.setup.Profiles, lane),
	}
	defer context.AfterFunc(ctx, n.StopReading)()
	err := json.NewEncoder(n.In).Encode(job)
	for events := json.NewDecoder(n.Out); err == nil; {
		var event orderEvent
		if err = events.Decode(&event); err == nil {
			err = d.note(event)
		}
	}
	return fmt.Errorf("validator %d: %w", lane, err)
}

func (d *orderDriver) note(event orderEvent) error {
	at := time.Unix(0, event.At).Sub(d.start)
	var batches []batch
	for _, span := range event.Own {
		b := batch{span.First, d.lanes(), span.Count}
		if b.first < 0 || b.count < 0 || b.tx(b.count-1) >= d.load.total() {
			return errors.New("it delivered transactions that are not of this run")
		}
		batches = append(batches, b)
	}
	d.recorder.ordered(event.Commit, at, batches)

	d.mu.Lock()
	defer d.mu.Unlock()
	if event.Commit == 0 {
		if first, ok := d.complained[event.View]; !ok || at < first {
			d.complained[event.View] = at
		}
		return nil
	}
	if digest, ok := d.digests[event.Commit]; ok && digest != event.Digest && d.split == 0 {
		d.split = event.Commit
	}
	d.digests[event.Commit] = event.Digest
	if event.Closing && at > 0 {
		d.closed[event.View] = append(d.closed[event.View], at)
	}
	return nil
}

func (d *orderDriver) check(_ context.Context, report *Report, _ []int) {
	report.Protocol, report.Fallbacks = string(d.setup.Config.Rules.Protocol), uint32(len(d.closed))
	if d.split > 0 {
		report.disagree("commit %d", d.split)
	}
	var took []time.Duration
	for view, complaint := range d.complained {
		// Complaints are watched only from the start, so the first view's may be older than it seems.
		if _, whole := d.closed[view-1]; whole && complaint < d.load.Duration {
			for _, at := range d.closed[view] {
				took = append(took, at-complaint)
			}
		}
	}
	report.FallbackLatency = percentiles(took)
}
