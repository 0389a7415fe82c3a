package bench

import (
	"bufio"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"
	"os"
	"runtime/pprof"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/lifefin/lifefin/consensus"
)

const (
	// headerBytes hold a payload's [txSpan].
	headerBytes   = 8
	tick          = time.Millisecond
	flushInterval = 100 * time.Millisecond
)

// orderJob is a validator's share of a load that begins at Start: it makes the transactions Lane, Lane+Lanes and so on.
type orderJob struct {
	Load
	Start       time.Time
	Lane, Lanes int
	// Complaints asks for their times, which costs some polling.
	Complaints bool
	// Profile names a file for a CPU profile of the load's duration, or is empty.
	Profile string
}

// txSpan is Count transactions of a lane, from First on.
type txSpan struct{ First, Count int }

// orderEvent is a commit, or else the first sight of a complaint. The first says that the validator is ready.
type orderEvent struct {
	// At is in Unix nanoseconds.
	At   int64
	View int `json:",omitzero"`
	// Commit counts from 1, and Digest covers all commits up to it.
	Commit  int64  `json:",omitzero"`
	Digest  uint64 `json:",omitzero"`
	Closing bool   `json:",omitzero"`
	// Own lists this validator's transactions in the commit.
	Own []txSpan `json:",omitzero"`
}

// validator only orders: it is the consensus engine on the real network and disk, with no app and no clients.
// It makes its own transactions, and talks to its parent in lines of JSON.
type validator struct {
	engine *consensus.Engine
	cfg    consensus.Config
	// job is stored after txs is set.
	job atomic.Pointer[orderJob]
	txs *generator
	// made counts the lane's transactions that are in payloads.
	made atomic.Int64
	idle atomic.Bool

	mu  sync.Mutex
	out *bufio.Writer
}

// ServeOrdering runs a validator, whose cfg lacks only a source, until ctx ends. It reads one job from in.
func ServeOrdering(ctx context.Context, cfg consensus.Config, in io.Reader, out io.Writer) (err error) {
	v := &validator{cfg: cfg, out: bufio.NewWriterSize(out, 1<<16)}
	cfg.Source = v
	if v.engine, err = consensus.Open(cfg); err != nil {
		return err
	}
	jobs := make(chan orderJob, 1)
	go func() { // a read cannot be cancelled, and ends with the process
		defer close(jobs)
		var job orderJob
		if json.NewDecoder(in).Decode(&job) == nil && job.Rate > 0 && job.Lanes > 0 && job.Size > 0 {
			jobs <- job
		}
	}()
	group, life := errgroup.WithContext(ctx)
	group.Go(func() error { return v.engine.Run(life) })
	group.Go(func() error { return v.follow(life) })
	group.Go(func() error { return every(life, flushInterval, v.flush) })
	group.Go(func() error {
		select {
		case job, ok := <-jobs:
			if !ok {
				return errors.New("there is no valid job on the standard input")
			}
			v.txs = newGenerator(job.Load)
			return v.work(life, &job)
		case <-life.Done():
			return nil
		}
	})
	if err = group.Wait(); ctx.Err() != nil {
		err = nil
	}
	return errors.Join(err, v.engine.Close())
}

func every(ctx context.Context, interval time.Duration, do func() error) error {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
		}
		if err := do(); err != nil {
			return err
		}
	}
}

func (v *validator) work(ctx context.Context, job *orderJob) error {
	if job.Profile != "" {
		file, err := os.Create(job.Profile)
		if err == nil {
			err = pprof.StartCPUProfile(file)
		}
		if err != nil {
			return err
		}
		time.AfterFunc(time.Until(job.Start.Add(job.due(job.total()))), func() {
			pprof.StopCPUProfile()
			_ = file.Close() // a short profile shows when it is read
		})
	}
	v.job.Store(job)
	nextView := 0
	return every(ctx, tick, func() error {
		if v.waiting() > 0 && v.idle.Swap(false) {
			v.engine.Wake()
		}
		if !job.Complaints {
			return nil
		}
		if s := v.engine.Status(); len(s.Complained) > 0 && int(s.View) >= nextView {
			nextView = int(s.View) + 1
			return v.emit(orderEvent{At: time.Now().UnixNano(), View: int(s.View)})
		}
		return nil
	})
}

// waiting counts the lane's transactions that are due and in no payload.
func (v *validator) waiting() int {
	job := v.job.Load()
	if job == nil {
		return 0
	}
	due := min(job.total(), int(time.Since(job.Start).Seconds()*float64(job.Rate))+1)
	return max(0, (due-job.Lane+job.Lanes-1)/job.Lanes-int(v.made.Load()))
}

func (v *validator) Pace() consensus.Pace {
	if v.waiting() > 0 {
		return consensus.Busy
	}
	v.idle.Store(true)
	return consensus.Idle
}

func (v *validator) Next(maxBytes int) consensus.Payload {
	count := v.waiting()
	if count == 0 {
		return consensus.Payload{Lazy: true}
	}
	job := v.job.Load()
	count = min(count, (maxBytes-headerBytes)/job.Size)
	first := job.Lane + (int(v.made.Add(int64(count)))-count)*job.Lanes
	data := make([]byte, 0, headerBytes+count*job.Size)
	data = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(data, uint32(first)), uint32(count))
	for k := range count {
		data = v.txs.appendTx(data, first+k*job.Lanes)
	}
	return consensus.Payload{Data: data}
}

// follow reports each commit, from the first at which all peers are connected.
func (v *validator) follow(ctx context.Context) error {
	var digest [sha256.Size]byte
	for view, ready := 0, false; ; {
		commit, err := v.engine.NextCommit(ctx)
		if err != nil {
			return err
		}
		event := orderEvent{At: time.Now().UnixNano(), View: view, Commit: int64(commit.Index) + 1, Closing: commit.Closing}
		chain := sha256.New()
		chain.Write(digest[:])
		for _, vertex := range commit.Vertices {
			chain.Write(vertex.Signature) // which covers the payload
			if p := vertex.Payload; len(p) >= headerBytes && v.cfg.Committee[vertex.Author].PubKey.Equal(v.cfg.Key.Public()) {
				event.Own = append(event.Own, txSpan{int(binary.BigEndian.Uint32(p)), int(binary.BigEndian.Uint32(p[4:]))})
			}
		}
		event.Digest = binary.BigEndian.Uint64(chain.Sum(digest[:0]))
		if commit.Closing {
			view++
		}
		if ready = ready || len(v.cfg.Network.Peers()) >= len(v.cfg.Committee)-1; !ready {
			continue
		}
		if err := v.emit(event); err != nil {
			return err
		}
	}
}

func (v *validator) emit(event orderEvent) error {
	v.mu.Lock()
	defer v.mu.Unlock()
	return json.NewEncoder(v.out).Encode(event)
}

func (v *validator) flush() error {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.out.Flush()
}
