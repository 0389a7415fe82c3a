package abci

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/abci/internal/app"
	"github.com/lifefin/lifefin/abci/internal/cut"
	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/rules"
	"github.com/lifefin/lifefin/internal/txpool"
	"github.com/lifefin/lifefin/mempool"
)

var waitingTx = txpool.Tx{Data: []byte("a=1"), Hash: mempool.Sum([]byte("a=1"))}

// sourceAtTen has executed and certified ten blocks, and has one transaction to propose.
func sourceAtTen(t *testing.T) *source {
	pool, err := txpool.New(mempool.DefaultConfig(), func(mempool.Hash) bool { return false })
	require.NoError(t, err)
	pool.SetLimits(txpool.Limits{TxBytes: 100, BlockBytes: 1000, BlockGas: -1, AheadBytes: 1000})
	tx := waitingTx
	require.NoError(t, pool.Reserve(tx))
	require.NoError(t, pool.Admit(tx.Hash, 0))
	pool.Stored(pool.Version())
	pool.Prepared(pool.Offer(), [][]byte{tx.Data})

	c := &Chain{config: Config{Settings: DefaultSettings(), RulesVersion: 2}, pool: pool, app: new(app.Client), state: &ledger.State{Height: 10}, certified: 10}
	set := rules.Founding(c.config.wish().Settings).Amend([]rules.Line{{Name: "block format", Value: "2"}}, 3, 1)
	return newSource(c, &epoch{rules: set, limits: cut.Limits{BlockBytes: 1000, BlockGas: -1, CreditBytes: 10_000, CreditBlocks: 1}})
}

func TestABusyExecutorAsksForNoRoundsAndStillProposes(t *testing.T) {
	s := sourceAtTen(t)
	for unexecuted, want := range []consensus.Pace{consensus.Busy, consensus.Busy, consensus.Busy, consensus.Idle, consensus.Idle} {
		s.advance(cut.Progress{Height: 10 + int64(unexecuted)}, true)
		require.Equal(t, want, s.Pace(), "with %d unexecuted batches", unexecuted)
	}
	next := s.Next(1000)
	payload, err := cut.Decode(next.Data)
	require.NoError(t, err)
	require.Equal(t, []cut.Tx{{Data: waitingTx.Data}}, payload.Txs)
	require.False(t, next.Lazy)
}

func TestReportsLetThroughAsManyBatchesAsTheAppNeeds(t *testing.T) {
	const ms = time.Millisecond
	for name, c := range map[string]struct {
		depth           depth
		promised, floor int64
		want            int64
	}{
		"nothing is known":                       {want: 10},
		"the app keeps up with any rate":         {depth: depth{executing: 10 * ms, ordering: ms}, want: 10},
		"a slow app on a fast network":           {depth: depth{executing: 100 * ms, ordering: 20 * ms}, want: 3},
		"a slow app on a slow network":           {depth: depth{executing: 100 * ms, ordering: 250 * ms}, want: 5},
		"a network far slower than the app":      {depth: depth{executing: 20 * ms, ordering: time.Second}, want: 10},
		"blocks are full":                        {depth: depth{executing: 100 * ms, ordering: 20 * ms, full: true}, want: 10},
		"more has been reported":                 {depth: depth{executing: 100 * ms}, promised: 7, want: 7},
		"less would be late":                     {depth: depth{executing: 100 * ms}, floor: 9, want: 9},
		"no floor makes it claim what is not so": {depth: depth{executing: 100 * ms}, floor: 12, want: 10},
	} {
		s := sourceAtTen(t)
		s.chain.depth, s.promised, s.progress.Floor = c.depth, c.promised, c.floor
		s.progress.MaxReport = math.MaxInt64
		require.Equal(t, c.want, s.report(), name)
	}
}

func TestTheSlowestAppStillOpensTheNextBatch(t *testing.T) {
	for lag := int64(1); lag <= 9; lag++ {
		s := sourceAtTen(t)
		s.rules.MaxLag, s.chain.depth.executing = lag, time.Hour
		s.advance(cut.Progress{Height: 10, Wanted: true, Needed: 11 - lag, MaxReport: 10}, true)
		require.True(t, s.reportAwaited(), "max_lag %d", lag)
		require.Equal(t, consensus.Busy, s.Pace())

		// With a batch to execute, it holds the next one back, and the transaction starts no round.
		s.advance(cut.Progress{Height: 11, Wanted: true, Needed: 12 - lag, MaxReport: 11}, true)
		require.Equal(t, consensus.Idle, s.Pace(), "max_lag %d", lag)
	}
}

func TestHeartbeatsBarelyMoveTheTimeToOrder(t *testing.T) {
	var d depth
	for range 100 {
		d.ordered(20 * time.Millisecond)
	}
	require.InEpsilon(t, 20*time.Millisecond, d.ordering, 0.01)
	d.ordered(time.Second)
	require.Less(t, d.ordering, 25*time.Millisecond)
	d.ordered(-time.Hour) // the clock was set back
	require.Positive(t, d.ordering)
}
