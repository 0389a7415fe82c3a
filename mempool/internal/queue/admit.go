package queue

import (
	"errors"

	abcitypes "github.com/cometbft/cometbft/abci/types"

	"github.com/lifefin/lifefin/mempool/internal/pool"
)

// Submission is one call's transactions, with their answers so far.
type Submission struct {
	Txs     [][]byte
	Answers []pool.Admission
	// InOrder admits nothing after a transaction for which there is no room.
	InOrder bool
	// Taken counts the first transactions, which have their answers or are being checked.
	Taken int
}

// try answers for a transaction that has no answer yet, and reports whether it is still hopeful.
func (s *Submission) try(i int, enter func(pool.Tx) error) bool {
	answer := &s.Answers[i]
	if answer.Err == nil {
		answer.Err = enter(pool.Tx{Data: s.Txs[i], Hash: answer.Hash})
	}
	if s.InOrder && i+1 < len(s.Txs) && errors.As(answer.Err, new(*pool.FullError)) {
		s.Answers[i+1].Err = answer.Err
	}
	return answer.Err == nil
}

// Admitting returns the app if this node takes transactions.
func (q *Queue) Admitting() (App, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.admitting()
}

func (q *Queue) admitting() (App, error) {
	select {
	case <-q.stopped:
		return nil, pool.ErrStopped
	default:
	}
	app, err := q.config.App()
	switch {
	case err != nil:
		return nil, err
	case !q.begun:
		return nil, pool.ErrNotStarted
	case !q.proposes && !q.config.Forwards:
		return nil, pool.ErrNotValidator
	}
	return app, nil
}

// Screen refuses what can be refused without the app, so that overload costs little. It reports whether any
// transaction is left.
func (q *Queue) Screen(s *Submission) (hopeful bool, _ error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	_, err := q.admitting()
	for i := 0; err == nil && i < len(s.Txs); i++ {
		hopeful = s.try(i, q.pool.Screen) || hopeful
	}
	return hopeful, err
}

// Version returns the pool's, for [Queue.WaitStored].
func (q *Queue) Version() uint64 { return read(q, q.pool.Version) }

// Reserve gives up to limit of the submissions' next transactions a place, and returns them with where their answers go.
func (q *Queue) Reserve(active []*Submission, limit int) (txs [][]byte, answers []*pool.Admission) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, s := range active {
		for ; s.Taken < len(s.Txs) && len(txs) < limit; s.Taken++ {
			if s.try(s.Taken, q.pool.Reserve) {
				txs, answers = append(txs, s.Txs[s.Taken]), append(answers, &s.Answers[s.Taken])
			}
		}
	}
	return txs, answers
}

// Admit takes the outcome of the reserved transactions' CheckTx. If it returns an error, it has accepted none.
func (q *Queue) Admit(answers []*pool.Admission, checks []*abcitypes.ResponseCheckTx, err error) error {
	q.update(func() {
		if err == nil {
			_, err = q.admitting()
		}
		q.counts.Tick()
		for i, answer := range answers {
			if err != nil {
				q.pool.Cancel(answer.Hash)
			} else if answer.Check = checks[i]; answer.Check.IsOK() {
				answer.Err = q.pool.Admit(answer.Hash, answer.Check.GasWanted)
			} else {
				q.pool.Cancel(answer.Hash)
				q.counts.Failed++
				answer.Err = &pool.RejectedError{Code: answer.Check.Code, Codespace: answer.Check.Codespace, Log: answer.Check.Log}
			}
		}
		if !q.proposes {
			q.Outgoing.Notify()
		}
	})
	return err
}

// RecheckDue reports that a Commit has reset the app's check state, and that the pool must rebuild it.
func (q *Queue) RecheckDue() bool {
	return read(q, func() bool { return q.stale && (q.config.Recheck || q.pool.Retrying()) })
}

// ShownTo reports whether a session has seen the pool.
func (q *Queue) ShownTo(app App) bool {
	return read(q, func() bool { return q.shownTo == app })
}

// All returns the whole pool, in the order in which it is to execute.
func (q *Queue) All() []pool.Tx { return read(q, q.pool.Recheck) }

// Shown notes that a session was given [Queue.All] as new transactions, and whether it answered.
func (q *Queue) Shown(app App, answered bool) {
	q.update(func() { q.shownTo, q.stale = app, q.stale && !answered })
}

// Rechecked takes the app's answers to a recheck of [Queue.All].
func (q *Queue) Rechecked(txs []pool.Tx, checks []*abcitypes.ResponseCheckTx) {
	q.update(func() {
		q.stale = false
		q.pool.Rechecked(txs, checks)
	})
}
