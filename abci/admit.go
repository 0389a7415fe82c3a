package abci

import (
	"context"
	"errors"
	"slices"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"

	"github.com/lifefin/lifefin/abci/internal/app"
	"github.com/lifefin/lifefin/abci/internal/nudge"
	"github.com/lifefin/lifefin/internal/txpool"
	"github.com/lifefin/lifefin/mempool"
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

// Submit checks transactions with the app, in order and pipelined, and adds those that pass to the
// pool, which keeps the slices. They are on disk when it returns. It answers for each, or fails as a whole with [ErrNotStarted],
// [ErrStopped], [ErrNotValidator], [ErrBusy], an [*AppError] or ctx's error. After ctx's error or
// ErrStopped, some may have been accepted all the same.
func (c *Chain) Submit(ctx context.Context, txs ...[]byte) ([]Admission, error) {
	return c.submit(ctx, txs, false)
}

// submit, with inOrder, admits nothing after a transaction for which there is no room.
func (c *Chain) submit(ctx context.Context, txs [][]byte, inOrder bool) ([]Admission, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	s := &submission{ctx: ctx, txs: txs, inOrder: inOrder, answers: make([]Admission, len(txs)), done: make(chan struct{})}
	for i, tx := range txs {
		s.answers[i].Hash = mempool.Sum(tx)
	}
	// What can be refused without the app is refused here, so that overload costs little.
	c.mu.Lock()
	_, err := c.admitting()
	hopeful := false
	for i := 0; err == nil && i < len(txs); i++ {
		if s.answers[i].Err == nil {
			s.answers[i].Err = c.pool.Screen(s.tx(i))
		}
		s.holdBack(i)
		hopeful = hopeful || s.answers[i].Err == nil
	}
	s.kept = c.kept()
	c.mu.Unlock()
	if err != nil {
		return nil, err
	}
	if !hopeful {
		return c.answer(s)
	}

	select {
	case c.admitter.queue <- s:
	default:
		return nil, ErrBusy
	}
	select {
	case <-s.done:
		return c.answer(s)
	case <-c.stopped:
		return nil, ErrStopped
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// answer waits for the disk if it acknowledges anything, which calling a transaction a duplicate does too.
func (c *Chain) answer(s *submission) ([]Admission, error) {
	err := s.err
	if err == nil && slices.ContainsFunc(s.answers, func(a Admission) bool { return a.Err == nil || errors.Is(a.Err, mempool.ErrDuplicate) }) {
		err = c.awaitKept(s.ctx, s.kept)
	}
	if err != nil {
		return nil, err
	}
	return s.answers, nil
}

// admitting returns the app if this node takes transactions. Call it under mu.
func (c *Chain) admitting() (*app.Client, error) {
	client, err := c.usable()
	switch {
	case err != nil:
		return nil, err
	case c.epoch == nil:
		return nil, ErrNotStarted
	case !c.epoch.orders() && c.config.Networks.Forward == nil:
		return nil, ErrNotValidator
	}
	return client, nil
}

// submission belongs to the admitter until done is closed.
type submission struct {
	ctx     context.Context
	txs     [][]byte
	inOrder bool
	answers []Admission
	// The first answered transactions have their answers, and the first taken are at least being checked.
	answered, taken int
	err             error
	done            chan struct{}
	// kept is closed once the answers are on disk, unless it is nil.
	kept <-chan struct{}
}

func (s *submission) tx(i int) txpool.Tx { return txpool.Tx{Data: s.txs[i], Hash: s.answers[i].Hash} }

// holdBack gives a transaction's lack of room to the next, if their order must hold.
func (s *submission) holdBack(i int) {
	if s.inOrder && i+1 < len(s.txs) && errors.As(s.answers[i].Err, new(*mempool.FullError)) {
		s.answers[i+1].Err = s.answers[i].Err
	}
}

// abort fails the whole submission, or what is left of it if some of it has been answered.
func (s *submission) abort(err error) {
	if s.answered == 0 {
		s.err = err
	}
	for i := s.answered; i < len(s.txs); i++ {
		if s.answers[i].Err == nil {
			s.answers[i].Err = err
		}
	}
	s.taken = len(s.txs)
}

// admitter is the one goroutine that calls CheckTx. It takes all waiting submissions together, so they
// share one round trip to the app and one recheck.
type admitter struct {
	chain *Chain
	queue chan *submission
	// wake asks for a recheck that no submission is waiting for.
	wake      chan struct{}
	restUntil time.Time
}

func newAdmitter(c *Chain) *admitter {
	return &admitter{chain: c, queue: make(chan *submission, maxSubmissions), wake: make(chan struct{}, 1)}
}

func (a *admitter) run(ctx context.Context) {
	var active []*submission
	for ctx.Err() == nil {
		if len(active) == 0 {
			select {
			case s := <-a.queue:
				active = append(active, s)
			case <-a.wake:
			case <-ctx.Done():
				return
			}
		}
		if rest := time.Until(a.restUntil); rest > 0 && a.recheckDue() {
			select {
			case <-time.After(rest):
			case <-ctx.Done():
				return
			}
		}
		a.chain.checking.Lock()
		for len(a.queue) > 0 && len(active) < maxChecks {
			active = append(active, <-a.queue)
		}
		err := a.admit(active)
		a.chain.checking.Unlock()
		a.chain.mu.Lock()
		kept := a.chain.kept()
		a.chain.mu.Unlock()
		nudge.Send(a.chain.offered)
		nudge.Send(a.chain.forwarder.wake)

		unfinished := active[:0]
		for _, s := range active {
			if err != nil {
				s.abort(err)
			}
			if s.answered = s.taken; s.answered < len(s.txs) {
				unfinished = append(unfinished, s)
			} else {
				s.kept = kept
				close(s.done)
			}
		}
		clear(active[len(unfinished):])
		active = unfinished
	}
}

// remind asks for a recheck of whatever waits, even if nothing more arrives: clients also reach the check
// state behind the node's back, as the Cosmos SDK's gas estimates do. Call it under mu.
func (a *admitter) remind() {
	if waiting, _ := a.chain.pool.Size(); waiting > 0 {
		nudge.Send(a.wake)
	}
}

func (a *admitter) recheckDue() bool {
	c := a.chain
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.stale && (c.config.Mempool.Recheck || c.pool.Retrying())
}

// admit answers for the submissions' next transactions.
func (a *admitter) admit(active []*submission) error {
	c := a.chain
	c.mu.Lock()
	client, err := c.admitting()
	unseen := c.unseen
	c.mu.Unlock()
	if err != nil {
		return err
	}
	if unseen {
		if err := a.introduce(client); err != nil {
			return c.appError(err)
		}
	}
	if a.recheckDue() {
		if err := a.recheck(client); err != nil {
			return c.appError(err)
		}
	}

	txs, answers := a.reserve(active)
	checks, err := client.CheckTx(txs, abcitypes.CheckTxType_New)
	c.mu.Lock()
	defer c.mu.Unlock()
	if err != nil {
		err = c.appError(err)
	} else if _, err = c.admitting(); err == nil {
		c.counts.Pool.Tick()
		for i, answer := range answers {
			if answer.Check = checks[i]; answer.Check.IsOK() {
				answer.Err = c.pool.Admit(answer.Hash, answer.Check.GasWanted)
			} else {
				c.pool.Cancel(answer.Hash)
				c.counts.Pool.Failed++
				answer.Err = &RejectedError{Code: answer.Check.Code, Codespace: answer.Check.Codespace, Log: answer.Check.Log}
			}
		}
		return nil
	}
	for _, answer := range answers {
		c.pool.Cancel(answer.Hash)
	}
	return err
}

// reserve returns the next transactions that have a place in the pool, and where their answers go.
func (a *admitter) reserve(active []*submission) (txs [][]byte, answers []*Admission) {
	c := a.chain
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, s := range active {
		if err := s.ctx.Err(); err != nil {
			s.abort(err)
		}
		for ; s.taken < len(s.txs) && len(txs) < maxChecks; s.taken++ {
			answer := &s.answers[s.taken]
			if answer.Err == nil {
				answer.Err = c.pool.Reserve(s.tx(s.taken))
			}
			s.holdBack(s.taken)
			if answer.Err == nil {
				txs, answers = append(txs, s.txs[s.taken]), append(answers, answer)
			}
		}
	}
	return txs, answers
}

func (a *admitter) pooled() (pooled []txpool.Tx, txs [][]byte) {
	a.chain.mu.Lock()
	pooled = a.chain.pool.Recheck()
	a.chain.mu.Unlock()
	txs = make([][]byte, len(pooled))
	for i, tx := range pooled {
		txs[i] = tx.Data
	}
	return pooled, txs
}

// introduce shows the pool to an app that may have restarted, as new transactions, which is how an app's
// own pool learns of them. The answers drop nothing: an app that stayed up refuses what it has seen.
func (a *admitter) introduce(client *app.Client) error {
	_, txs := a.pooled()
	_, err := client.CheckTx(txs, abcitypes.CheckTxType_New)
	a.chain.update(func() {
		// If the session has ended, the next has set these for itself.
		if a.chain.app == client {
			a.chain.unseen, a.chain.stale = false, a.chain.stale && err != nil
		}
	})
	return err
}

// recheck rebuilds the app's check state, which Commit has reset, from the pool.
func (a *admitter) recheck(client *app.Client) error {
	c := a.chain
	start := time.Now()
	pooled, txs := a.pooled()
	checks, err := client.CheckTx(txs, abcitypes.CheckTxType_Recheck)
	if err != nil {
		return err
	}
	c.update(func() {
		c.stale = false
		if c.pool.Rechecked(pooled, checks) {
			c.onFate.fire()
		}
	})
	factor := time.Duration(min(len(txs)/restUnit, maxRestFactor))
	a.restUntil = time.Now().Add(min(factor*time.Since(start), maxRest))
	return nil
}
