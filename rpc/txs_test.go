package rpc

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/mempool"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

func committed(height int64) mempool.Fate {
	return mempool.Fate{Stage: mempool.Committed, Height: height, Result: &abcitypes.ExecTxResult{}}
}

func rewrittenAs(tx string) mempool.Fate {
	return mempool.Fate{Stage: mempool.Dropped, Reason: "rewritten", ReplacedBy: mempool.Sum([]byte(tx))}
}

func TestSubmitAndLookUp(t *testing.T) {
	h := start(t)
	hash := hashOf("a=b")
	pending := fmt.Sprintf(`{"hash": %q, "status": "pending", "height": "0", "index": 0, "result": null,
		"reason": "", "replaced_by": ""}`, hash)
	require.JSONEq(t, pending, h.ok("POST", "/v1/txs", txBody("a=b", "")))
	for _, spelling := range []string{hash, strings.ToLower(hash), "0x" + hash} {
		require.JSONEq(t, pending, h.get("/v1/txs/"+spelling))
	}

	h.chain.settle("a=b", mempool.Fate{Stage: mempool.Committed, Height: 7, Index: 2, Result: &abcitypes.ExecTxResult{
		Code: 3, Codespace: "s\xff", Log: "l\xff", Info: "i\xff", Data: []byte{0xFF}, GasWanted: 5, GasUsed: 4,
		Events: []abcitypes.Event{{Type: "t\xff", Attributes: []abcitypes.EventAttribute{{Key: "k\xff", Value: "v\xff", Index: true}}}},
	}})
	require.JSONEq(t, fmt.Sprintf(`{"hash": %q, "status": "committed", "height": "7", "index": 2, "reason": "", "replaced_by": "",
		"result": {"code": 3, "codespace": "s\ufffd", "log": "l\ufffd", "info": "i\ufffd", "data": "/w==", "gas_wanted": "5", "gas_used": "4",
		"events": [{"type": "t\ufffd", "attributes": [{"key": "k\ufffd", "value": "v\ufffd", "index": true}]}]}}`, hash),
		h.get("/v1/txs/"+hash))

	missing := h.fails(404, "GET", "/v1/txs/"+hashOf("other"), "")
	require.Equal(t, "not_found", missing.Reason)
	require.Equal(t, hashOf("other"), missing.Hash)
}

func TestWaitReportsEachFate(t *testing.T) {
	for name, c := range map[string]struct {
		fates      map[string]mempool.Fate
		status     string
		height     int64
		reason     string
		replacedBy string
	}{
		"committed": {map[string]mempool.Fate{"a:b": committed(4)}, "committed", 4, "", ""},
		"dropped":   {map[string]mempool.Fate{"a:b": {Stage: mempool.Dropped, Reason: "failed a recheck"}}, "dropped", 0, "failed a recheck", ""},
		"rewritten": {map[string]mempool.Fate{"a:b": rewrittenAs("a=b"), "a=b": committed(5)}, "committed", 5, "the app rewrote", hashOf("a=b")},
		"rewritten, then dropped": {
			map[string]mempool.Fate{"a:b": rewrittenAs("a=b"), "a=b": {Stage: mempool.Dropped, Reason: "too large"}},
			"dropped", 0, "too large", hashOf("a=b"),
		},
		"replacement forgotten": {map[string]mempool.Fate{"a:b": rewrittenAs("a=b")}, "dropped", 0, "rewritten", hashOf("a=b")},
		"rewritten in a circle": {map[string]mempool.Fate{"a:b": rewrittenAs("a:b")}, "dropped", 0, "rewritten", hashOf("a:b")},
	} {
		t.Run(name, func(t *testing.T) {
			h := start(t)
			finish := h.startWaiter("a:b")
			h.chain.update(func() {
				for tx, fate := range c.fates {
					h.chain.fates[mempool.Sum([]byte(tx))] = fate
				}
			})
			got, err := finish()
			require.NoError(t, err)
			require.Equal(t, hashOf("a:b"), got.Hash)
			require.Equal(t, c.status, got.Status)
			require.Equal(t, c.height, got.Height)
			require.Contains(t, got.Reason, c.reason)
			require.Equal(t, c.replacedBy, got.ReplacedBy)

			later, err := h.grpc.GetTx(h.ctx, &lifefinv1.GetTxRequest{Hash: got.Hash})
			require.NoError(t, err)
			require.True(t, proto.Equal(got, later), "%v", later)
		})
	}
}

