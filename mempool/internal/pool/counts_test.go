package pool

import (
	"testing"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/internal/base/tally"
)

func TestCountsAndLatency(t *testing.T) {
	h, counts := newHarness(t, 3), &tally.Pool{Now: time.Second}
	h.CountIn(counts)
	h.admit("a", "b")
	h.answer("a", "rewritten")
	counts.Now = 2 * time.Second
	h.admit("stale")
	require.Error(t, h.Screen(txOf("a")))
	require.Error(t, h.Screen(txOf("no room")))
	h.Rechecked(h.Recheck(), []*abcitypes.ResponseCheckTx{{}, {}, {Code: 1}})
	require.Equal(t, []uint64{1, 1, 3, 1, 1}, []uint64{counts.Duplicates, counts.Full, counts.Rechecked, counts.Evicted, counts.Dropped})

	// One that fails out of turn stays, and counts once. A replacement has waited since its original came.
	counts.Now = 4 * time.Second
	hashes := []Hash{txOf("rewritten").Hash, txOf("a").Hash, txOf("another node's").Hash, txOf("rewritten").Hash}
	h.Executed(hashes, []*abcitypes.ExecTxResult{{Code: 1}, {}, {}, {}})
	require.Equal(t, uint64(2), counts.Latency.Count)
	require.Equal(t, 6.0, counts.Latency.Sum)
}
