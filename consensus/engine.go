package consensus

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/lifefin/lifefin/consensus/internal/core"
	"github.com/lifefin/lifefin/consensus/internal/disk"
	"github.com/lifefin/lifefin/consensus/internal/inspect"
	"github.com/lifefin/lifefin/consensus/internal/outbox"
	"github.com/lifefin/lifefin/consensus/internal/store"
	"github.com/lifefin/lifefin/consensus/internal/wire"
	"github.com/lifefin/lifefin/internal/base/watch"
)

// When these queues fill, the stage before them waits, and in the end the network drops.
const (
	inboxSize  = 64
	outboxSize = 32
)

type inbound struct {
	from    outbox.Peer
	message wire.Verified
}

// Engine is one validator in one epoch. Three stages overlap around the pure core: the network's
// goroutines check signatures, one goroutine steps the core, and one syncs and then sends.
type Engine struct {
	cfg       Config
	log       *slog.Logger
	verifier  *wire.Verifier
	db        *disk.DB
	server    store.Server
	recovered Recovered
	feed      *feed
	inspector inspect.Inspector

	core    *core.Core // owned by Run
	inbox   chan inbound
	wake    watch.Signal
	looks   chan *look
	status  atomic.Pointer[core.Status]
	started atomic.Bool
	stopped chan struct{}
	closing sync.RWMutex // held for reading while a peer's request reads the log
}

// Recovered returns what [Open] found on disk.
func (e *Engine) Recovered() Recovered { return e.recovered }

// Wake tells the engine that its source's pace may have changed. It never blocks.
func (e *Engine) Wake() { e.wake.Notify() }

// NextCommit waits for the next commit; after [Open] it starts with the epoch's first. Commits wait
// on disk, so a slow reader costs no memory. Only one goroutine may call it.
func (e *Engine) NextCommit(ctx context.Context) (Commit, error) { return e.feed.next(ctx) }

// Run takes part in the epoch until ctx ends, and then returns nil. It returns an error if the log
// cannot be written, and nothing unwritten has been sent. It may be called once.
func (e *Engine) Run(ctx context.Context) error {
	if e.started.Swap(true) {
		return errors.New("consensus: Run was called twice")
	}
	e.cfg.Network.Handle(e.receive)
	defer e.cfg.Network.Handle(nil)
	defer close(e.stopped)

	readys := make(chan work, outboxSize)
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return e.step(ctx, readys) })
	group.Go(func() error { return e.write(ctx, readys) })
	return group.Wait()
}

// Close closes the log. Call it once Run and NextCommit have returned.
func (e *Engine) Close() error {
	e.closing.Lock()
	defer e.closing.Unlock()
	return e.db.Close()
}

// receive runs on the network's goroutines.
func (e *Engine) receive(from Peer, p Packet) error {
	m, err := e.verifier.Domain.Decode(wire.Frame(p))
	if err != nil {
		return err
	}
	if _, recall := m.(*wire.Recall); !recall && !wire.IsRequest(m) && m.InView()+1 < e.status.Load().View {
		return errors.New("the message belongs to a closed view")
	}
	verified, err := e.verifier.Verify(m)
	if err != nil {
		e.log.Debug("refused a message", "peer", from, "err", err)
		return err
	}
	if wire.IsRequest(m) {
		return e.answer(from, verified)
	}
	select {
	case e.inbox <- inbound{outbox.Peer(from), verified}:
	case <-e.stopped:
	}
	return nil
}

// reading runs read unless Run has returned, and keeps the log open meanwhile.
func (e *Engine) reading(read func() error) error {
	e.closing.RLock()
	defer e.closing.RUnlock()
	select {
	case <-e.stopped:
		return nil
	default:
		return read()
	}
}

func (e *Engine) answer(to Peer, request wire.Verified) error {
	err := e.reading(func() error {
		return e.server.Answer(request, func(f wire.Frame) { e.cfg.Network.Send(to, Packet(f)) })
	})
	if err != nil {
		e.log.Error("cannot read the DAG log", "err", err)
	}
	return err
}

// step owns the core.
func (e *Engine) step(ctx context.Context, readys chan<- work) error {
	timer := time.NewTimer(0)
	defer timer.Stop()
	source := &source{Source: e.cfg.Source}
	peers := peerWatch{network: e.cfg.Network}
	for {
		var asked *look
		select {
		case <-ctx.Done():
			return nil
		case <-timer.C:
		case <-e.wake:
		case asked = <-e.looks:
		case in := <-e.inbox:
			now := time.Now()
			e.core.Step(now, in.from, in.message)
			for range len(e.inbox) {
				in = <-e.inbox
				e.core.Step(now, in.from, in.message)
			}
		}
		now := time.Now()
		peers.poll(now, e.core.Disconnected)
		rd := e.core.Flush(now, source)
		if source.err != nil {
			return source.err
		}
		e.publishStatus()
		timer.Reset(time.Until(rd.Wake))
		if asked != nil {
			asked.taken = e.inspector.Look(e.core, asked.request)
		} else if !rd.Sync && len(rd.Writes)+len(rd.Sends) == 0 {
			continue
		}
		select {
		case readys <- work{rd, asked}:
		case <-ctx.Done():
			return nil
		}
	}
}

// source adapts a [Source], and refuses a payload that every peer would.
type source struct {
	Source
	err error
}

func (s *source) Pace() core.Pace { return core.Pace(s.Source.Pace()) }

func (s *source) Next(maxBytes int) ([]byte, bool) {
	p := s.Source.Next(maxBytes)
	if len(p.Data) > maxBytes {
		s.err = fmt.Errorf("consensus: the source gave a payload of %d bytes; the limit is %d", len(p.Data), maxBytes)
	}
	return p.Data, p.Lazy
}
