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

	"github.com/lifefin/lifefin/internal/base/watch"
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
	// Keys, unless 0, is the number of keys that the transactions overwrite, which bounds the app's state.
	Keys int
	// Txs, if set, are sent in place of generated transactions, each node's in order.
	Txs [][]byte
	// Punctual gives up on what is unsent when the duration ends, as an overload must.
	Punctual bool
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
	case l.Keys < 0:
		return fmt.Errorf("the number of keys must be at least 0, not %d", l.Keys)
	case l.Keys > 0 && l.Size < 2*minSize:
		return fmt.Errorf("with a fixed set of keys the size must be at least %d bytes, not %d", 2*minSize, l.Size)
	case l.Txs != nil && len(l.Txs) < l.total():
		return fmt.Errorf("the run needs %d transactions, and the file has %d", l.total(), len(l.Txs))
	}
	return nil
}

func (l Load) total() int { return int(math.Round(float64(l.Rate) * l.Duration.Seconds())) }

// due is when transaction i is to be sent, from the start of the run.
func (l Load) due(i int) time.Duration { return time.Duration(i) * time.Second / time.Duration(l.Rate) }

// Target is a network, and a way to drive it.
type Target interface {
	connect(context.Context, *run) (driver, error)
}

// driver carries one run. A lane is a node's share: the transactions lane, lane+n, lane+2n...
type driver interface {
	lanes() int
	offer(ctx context.Context, lane int) error
	// watch notes the arrival of blocks until ctx ends.
	watch(ctx context.Context) error
	// read returns what a block holds, if its event did not say.
	read(ctx context.Context, height int64) (contents, error)
	// check completes the report, and compares the nodes.
	check(ctx context.Context, report *Report, uncommitted []int)
	close()
}

// run is what the goroutines of one run share.
type run struct {
	load     Load
	driver   driver
	txs      *generator
	recorder *recorder
	start    time.Time
}

// Hooks tell the caller how a run goes. Any may be nil.
type Hooks struct {
	// Progress is called about once a second.
	Progress func(Progress)
	// Started and Ended are called as the load's duration does.
	Started, Ended func()
}

// Run offers the load to the target's nodes in turn, and watches the first for commits. An error means
// that the run could not be made; what a finished run found wrong is in [Report.Problems].
func Run(ctx context.Context, target Target, load Load, hooks Hooks) (_ *Report, err error) {
	if err := load.Validate(); err != nil {
		return nil, err
	}
	r := &run{load: load, txs: newGenerator(load), recorder: newRecorder(load.total())}
	if r.driver, err = target.connect(ctx, r); err != nil {
		return nil, err
	}
	defer r.driver.close()
	if r.driver.lanes() == 0 {
		return nil, errors.New("there is no node to drive")
	}
	if err := r.drive(ctx, hooks); err != nil {
		return nil, err
	}
	if err := r.identify(ctx); err != nil {
		return nil, err
	}
	return r.report(ctx)
}

// drive returns once every transaction is settled, or the time is up.
func (r *run) drive(parent context.Context, hooks Hooks) error {
	ctx, finish := context.WithCancel(parent)
	defer finish()
	group, ctx := errgroup.WithContext(ctx)
	spawn := func(work func() error) {
		group.Go(func() error {
			if err := work(); ctx.Err() == nil {
				return err
			}
			return nil
		})
	}

	if hooks.Started != nil {
		hooks.Started()
	}
	r.start = time.Now()
	spawn(func() error { return r.driver.watch(ctx) })
	for lane := range r.driver.lanes() {
		spawn(func() error { return r.driver.offer(ctx, lane) })
	}
	spawn(func() error {
		err := r.awaitEnd(ctx, hooks)
		if err == nil {
			finish()
		}
		return err
	})
	return errors.Join(group.Wait(), parent.Err())
}

func (r *run) awaitEnd(ctx context.Context, hooks Hooks) error {
	var (
		deadline       = r.load.Duration + r.load.Drain
		lastHeight     = int64(math.MaxInt64)
		ended, settled bool
		nextReport     = time.Second
	)
	for {
		wake := min(nextReport, r.load.Duration)
		if ended {
			wake = time.Since(r.start) + pollInterval
		}
		if err := r.sleepUntil(ctx, wake); err != nil {
			return err
		}
		now := r.recorder.progress(time.Since(r.start))
		if now.Elapsed >= nextReport {
			nextReport = now.Elapsed.Truncate(time.Second) + time.Second
			if hooks.Progress != nil {
				hooks.Progress(now)
			}
		}
		if !ended && now.Elapsed >= r.load.Duration {
			if ended = true; hooks.Ended != nil {
				hooks.Ended()
			}
		}
		// Telling transactions apart costs CPU that the nodes need, so it waits until the counts add up.
		if ended && !settled && now.addsUp(r.load.total()) {
			if err := r.identify(ctx); err != nil {
				return err
			}
			if settled = r.recorder.progress(now.Elapsed).open == 0; settled {
				deadline, lastHeight = time.Since(r.start)+trailingLimit, now.Height+trailingBlocks
			}
		}
		if now.Elapsed >= deadline || now.Height >= lastHeight {
			return nil
		}
	}
}

func (r *run) sleepUntil(ctx context.Context, at time.Duration) error {
	return watch.Sleep(ctx, time.Until(r.start.Add(at)))
}

// identify finds the run's transactions in the blocks that have arrived since it last did.
func (r *run) identify(ctx context.Context) (err error) {
	for _, a := range r.recorder.unidentified() {
		if a.count > 0 && a.hashes == nil {
			if a.contents, err = r.driver.read(ctx, a.height); err != nil {
				return err
			}
		}
		r.recorder.identify(a, r.txs)
	}
	return nil
}

// batch is count transactions of one lane, from first on.
type batch struct{ first, step, count int }

func (b batch) tx(k int) int { return b.first + k*b.step }

// schedule calls send with a lane's transactions as they fall due: at most limit at a time, and no
// more often, over all lanes, than once in spacing unless the lane is behind. Waiting counts as latency.
func (r *run) schedule(ctx context.Context, lane, limit int, spacing time.Duration, send func(batch) error) error {
	step, total := r.driver.lanes(), r.load.total()
	interval, earliest := spacing*time.Duration(step), spacing*time.Duration(lane)
	for next := lane; next < total; {
		if err := r.sleepUntil(ctx, max(r.load.due(next), earliest)); err != nil {
			return err
		}
		now, b := time.Since(r.start), batch{first: next, step: step}
		if r.load.Punctual && now > r.load.Duration+interval {
			r.recorder.giveUp((total - next + step - 1) / step)
			return nil
		}
		for ; next < total && b.count < limit && r.load.due(next) <= now; next += step {
			b.count++
		}
		if b.count < limit {
			earliest = now + interval
		}
		r.recorder.sending(b.count)
		if err := send(b); err != nil {
			return err
		}
	}
	return nil
}
