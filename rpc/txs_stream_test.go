package rpc

import (
	"bytes"
	"context"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/mempool"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

func TestWaitingBatchesAreAdmittedTogether(t *testing.T) {
	ahead := new(readAhead)
	ahead.changed.L = &ahead.mu
	plain := streamBatch{txs: make([][]byte, 2), bytes: 10}
	for _, b := range []streamBatch{plain, plain, plain, {txs: plain.txs, wait: time.Second}, plain, plain, {end: errStopping}} {
		require.True(t, ahead.put(b))
	}
	for _, want := range []int{3, 1, 2, 1} {
		require.Len(t, ahead.take(), want)
	}
	require.Zero(t, ahead.txs+ahead.bytes)

	done := make(chan bool)
	go func() { done <- ahead.put(streamBatch{bytes: aheadBytes}) }()
	require.Len(t, ahead.take(), 1, "which lets the reader go on")
	require.True(t, <-done)
	require.Empty(t, ahead.close())
	require.False(t, ahead.put(plain))
}

// A client takes "duplicate" to mean that the node has its transaction.
func TestACopyOfARejectedTransactionIsNoDuplicate(t *testing.T) {
	hash, check := mempool.Sum([]byte("a")), new(abcitypes.ResponseCheckTx)
	var reasons []string
	for _, status := range batchResponse(admitted([]abci.Admission{
		{Hash: hash, Check: check, Err: &abci.RejectedError{Code: 1}},
		{Err: mempool.ErrDuplicate},
		{Hash: hash, Err: mempool.ErrDuplicate},
		{Err: mempool.ErrDuplicate},
		{Hash: hash, Check: check},
		{Hash: hash, Err: mempool.ErrDuplicate},
	})).Results {
		reasons = append(reasons, status.GetError().GetReason())
	}
	require.Equal(t, []string{"rejected", "duplicate", "rejected", "duplicate", "", "duplicate"}, reasons)
}

// thinChain costs only the hash and a pause for the disk, so that a benchmark measures this package.
type thinChain struct {
	chain
	disk time.Duration
	full bool
}

func (c thinChain) Submit(_ context.Context, txs ...[]byte) ([]abci.Admission, error) {
	out := make([]abci.Admission, len(txs))
	for i, tx := range txs {
		if out[i].Hash = mempool.Sum(tx); c.full {
			out[i].Err = &mempool.FullError{Txs: 50_000, MaxTxs: 50_000}
		}
	}
	time.Sleep(c.disk)
	return out, nil
}

var thinChains = map[string]thinChain{"accepted": {}, "refused": {full: true}, "2ms-disk": {disk: 2 * time.Millisecond}}

// BenchmarkStreamTxs includes the client's work. Its batches are small, as at a steady rate.
func BenchmarkStreamTxs(b *testing.B) {
	const each = 20
	for name, chain := range thinChains {
		b.Run(name, func(b *testing.B) {
			listener := listen(b)
			served := make(chan error, 1)
			go func() { served <- serve(b.Context(), chain, Config{GRPC: listener}, defaultLimits()) }()
			b.Cleanup(func() { require.NoError(b, <-served) })
			conn, err := grpc.NewClient(listener.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials()))
			require.NoError(b, err)
			b.Cleanup(func() { require.NoError(b, conn.Close()) })
			stream, err := lifefinv1.NewNodeServiceClient(conn).StreamTxs(b.Context())
			require.NoError(b, err)
			batch := batchOf(slices.Repeat([]string{strings.Repeat("x", 512)}, each)...)
			var sender errgroup.Group
			sender.Go(func() (err error) {
				for i := 0; i < b.N && err == nil; i++ {
					err = stream.Send(batch)
				}
				return err
			})
			for range b.N {
				response, err := stream.Recv()
				require.NoError(b, err)
				require.Len(b, response.Results, each)
			}
			require.NoError(b, sender.Wait())
			b.ReportMetric(float64(b.N*each)/b.Elapsed().Seconds(), "tx/s")
		})
	}
}

func BenchmarkRESTBatch(b *testing.B) {
	const each = 200
	body, err := json.Marshal(map[string][][]byte{"txs": slices.Repeat([][]byte{make([]byte, 512)}, each)})
	require.NoError(b, err)
	for _, name := range []string{"accepted", "refused"} {
		b.Run(name, func(b *testing.B) {
			handler := newService(b.Context(), thinChains[name], Config{}, defaultLimits()).newRESTServer().Handler
			b.ReportAllocs()
			for b.Loop() {
				w := recorder{httptest.NewRecorder()}
				w.Body = nil
				handler.ServeHTTP(w, httptest.NewRequest(http.MethodPost, batchPath, bytes.NewReader(body)))
				require.Equal(b, http.StatusOK, w.Code)
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*each), "ns/tx")
		})
	}
}

type recorder struct{ *httptest.ResponseRecorder }

func (recorder) SetWriteDeadline(time.Time) error { return nil }