func TestWaitTimesOutWithTheHash(t *testing.T) {
	h := start(t)
	e := h.fails(504, "POST", "/v1/txs", txBody("a=b", `, "wait": true, "timeout": "0.01s"`))
	require.EqualValues(t, codes.DeadlineExceeded, e.Code)
	require.Equal(t, hashOf("a=b"), e.Hash)
	require.Contains(t, e.Message, "timed out after 10ms; the transaction was accepted and may still commit")
}

func TestRefusalsOnBothTransports(t *testing.T) {
	for _, c := range []struct {
		err    error
		whole  bool
		http   int
		code   codes.Code
		reason string
		says   string
	}{
		{&abci.RejectedError{Code: 2, Codespace: "sdk", Log: "bad\xff"}, false, 400, codes.FailedPrecondition, "rejected", "code 2 in codespace sdk: bad"},
		{&mempool.GasError{Max: 1, Wanted: 2}, false, 400, codes.FailedPrecondition, "rejected", "max gas"},
		{&mempool.TooLargeError{Max: 1, Actual: 3}, false, 413, codes.InvalidArgument, "too_large", "Max size is 1"},
		{mempool.ErrDuplicate, false, 409, codes.AlreadyExists, "duplicate", "already exists"},
		{&mempool.FullError{}, false, 429, codes.ResourceExhausted, "pool_full", "mempool is full"},
		{&abci.AppError{Address: "app:1", Err: context.DeadlineExceeded}, true, 503, codes.Unavailable, "app_unavailable", "app:1"},
		{abci.ErrNotStarted, true, 503, codes.Unavailable, "not_started", "not started"},
		{abci.ErrNotValidator, true, 503, codes.Unavailable, "not_ready", "validator"},
		{abci.ErrStopped, true, 503, codes.Unavailable, "stopping", "stopped"},
		{abci.ErrBusy, true, 429, codes.ResourceExhausted, "busy", "too many"},
		{errors.New("disk on fire"), true, 500, codes.Internal, "internal", "disk on fire"},
	} {
		t.Run(c.reason, func(t *testing.T) {
			h := start(t)
			h.chain.update(func() {
				if h.chain.refuse["a=b"] = c.err; c.whole {
					h.chain.down = c.err
				}
			})
			e := h.fails(c.http, "POST", "/v1/txs", txBody("a=b", `, "wait": true`))
			require.EqualValues(t, c.code, e.Code)
			require.Equal(t, c.reason, e.Reason)
			require.Contains(t, e.Message, c.says)
			require.Equal(t, hashOf("a=b"), e.Hash)
			if is[*abci.RejectedError](c.err) {
				require.True(t, proto.Equal(&lifefinv1.Rejection{Code: 2, Codespace: "sdk", Log: "bad\uFFFD"}, e.Rejection))
			}

			_, err := h.grpc.SubmitTx(h.ctx, &lifefinv1.SubmitTxRequest{Tx: []byte("a=b")})
			require.True(t, proto.Equal(e, detailOf(t, err)), "%v", err)
		})
	}
}

func TestBatchAnswersEach(t *testing.T) {
	h := start(t)
	h.chain.update(func() { h.chain.refuse["seen"] = mempool.ErrDuplicate })
	h.chain.settle("slow", mempool.Fate{Stage: mempool.Ordered})
	h.chain.settle("quick", committed(3))
	request := batchOf("slow", "seen", "", "quick")
	request.Wait, request.Timeout = true, durationpb.New(10*time.Millisecond)
	response, err := h.grpc.SubmitTxs(h.ctx, request)
	require.NoError(t, err)
	var got []string
	for i, r := range response.Results {
		require.Equal(t, hashOf(string(request.Txs[i])), r.Hash)
		got = append(got, r.Status+"/"+r.Error.GetReason())
	}
	require.Equal(t, []string{"ordered/timeout", "refused/duplicate", "refused/malformed", "committed/"}, got)

	require.Contains(t, h.ok("POST", "/v1/txs:batch", `{"txs": ["YT1i"]}`), hashOf("a=b"))
	h.chain.update(func() { h.chain.down = abci.ErrNotStarted })
	require.Equal(t, "not_started", h.fails(503, "POST", "/v1/txs:batch", `{"txs": ["YT1i"]}`).Reason)
}

