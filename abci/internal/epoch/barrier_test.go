package epoch

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/abci/internal/history"
	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/mempool"
)

type statusMaker struct {
	Maker
	status func() MakerStatus
}

func (m statusMaker) Status() MakerStatus { return m.status() }

// The node has signed in an earlier epoch, and its executor is too busy to change its role.
func TestBarrierTakesNoReportFromALostRun(t *testing.T) {
	state := &ledger.State{Height: 5}
	m := &Manager{config: Config{History: &history.History{}}}
	m.config.History.State.Store(state)
	m.signed.Store(true)
	e := Current{Epoch: &ledger.Epoch{Before: state}, Running: true, Orders: true, source: &source{}}
	made := MakerStatus{Recovered: true, Decided: 5, Reported: 4}
	e.Maker = statusMaker{status: func() MakerStatus {
		if made.Reported++; made.Reported > state.Height {
			e.source.forgotten.Store(true)
		}
		m.config.History.State.Store(state) // has Barrier look again
		return made
	}}
	m.current.Store(e)
	require.ErrorIs(t, m.Barrier(t.Context()), mempool.ErrNotValidator)
}
