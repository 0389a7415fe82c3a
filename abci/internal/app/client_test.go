package app

import (
	"testing"

	"github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"
)

// BenchmarkCheckTx is the client's cost for a batch of 100, with an app that does nothing.
func BenchmarkCheckTx(b *testing.B) {
	c, txs := Local(types.BaseApplication{}), make([][]byte, 100)
	defer c.Close()
	b.ReportAllocs()
	for b.Loop() {
		_, err := c.CheckTx(txs, types.CheckTxType_New)
		require.NoError(b, err)
	}
}
