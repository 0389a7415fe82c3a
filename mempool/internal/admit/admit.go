// Package admit passes new transactions through the app's CheckTx, and rechecks the pool after each block.
package admit

import (
	"context"
	"errors"
	"slices"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"

	"github.com/lifefin/lifefin/internal/base/watch"
	"github.com/lifefin/lifefin/mempool/internal/pool"
	"github.com/lifefin/lifefin/mempool/internal/queue"
)

const (
	// maxSubmissions bounds the calls to Submit that wait for the app.
	maxSubmissions = 8192
	// maxChecks bounds the new transactions that are checked in one go, while Commit has to wait.
	maxChecks = 4096

	// After rechecking n transactions, admission rests for n/restUnit times as long as that took, up to
	// maxRestFactor times and maxRest. Rechecks of a deep pool thus get a fifth of the app's time.
	restUnit      = 1000
	maxRestFactor = 4
	maxRest       = 2 * time.Second
)

// Admitter is the one goroutine that calls CheckTx for the pool. It takes all waiting submissions together, so
// they share one round trip to the app and one recheck.
type Admitter struct {
	queue     *queue.Queue
	waiting   chan *call
	restUntil time.Time
}

// call belongs to the admitter until done is closed.
type call struct {
	queue.Submission
	ctx context.Context
	// answered counts the first transactions, whose answers are final. version is the pool's when all were.
	answered int
	version  uint64
	err      error
	done     chan struct{}
}

// abort fails the whole call, or what is left of it if some of it has been answered.
func (c *call) abort(err error) {
	if c.answered == 0 {
		c.err = err
	}
	for i := c.answered; i < len(c.Txs); i++ {
		if c.Answers[i].Err == nil {
			c.Answers[i].Err = err
		}
	}
	c.Taken = len(c.Txs)
}

// New returns an admitter.
func New(q *queue.Queue) *Admitter {
	return &Admitter{queue: q, waiting: make(chan *call, maxSubmissions)}
}

// Submit may be called concurrently. With inOrder, it admits nothing after a transaction for which there is no room.
func (a *Admitter) Submit(ctx context.Context, txs [][]byte, inOrder bool) ([]pool.Admission, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	c := &call{Submission: queue.Submission{Txs: txs, Answers: make([]pool.Admission, len(txs)), InOrder: inOrder}, ctx: ctx, done: make(chan struct{})}
	for i, tx := range txs {
		c.Answers[i].Hash = pool.Sum(tx)
	}
	hopeful, err := a.queue.Screen(&c.Submission)
	if hopeful {
		err = a.await(c)
	} else {
		c.version = a.queue.Version()
	}
	// Calling a transaction a duplicate acknowledges it too.
	if err == nil && slices.ContainsFunc(c.Answers, func(a pool.Admission) bool { return a.Err == nil || errors.Is(a.Err, pool.ErrDuplicate) }) {
		err = a.queue.WaitStored(ctx, c.version)
	}
	if err != nil {
		return nil, err
	}
	return c.Answers, nil
}

func (a *Admitter) await(c *call) error {
	select {
	case a.waiting <- c:
	default:
		return pool.ErrBusy
	}
	select {
	case <-c.done:
		return c.err
	case <-a.queue.Stopped():
		return pool.ErrStopped
	case <-c.ctx.Done():
		return c.ctx.Err()
	}
}

// Run answers submissions until ctx ends.
func (a *Admitter) Run(ctx context.Context) {
	var active []*call
	for ctx.Err() == nil {
		if len(active) == 0 {
			select {
			case c := <-a.waiting:
				active = append(active, c)
			case <-a.queue.Stale:
			case <-ctx.Done():
				return
			}
		}
		if rest := time.Until(a.restUntil); rest > 0 && a.queue.RecheckDue() && watch.Sleep(ctx, rest) != nil {
			return
		}
		a.queue.Lock()
		for len(a.waiting) > 0 && len(active) < maxChecks {
			active = append(active, <-a.waiting)
		}
		err := a.admit(active)
		a.queue.Unlock()

		version := a.queue.Version()
		active = slices.DeleteFunc(active, func(c *call) bool {
			if err != nil {
				c.abort(err)
			}
			if c.answered = c.Taken; c.answered < len(c.Txs) {
				return false
			}
			c.version = version
			close(c.done)
			return true
		})
	}
}

// admit answers for the calls' next transactions.
func (a *Admitter) admit(active []*call) error {
	app, err := a.queue.Admitting()
	if err == nil && !a.queue.ShownTo(app) {
		err = a.introduce(app)
	}
	if err == nil && a.queue.RecheckDue() {
		err = a.recheck(app)
	}
	if err != nil {
		return err
	}
	submissions := make([]*queue.Submission, len(active))
	for i, c := range active {
		if err := c.ctx.Err(); err != nil {
			c.abort(err)
		}
		submissions[i] = &c.Submission
	}
	txs, answers := a.queue.Reserve(submissions, maxChecks)
	checks, err := app.CheckTx(txs, abcitypes.CheckTxType_New)
	return a.queue.Admit(answers, checks, err)
}

// introduce shows the pool to an app that may have restarted, as new transactions, which is how an app's
// own pool learns of them. The answers drop nothing: an app that stayed up refuses what it has seen.
func (a *Admitter) introduce(app queue.App) error {
	_, err := app.CheckTx(pool.Data(a.queue.All()), abcitypes.CheckTxType_New)
	a.queue.Shown(app, err == nil)
	return err
}

// recheck rebuilds the app's check state, which Commit has reset, from the pool.
func (a *Admitter) recheck(app queue.App) error {
	start, txs := time.Now(), a.queue.All()
	checks, err := app.CheckTx(pool.Data(txs), abcitypes.CheckTxType_Recheck)
	if err != nil {
		return err
	}
	a.queue.Rechecked(txs, checks)
	factor := time.Duration(min(len(txs)/restUnit, maxRestFactor))
	a.restUntil = time.Now().Add(min(factor*time.Since(start), maxRest))
	return nil
}
