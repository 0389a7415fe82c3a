package epoch

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/rules"
)

// Maker makes one epoch's blocks, on a member of its committee: commits go in, and blocks come out. Each way of
// making blocks implements it. The engine calls its Source, another goroutine Deliver, and the executor's
// Recover and Step. Any may call Due and Status.
type Maker interface {
	consensus.Source
	// Recover comes first, and says what the engine's log held.
	Recover(consensus.Recovered)
	// Deliver takes the next commit. It waits while too many blocks do, until ctx ends.
	Deliver(context.Context, consensus.Commit)
	// Due reports that Step may have work.
	Due() bool
	// Step makes at most one block. If it loses the app, it is called again once that is back.
	Step(Executor) error
	Status() MakerStatus
}

// Executor is what a maker's Step may use.
type Executor interface {
	State() *ledger.State
	Prepare(txs [][]byte, maxBytes int64) ([][]byte, error)
	Process(*ledger.Block) (accepted bool, _ error)
	Execute(*ledger.Block) error
	// Confirm stands in for Execute at a height that is executed already.
	Confirm(height int64, at time.Time, proposer types.Address) error
}

// MakerStatus is a snapshot of a maker.
type MakerStatus struct {
	// Recovered reports that every payload from before a restart has been counted.
	Recovered bool
	// Decided is the last height that the commits have settled, and Waiting reports that some wait for Step.
	Decided int64
	Waiting bool
	// Reported is the highest executed height that this validator's ordered payloads have named.
	Reported int64
	// Support is the votes on the rules.
	Support []rules.Support
}

// source is a maker as its engine sees it. It remembers the pace that it told, so that no change wakes the engine in vain.
type source struct {
	Maker
	signed *atomic.Bool
	// forgotten reports that the engine has learnt that its log is old. It is set before the maker gets a commit that shows it.
	forgotten atomic.Bool

	mu   sync.Mutex
	told consensus.Pace
}

func (s *source) Pace() consensus.Pace {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.told = s.Maker.Pace()
	return s.told
}

func (s *source) paceChanged() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.Maker.Pace() != s.told
}

func (s *source) Next(maxBytes int) consensus.Payload {
	s.signed.Store(true)
	return s.Maker.Next(maxBytes)
}
