package app

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"slices"
	"testing"

	"github.com/cometbft/cometbft/abci/example/kvstore"
	"github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"
)

// Whatever the generated decoder accepts must read the same, and so must the encoding that is stored.
func FuzzResponse(f *testing.F) {
	event := types.Event{Type: "app", Attributes: slices.Repeat([]types.EventAttribute{{Key: "k", Value: "v", Index: true}, {}}, 11)}
	result := &types.ExecTxResult{Code: 1, Data: []byte{2}, Log: "log", GasUsed: 5, Events: []types.Event{event, {}, event}}
	for _, seed := range []*types.Response{
		types.ToResponseFinalizeBlock(&types.ResponseFinalizeBlock{
			Events: []types.Event{event}, TxResults: []*types.ExecTxResult{result, {}, result}, AppHash: []byte{3},
		}),
		types.ToResponseFinalizeBlock(&types.ResponseFinalizeBlock{}),
		types.ToResponseCheckTx(&types.ResponseCheckTx{Log: "log"}),
	} {
		raw, err := seed.Marshal()
		require.NoError(f, err)
		f.Add(raw)
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		var want, got types.Response
		framed := append(binary.AppendUvarint(nil, uint64(len(raw))), raw...)
		finalized, err := readResponse(bufio.NewReaderSize(bytes.NewReader(framed), 32), &got)
		if want.Unmarshal(raw) != nil {
			require.Error(t, err)
			return
		}
		require.NoError(t, err)
		require.Equal(t, want, got)
		if finalized != nil {
			stored := new(types.ResponseFinalizeBlock)
			require.NoError(t, stored.Unmarshal(finalized))
			require.Equal(t, want.GetFinalizeBlock(), stored)
		}
	})
}

// BenchmarkResults compares this decoder with CometBFT's, on the stock kvstore's results for 2,000
// transactions of 512 bytes. Each ends with the results and their encoding, which the store takes.
func BenchmarkResults(b *testing.B) {
	txs := slices.Repeat([][]byte{append([]byte("k="), bytes.Repeat([]byte("v"), 510)...)}, 2000)
	res, err := kvstore.NewInMemoryApplication().FinalizeBlock(b.Context(), &types.RequestFinalizeBlock{Txs: txs})
	require.NoError(b, err)
	var answer bytes.Buffer
	require.NoError(b, types.WriteMessage(types.ToResponseFinalizeBlock(res), &answer))
	r := bufio.NewReaderSize(nil, socketBufferBytes)
	run := func(name string, step func() error) {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				r.Reset(bytes.NewReader(answer.Bytes()))
				require.NoError(b, step())
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*len(txs)), "ns/tx")
		})
	}
	run("own", func() error {
		_, err := readResponse(r, new(types.Response))
		return err
	})
	run("library", func() error {
		var response types.Response
		if err := types.ReadMessage(r, &response); err != nil {
			return err
		}
		_, err := response.GetFinalizeBlock().Marshal()
		return err
	})
}
