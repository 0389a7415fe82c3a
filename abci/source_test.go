package abci

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/abci/internal/app"
	"github.com/lifefin/lifefin/abci/internal/cut"
	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/txpool"
	"github.com/lifefin/lifefin/mempool"
)

func TestABusyExecutorAsksForNoRoundsAndStillProposes(t *testing.T) {
	pool, err := txpool.New(mempool.DefaultConfig(), func(mempool.Hash) bool { return false })
	require.NoError(t, err)
	pool.SetLimits(txpool.Limits{TxBytes: 100, BlockBytes: 1000, BlockGas: -1, AheadBytes: 1000})
	tx := txpool.Tx{Data: []byte("a=1"), Hash: mempool.Sum([]byte("a=1"))}
	require.NoError(t, pool.Reserve(tx))
	require.NoError(t, pool.Admit(tx.Hash, 0))
	pool.Stored(pool.Version())
	pool.Prepared(pool.Offer(), [][]byte{tx.Data})

	c := &Chain{config: Config{Settings: DefaultSettings()}, pool: pool, app: new(app.Client), state: &ledger.State{Height: 10}, certified: 10}
	s := newSource(c, &epoch{limits: cut.Limits{BlockBytes: 1000, BlockGas: -1, CreditBytes: 10_000, CreditBlocks: 1}})
	for unexecuted, want := range []consensus.Pace{consensus.Busy, consensus.Busy, consensus.Busy, consensus.Idle, consensus.Idle} {
		s.advance(cut.Progress{Height: 10 + int64(unexecuted)}, true)
		require.Equal(t, want, s.Pace(), "with %d unexecuted batches", unexecuted)
	}
	next := s.Next(1000)
	payload, err := cut.Decode(next.Data)
	require.NoError(t, err)
	require.Equal(t, []cut.Tx{{Data: tx.Data}}, payload.Txs)
	require.False(t, next.Lazy)
}
