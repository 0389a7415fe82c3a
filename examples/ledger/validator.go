package main

import (
	"context"
	"errors"

	"github.com/lifefin/lifefin/consensus"
)

const queueSize = 1024

// queue is a [consensus.Source]: the transfers that are in no vertex yet. They are lost if the
// validator stops. Once the engine has stored their vertex it delivers them, after a restart too.
type queue chan transfer

func (q queue) Pace() consensus.Pace {
	if len(q) > 0 {
		return consensus.Busy
	}
	return consensus.Idle
}

func (q queue) Next(maxBytes int) (payload consensus.Payload) {
	// Only the engine takes from the queue, so this never blocks.
	for len(q) > 0 && len(payload.Data)+transferBytes <= maxBytes {
		payload.Data = (<-q).appendTo(payload.Data)
	}
	return payload
}

// validator is an engine with a ledger on top.
type validator struct {
	ledger ledger
	queue  queue
	engine *consensus.Engine

	life   context.Context // ends with the engine's Run
	cancel context.CancelCauseFunc
	ran    chan error
}

// start opens a new log in cfg.Dir, or resumes the one that is there. Either way the commits start
// with the first, and so does the ledger. One that was saved would skip those that it has applied.
func start(ctx context.Context, cfg consensus.Config) (v *validator, err error) {
	v = &validator{ledger: newLedger(), queue: make(queue, queueSize), ran: make(chan error, 1)}
	cfg.Source = v.queue
	if v.engine, err = consensus.Open(cfg); err != nil {
		return nil, err
	}
	v.life, v.cancel = context.WithCancelCause(ctx)
	go func() {
		err := v.engine.Run(v.life)
		v.cancel(err) // If the disk fails, nobody should go on waiting for commits.
		v.ran <- err
	}()
	return v, nil
}

func (v *validator) submit(t transfer) error {
	select {
	case v.queue <- t:
		v.engine.Wake()
		return nil
	default:
		return errors.New("too many transfers are waiting")
	}
}

// applyUntil applies commits until the ledger has seen that many transfers. A server would apply
// them for ever, in a goroutine of their own.
func (v *validator) applyUntil(transfers int) error {
	for v.ledger.paid+v.ledger.refused < transfers {
		commit, err := v.engine.NextCommit(v.life)
		if err != nil {
			return err
		}
		v.ledger.apply(commit)
	}
	return nil
}

func (v *validator) stop() error {
	v.cancel(nil)
	return errors.Join(<-v.ran, v.engine.Close())
}