func TestStreamKeepsOrder(t *testing.T) {
	h := start(t)
	const batches, each = 50, 200
	var want []string
	for i := range batches * each {
		want = append(want, fmt.Sprint("k=", i))
	}
	stream, err := h.grpc.StreamTxs(h.ctx)
	require.NoError(t, err)
	var sender errgroup.Group
	sender.Go(func() error {
		for b := range batches {
			if err := stream.Send(batchOf(want[b*each : (b+1)*each]...)); err != nil {
				return err
			}
		}
		return stream.CloseSend()
	})
	for b := range batches {
		response, err := stream.Recv()
		require.NoError(t, err)
		require.Len(t, response.Results, each)
		for i, r := range response.Results {
			require.Equal(t, hashOf(want[b*each+i]), r.Hash)
		}
	}
	_, err = stream.Recv()
	require.ErrorIs(t, err, io.EOF)
	require.NoError(t, sender.Wait())
	h.awaitAccepted(len(want))
	require.Equal(t, want, h.chain.accepted)
}

func TestStreamOutlivesAnOutageButNotABadBatch(t *testing.T) {
	h := start(t)
	stream, err := h.grpc.StreamTxs(h.ctx)
	require.NoError(t, err)
	for _, c := range []struct {
		down error
		want string
	}{{&abci.AppError{Err: io.EOF}, "refused/app_unavailable"}, {context.DeadlineExceeded, "unknown/timeout"}, {nil, "pending/"}} {
		h.chain.update(func() { h.chain.down = c.down })
		require.NoError(t, stream.Send(batchOf("a=b")))
		response, err := stream.Recv()
		require.NoError(t, err)
		r := response.Results[0]
		require.Equal(t, c.want, r.Status+"/"+r.Error.GetReason())
		require.Equal(t, hashOf("a=b"), r.Hash)
	}
	require.NoError(t, stream.Send(&lifefinv1.SubmitTxsRequest{Txs: make([][]byte, maxBatchTxs+1)}))
	_, err = stream.Recv()
	require.Equal(t, "too_large", detailOf(t, err).Reason)
}

func TestOversizedRequests(t *testing.T) {
	h := start(t)
	e := h.fails(413, "POST", "/v1/txs", txBody(strings.Repeat("x", maxRequestBytes*3/4), ""))
	require.Contains(t, e.Message, "the limit is 8388608 bytes")
	for _, n := range []int{maxBatchTxs, 100 * maxBatchTxs} {
		e = h.fails(413, "POST", "/v1/txs:batch", `{"txs": [`+strings.Repeat(`"YQ==",`, n)+`"YQ=="]}`)
		require.Contains(t, e.Message, "the limit is 10000")
	}
	_, err := h.grpc.SubmitTx(h.ctx, &lifefinv1.SubmitTxRequest{Tx: make([]byte, maxRequestBytes)})
	require.Equal(t, codes.ResourceExhausted, status.Code(err))
	require.Zero(t, h.chain.Status().PoolTxs)
}

func TestOnlyAnOversizedBatchIsTruncated(t *testing.T) {
	for sent, want := range map[int]int{maxBatchTxs: maxBatchTxs, 100 * maxBatchTxs: maxBatchTxs + 1} {
		wire, err := proto.Marshal(&lifefinv1.SubmitTxsRequest{Txs: make([][]byte, sent), Wait: true})
		require.NoError(t, err)
		var got lifefinv1.SubmitTxsRequest
		require.NoError(t, proto.Unmarshal(truncateBatch(wire), &got))
		require.Len(t, got.Txs, want)
		require.Equal(t, sent == want, got.Wait)
	}
}
