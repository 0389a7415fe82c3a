package history

import (
	"bytes"
	"testing"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/stretchr/testify/require"
)

func FuzzCountTxs(f *testing.F) {
	f.Add([]byte(nil))
	f.Add([]byte("a=b,,c=d"))
	f.Add([]byte("\x0a\x00\x12\x02\x0a\x7f"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if n, err := countTxs(data); err == nil {
			require.LessOrEqual(t, n, len(data))
		}
		block := cmtproto.Block{Header: cmtproto.Header{Height: 1}, LastCommit: &cmtproto.Commit{Height: 1}}
		if len(data) > 0 {
			block.Data.Txs = bytes.Split(data, []byte(","))
		}
		encoded, err := block.Marshal()
		require.NoError(t, err)
		n, err := countTxs(encoded)
		require.NoError(t, err)
		require.Len(t, block.Data.Txs, n)
	})
}
