package payload

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/abci/internal/cut"
	"github.com/lifefin/lifefin/abci/internal/evidence"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/rules"
	"github.com/lifefin/lifefin/mempool"
)

var (
	waitingTx = mempool.Tx{Data: []byte("a=1"), Hash: mempool.Sum([]byte("a=1"))}
	// atTen has executed and certified ten blocks.
	atTen = View{Now: time.Unix(1, 0), Executed: 10, Certified: 10, Connected: true}
)

// oneTx is a pool with one prepared transaction.
type oneTx struct {
	Pool
	proposed bool
}

func (p *oneTx) Peek() (mempool.Tx, bool) { return waitingTx, !p.proposed }
func (p *oneTx) Ordered(uint64)           {}
func (p *oneTx) Resume()                  {}

func (p *oneTx) Propose(_ uint64, take func(mempool.Tx) bool) {
	p.proposed = p.proposed || take(waitingTx)
}

func newSource() *Source {
	set := rules.Founding(rules.Settings{Blocks: rules.DefaultBlocks()})
	return New(set, cut.Limits{BlockBytes: 1000, BlockGas: -1, CreditBytes: 10_000, CreditBlocks: 1}, nil, &oneTx{}, &evidence.Pool{})
}

func TestABusyExecutorAsksForNoRoundsAndStillProposes(t *testing.T) {
	s := newSource()
	for unexecuted, want := range []consensus.Pace{consensus.Busy, consensus.Busy, consensus.Busy, consensus.Idle, consensus.Idle} {
		s.Advance(cut.Progress{Height: 10 + int64(unexecuted)}, true)
		require.Equal(t, want, s.Pace(atTen), "with %d unexecuted batches", unexecuted)
	}
	payload, lazy := s.Next(atTen, 1000)
	require.Equal(t, []cut.Tx{{Data: waitingTx.Data}}, payload.Txs)
	require.False(t, lazy)
}

func TestReportsLetThroughAsManyBatchesAsTheAppNeeds(t *testing.T) {
	const ms = time.Millisecond
	for name, c := range map[string]struct {
		depth           Pipeline
		promised, floor int64
		want            int64
	}{
		"nothing is known":                       {want: 10},
		"the app keeps up with any rate":         {depth: Pipeline{executing: 10 * ms, ordering: ms}, want: 10},
		"a slow app on a fast network":           {depth: Pipeline{executing: 100 * ms, ordering: 20 * ms}, want: 3},
		"a slow app on a slow network":           {depth: Pipeline{executing: 100 * ms, ordering: 250 * ms}, want: 5},
		"a network far slower than the app":      {depth: Pipeline{executing: 20 * ms, ordering: time.Second}, want: 10},
		"blocks are full":                        {depth: Pipeline{executing: 100 * ms, ordering: 20 * ms, Full: true}, want: 10},
		"more has been reported":                 {depth: Pipeline{executing: 100 * ms}, promised: 7, want: 7},
		"less would be late":                     {depth: Pipeline{executing: 100 * ms}, floor: 9, want: 9},
		"no floor makes it claim what is not so": {depth: Pipeline{executing: 100 * ms}, floor: 12, want: 10},
	} {
		s := newSource()
		s.Pipeline, s.promised, s.progress.Floor = c.depth, c.promised, c.floor
		s.progress.MaxReport = math.MaxInt64
		require.Equal(t, c.want, s.report(atTen), name)
	}
}

func TestTheSlowestAppStillOpensTheNextBatch(t *testing.T) {
	for lag := int64(1); lag <= 9; lag++ {
		s := newSource()
		s.rules.MaxLag, s.Pipeline.executing = lag, time.Hour
		s.Advance(cut.Progress{Height: 10, Wanted: true, Needed: 11 - lag, MaxReport: 10}, true)
		require.True(t, s.reportAwaited(atTen), "max_lag %d", lag)
		require.Equal(t, consensus.Busy, s.Pace(atTen))

		// With a batch to execute, it holds the next one back, and the transaction starts no round.
		s.Advance(cut.Progress{Height: 11, Wanted: true, Needed: 12 - lag, MaxReport: 11}, true)
		require.Equal(t, consensus.Idle, s.Pace(atTen), "max_lag %d", lag)
	}
}

func TestHeartbeatsBarelyMoveTheTimeToOrder(t *testing.T) {
	var d Pipeline
	for range 100 {
		d.Ordered(20 * time.Millisecond)
	}
	require.InEpsilon(t, 20*time.Millisecond, d.ordering, 0.01)
	d.Ordered(time.Second)
	require.Less(t, d.ordering, 25*time.Millisecond)
	d.Ordered(-time.Hour) // the clock was set back
	require.Positive(t, d.ordering)
}
