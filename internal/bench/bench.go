// Package bench measures a network under open-loop load: transactions are due on a fixed schedule,
// and latency runs from when each was due, so a node that stalls the sender cannot hide the stall.
package bench

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	// minSize leaves room for a unique key and a value.
	minSize = 32
	maxSize = 1 << 20
	// maxTxs bounds memory: a run keeps about 50 bytes for each transaction.
	maxTxs      = 20_000_000
	maxDuration = 24 * time.Hour
	// trailingBlocks are watched after the last commit, in case one repeats a transaction.
	trailingBlocks = 2
	trailingLimit  = 3 * time.Second
	pollInterval   = 10 * time.Millisecond
)

// Load describes a run.
type Load struct {
	// Rate is in transactions a second, over all nodes, and Size in bytes.
	Rate, Size int
	// Duration is how long load is offered. Its first Warmup is left out of the committed rate.
	Duration, Warmup time.Duration
	// Drain limits the wait for the last transactions, once all are due.
	Drain time.Duration
	// Seed fixes the transactions. Runs on the same chain need different ones.
	Seed uint64
}

// Validate names the first setting that is out of range.
func (l Load) Validate() error {
	switch total := float64(l.Rate) * l.Duration.Seconds(); {
	case l.Rate < 1:
		return fmt.Errorf("the rate must be at least 1, not %d", l.Rate)
	case l.Size < minSize || l.Size > maxSize:
		return fmt.Errorf("the size must be from %d to %d bytes, not %d", minSize, maxSize, l.Size)
	case l.Duration <= 0 || l.Duration > maxDuration:
		return fmt.Errorf("the duration must be above 0 and at most %v, not %v", maxDuration, l.Duration)
	case l.Warmup < 0 || l.Warmup >= l.Duration:
		return fmt.Errorf("the warm-up must be at least 0 and shorter than the duration, %v, not %v", l.Duration, l.Warmup)
	case l.Drain <= 0 || l.Drain > maxDuration:
		return fmt.Errorf("the drain time must be above 0 and at most %v, not %v", maxDuration, l.Drain)
	case total < 1 || total > maxTxs:
		return fmt.Errorf("rate times duration must be from 1 to %d transactions, not %g", maxTxs, total)
	}
	return nil
}

func (l Load) total() int { return int(math.Round(float64(l.Rate) * l.Duration.Seconds())) }

// due is when transaction i is to be sent, from the start of the run.
func (l Load) due(i int) time.Duration { return time.Duration(i) * time.Second / time.Duration(l.Rate) }

// run is what the goroutines of one run share.
type run struct {
	load   Load
	nodes  []*node
	txs    *generator
	ledger *ledger
	start  time.Time
}

// Run offers the load to the nodes at the given gRPC addresses, in turn, and watches the first for
// commits. It calls progress, unless nil, about once a second. An error means that the run could not
// be made; what a finished run found wrong is in [Report.Problems].
func Run(ctx context.Context, addresses []string, load Load, progress func(Progress)) (*Report, error) {
	if err := load.Validate(); err != nil {
		return nil, err
	}
	if len(addresses) == 0 {
		return nil, errors.New("there is no node to drive")
	}
	r := &run{load: load, txs: newGenerator(load.Seed, load.Size), ledger: newLedger(load.total())}
	for _, address := range addresses {
		n, err := dial(ctx, address)
		if err != nil {
			return nil, err
		}
		defer n.close()
		r.nodes = append(r.nodes, n)
	}
	if err := r.drive(ctx, progress); err != nil {
		return nil, err
	}
	return r.report(ctx)
}

// drive returns once every transaction is settled, or the time is up.
func (r *run) drive(parent context.Context, progress func(Progress)) error {
	ctx, finish := context.WithCancel(parent)
	defer finish()
	group, ctx := errgroup.WithContext(ctx)
	spawn := func(n *node, doing string, work func() error) {
		group.Go(func() error {
			if err := work(); err != nil && ctx.Err() == nil {
				return n.failed(doing, err)
			}
			return nil
		})
	}

	r.start = time.Now()
	spawn(r.nodes[0], "watching blocks", func() error { return r.watch(ctx) })
	for lane, n := range r.nodes {
		spawn(n, "submitting transactions", func() error { return r.offer(ctx, lane) })
	}
	r.awaitEnd(ctx, progress)
	finish()
	return errors.Join(group.Wait(), parent.Err())
}

func (r *run) awaitEnd(ctx context.Context, progress func(Progress)) {
	ticker := time.NewTicker(pollInterval)
	defer ticker.Stop()
	var (
		deadline   = r.load.Duration + r.load.Drain
		lastHeight = int64(math.MaxInt64)
		settled    bool
		nextReport = time.Second
	)
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		now := r.ledger.progress(time.Since(r.start))
		if progress != nil && now.Elapsed >= nextReport {
			nextReport = now.Elapsed.Truncate(time.Second) + time.Second
			progress(now)
		}
		if !settled && now.Elapsed >= r.load.Duration && r.ledger.settled() {
			settled, deadline, lastHeight = true, now.Elapsed+trailingLimit, now.Height+trailingBlocks
		}
		if now.Elapsed >= deadline || now.Height >= lastHeight {
			return
		}
	}
}
