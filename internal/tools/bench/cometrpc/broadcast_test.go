package cometrpc

import (
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/stretchr/testify/require"
)

const (
	accepted = `{"jsonrpc":"2.0","id":0,"result":{"code":0,"data":"","log":"","codespace":"","hash":"AB"}}`
	rejected = `{"jsonrpc":"2.0","id":1,"result":{"code":32,"data":"","log":"\"code\":0,","codespace":"sdk","hash":"AB"}}`
	full     = `{"jsonrpc":"2.0","id":2,"error":{"code":-32603,"message":"Internal error","data":"mempool is full: number of txs 5"}}`
	tooMany  = `{"jsonrpc":"2.0","error":{"code":-32600,"message":"Invalid Request","data":"batch request exceeds maximum (10)"}}`
)

func broadcast(t *testing.T, count int, reply string) ([]string, error) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var calls []struct{ Params struct{ Tx []byte } }
		if json.NewDecoder(r.Body).Decode(&calls) == nil && len(calls) == count && string(calls[count-1].Params.Tx) == "a=1" {
			_, _ = io.WriteString(w, reply)
		}
	}))
	defer server.Close()
	client, err := New(server.URL)
	require.NoError(t, err)
	defer client.Close()
	batch := NewBatch(count, 3)
	for range count {
		batch.Add([]byte("a=1"))
	}
	return client.Broadcast(t.Context(), batch)
}

func TestBroadcastNamesEachRefusal(t *testing.T) {
	reasons, err := broadcast(t, 1, accepted)
	require.NoError(t, err)
	require.Nil(t, reasons)

	reasons, err = broadcast(t, 2, "["+accepted+","+rejected+"]")
	require.NoError(t, err)
	require.Equal(t, []string{"", "sdk code 32"}, reasons)

	reasons, err = broadcast(t, 3, "["+full+","+accepted+","+rejected+"]")
	require.NoError(t, err)
	require.Equal(t, []string{"", "sdk code 32", "mempool is full"}, reasons)

	for reply, want := range map[string]string{tooMany: "lower --batch", accepted: "answered 1 of 3", "<html>": "not JSON-RPC"} {
		_, err = broadcast(t, 3, reply)
		require.ErrorContains(t, err, want)
	}
}

func FuzzRefusals(f *testing.F) {
	f.Add([]byte(accepted), uint8(1))
	f.Add([]byte(tooMany), uint8(11))
	f.Add([]byte("["+full+","+accepted+","+rejected+"]"), uint8(3))
	f.Fuzz(func(t *testing.T, text []byte, count uint8) {
		reasons, err := refusals(text, int(count))
		if err != nil {
			return
		}
		require.Len(t, reasons, int(count))
		for _, reason := range reasons {
			require.LessOrEqual(t, len([]rune(reason)), 80)
		}
	})
}
