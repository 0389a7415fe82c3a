package app

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"slices"
	"testing"

	"github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"
)

func TestRequestsDecodeAsTheyWere(t *testing.T) {
	txs := [][]byte{[]byte("a=1"), bytes.Repeat([]byte("b"), 300)}
	for _, request := range []*types.Request{
		types.ToRequestPrepareProposal(&types.RequestPrepareProposal{MaxTxBytes: 9, Txs: txs, Height: 3}),
		types.ToRequestProcessProposal(&types.RequestProcessProposal{Txs: txs, Hash: []byte{1}}),
		types.ToRequestFinalizeBlock(&types.RequestFinalizeBlock{Txs: txs, Height: 3}),
		types.ToRequestFinalizeBlock(&types.RequestFinalizeBlock{}),
		types.ToRequestCheckTx(&types.RequestCheckTx{Tx: txs[1]}),
		types.ToRequestFlush(),
	} {
		var sent bytes.Buffer
		w := bufio.NewWriterSize(&sent, 64)
		require.NoError(t, writeRequest(w, request))
		require.NoError(t, w.Flush())
		got := new(types.Request)
		require.NoError(t, types.ReadMessage(&sent, got))
		require.Equal(t, request.String(), got.String())
		require.Zero(t, sent.Len())
	}
}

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
