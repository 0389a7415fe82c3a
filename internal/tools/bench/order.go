package bench

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/tools/bench/cluster"
	"github.com/lifefin/lifefin/internal/tools/bench/ordering"
)

// ServeOrdering is the process of one validator of an ordering network.
func ServeOrdering(ctx context.Context, cfg consensus.Config, in io.Reader, out io.Writer) error {
	return ordering.Serve(ctx, cfg, func(job ordering.Job) func([]byte, int) []byte {
		return newGenerator(Load{Seed: job.Seed, Size: job.Size}).appendTx
	}, in, out)
}

// orderTarget hands each validator its share of the load. A transaction's latency runs until its own
// validator is delivered the commit, which is then on disk.
type orderTarget struct {
	nodes    []*cluster.Node
	protocol consensus.Protocol
	// complaints asks for the fallbacks to be timed.
	complaints bool
	profiles   string
}

type orderDriver struct {
	*run
	orderTarget

	mu      sync.Mutex
	digests map[int64]uint64
	// split is the first commit that differed between validators, or 0.
	split int64
	// complained holds each view's first complaint, and closed its closing commits.
	complained map[int]time.Duration
	closed     map[int][]time.Duration
}

func (t orderTarget) connect(_ context.Context, r *run) (driver, error) {
	if r.load.Txs != nil || r.load.Punctual || r.load.Keys > 0 {
		return nil, errors.New("validators that only order make their own transactions, and refuse none")
	}
	return &orderDriver{
		run: r, orderTarget: t,
		digests: map[int64]uint64{}, complained: map[int]time.Duration{}, closed: map[int][]time.Duration{},
	}, nil
}

func (d *orderDriver) lanes() int                                    { return len(d.nodes) }
func (d *orderDriver) close()                                        {}
func (d *orderDriver) watch(context.Context) error                   { return nil }
func (d *orderDriver) read(context.Context, int64) (contents, error) { return contents{}, nil }

func (d *orderDriver) offer(ctx context.Context, lane int) error {
	n := d.nodes[lane]
	job := ordering.Job{
		Start: d.start, Rate: d.load.Rate, Total: d.load.total(), Size: d.load.Size, Seed: d.load.Seed,
		Lane: lane, Lanes: d.lanes(), Complaints: d.complaints, Profile: profilePath(d.profiles, lane),
	}
	defer context.AfterFunc(ctx, n.StopReading)()
	err := json.NewEncoder(n.In).Encode(job)
	for events := json.NewDecoder(n.Out); err == nil; {
		var event ordering.Event
		if err = events.Decode(&event); err == nil {
			err = d.note(event)
		}
	}
	return fmt.Errorf("validator %d: %w", lane, err)
}

func (d *orderDriver) note(event ordering.Event) error {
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
	report.Protocol, report.Fallbacks = string(d.protocol), uint32(len(d.closed))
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
