package rpc

import (
	"context"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"
	reflectionv1 "google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/types/descriptorpb"

	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

// awaitFreeStream returns once the server takes another stream, and leaves that one open.
func (h *harness) awaitFreeStream() {
	h.t.Helper()
	require.Eventually(h.t, func() bool {
		stream, err := h.grpc.StreamFallback(h.ctx, &lifefinv1.StreamFallbackRequest{})
		if err == nil {
			_, err = stream.Recv()
		}
		return err == nil
	}, patience, time.Millisecond)
}

// blockQueries holds every query, whatever its context, until the test ends.
func (h *harness) blockQueries() (entered <-chan struct{}) {
	inside := make(chan struct{}, 1)
	h.chain.update(func() {
		h.chain.query = func(context.Context, *abcitypes.RequestQuery) (*abcitypes.ResponseQuery, error) {
			inside <- struct{}{}
			<-h.ctx.Done()
			return nil, h.ctx.Err()
		}
	})
	return inside
}

func (h *harness) dial(address string) net.Conn {
	conn, err := net.Dial("tcp", address)
	require.NoError(h.t, err)
	h.t.Cleanup(func() { _ = conn.Close() })
	require.NoError(h.t, conn.SetDeadline(time.Now().Add(patience/2)))
	return conn
}

func TestReflectionResolvesEveryDescriptor(t *testing.T) {
	h := start(t)
	stream, err := reflectionv1.NewServerReflectionClient(h.conn).ServerReflectionInfo(h.ctx)
	require.NoError(t, err)
	require.NoError(t, stream.Send(&reflectionv1.ServerReflectionRequest{
		MessageRequest: &reflectionv1.ServerReflectionRequest_ListServices{},
	}))
	listing, err := stream.Recv()
	require.NoError(t, err)
	var set descriptorpb.FileDescriptorSet
	for _, service := range listing.GetListServicesResponse().GetService() {
		require.NoError(t, stream.Send(&reflectionv1.ServerReflectionRequest{
			MessageRequest: &reflectionv1.ServerReflectionRequest_FileContainingSymbol{FileContainingSymbol: service.Name},
		}))
		response, err := stream.Recv()
		require.NoError(t, err)
		require.Nil(t, response.GetErrorResponse())
		for _, raw := range response.GetFileDescriptorResponse().GetFileDescriptorProto() {
			var file descriptorpb.FileDescriptorProto
			require.NoError(t, proto.Unmarshal(raw, &file))
			set.File = append(set.File, &file)
		}
	}
	files, err := protodesc.NewFiles(&set) // fails on any import or type that is missing
	require.NoError(t, err)
	_, err = files.FindDescriptorByName("lifefin.v1.NodeService.StreamTxs")
	require.NoError(t, err)
	_, err = files.FindDescriptorByName("lifefin.v1.Error")
	require.NoError(t, err)
}

func TestPanicsAreRecovered(t *testing.T) {
	h := start(t)
	h.chain.update(func() {
		h.chain.query = func(context.Context, *abcitypes.RequestQuery) (*abcitypes.ResponseQuery, error) { panic("secret") }
		h.chain.blocks = append(h.chain.blocks, nil)
	})
	require.NotContains(t, h.fails(500, "GET", "/v1/query", "").Message, "secret")
	_, err := h.grpc.Query(h.ctx, &lifefinv1.QueryRequest{})
	require.Equal(t, "internal", detailOf(t, err).Reason)
	stream, err := h.grpc.StreamBlocks(h.ctx, &lifefinv1.StreamBlocksRequest{FromHeight: 1})
	require.NoError(t, err)
	_, err = stream.Recv()
	require.Equal(t, "internal", detailOf(t, err).Reason)
	require.Contains(t, nextLine(t, h.lines("/v1/blocks:stream?from_height=1"), "error"), "internal")
	require.Contains(t, h.get("/v1/status"), "chain_id")
}

func TestWaitersAreBounded(t *testing.T) {
	h := start(t, func(l *limits) { l.waiters = 1 })
	finish := h.startWaiter("first")
	require.Equal(t, "busy", h.fails(429, "POST", "/v1/txs", txBody("second", `, "wait": true`)).Reason)
	require.Equal(t, 1, h.chain.Status().PoolTxs, "a refused waiter's transaction is not submitted")
	h.ok("POST", "/v1/txs", txBody("second", ""))

	h.chain.settle("first", committed(1))
	_, err := finish()
	require.NoError(t, err)
	h.ok("POST", "/v1/txs", txBody("first", `, "wait": true`))
}

func TestCallsAreBounded(t *testing.T) {
	h := start(t, func(l *limits) { l.calls = 1 })
	h.startWaiter("first")
	require.Contains(t, h.fails(429, "GET", "/v1/status", "").Message, "1 calls in progress")
	_, err := h.grpc.GetStatus(h.ctx, &lifefinv1.GetStatusRequest{})
	require.Equal(t, "busy", detailOf(t, err).Reason)
}

func TestStreamsAreBoundedAndFreedWhenClientsLeave(t *testing.T) {
	h := start(t, func(l *limits) { l.streams = 1 })
	ctx, leave := context.WithCancel(h.ctx)
	defer leave()
	first, err := h.grpc.StreamBlocks(ctx, &lifefinv1.StreamBlocksRequest{})
	require.NoError(t, err)
	_, err = first.Header()
	require.NoError(t, err)

	require.Equal(t, "busy", h.fails(429, "GET", "/v1/blocks:stream", "").Reason)
	second, err := h.grpc.StreamTxs(h.ctx)
	require.NoError(t, err)
	_, err = second.Recv()
	require.Equal(t, "busy", detailOf(t, err).Reason)
	leave()
	h.awaitFreeStream()
}

func TestStalledReadersAreClosed(t *testing.T) {
	stall := func(t *testing.T) *harness {
		h := start(t, func(l *limits) { l.streams, l.writeTimeout = 1, 200*time.Millisecond })
		tx := strings.Repeat("x", 1<<20)
		for range 64 { // more than the sockets can buffer
			h.chain.addBlock(tx)
		}
		return h
	}
	t.Run("REST", func(t *testing.T) {
		h := stall(t)
		h.lines("/v1/blocks:stream?from_height=1")
		require.Contains(t, h.get("/v1/status"), "chain_id")
		h.awaitFreeStream()
	})
	t.Run("gRPC", func(t *testing.T) {
		h := stall(t)
		stream, err := h.grpc.StreamBlocks(h.ctx, &lifefinv1.StreamBlocksRequest{FromHeight: 1})
		require.NoError(t, err)
		_, err = stream.Header()
		require.NoError(t, err)
		h.awaitFreeStream()
		for err == nil {
			_, err = stream.Recv()
		}
		require.Equal(t, "stalled", detailOf(t, err).Reason)
	})
}

func TestSilentConnectionsAreClosed(t *testing.T) {
	h := start(t, func(l *limits) { l.headerTimeout = 300 * time.Millisecond })
	for _, conn := range []net.Conn{h.dial(h.restAddr), h.dial(h.grpcAddr)} {
		_, err := io.ReadAll(conn)
		require.NoError(t, err)
	}
}

func TestReadTimeoutEndsUploadsButNotWaits(t *testing.T) {
	h := start(t, func(l *limits) { l.readTimeout = 300 * time.Millisecond })
	lines := h.lines("/v1/blocks:stream")
	conn := h.dial(h.restAddr)
	_, err := io.WriteString(conn, "POST /v1/txs HTTP/1.1\r\nHost: x\r\nContent-Length: 10\r\n\r\n{")
	require.NoError(t, err)
	require.Equal(t, "timeout", h.fails(504, "POST", "/v1/txs", txBody("a=b", `, "wait": true, "timeout": "0.6s"`)).Reason)
	answer, err := io.ReadAll(conn)
	require.NoError(t, err)
	require.Contains(t, string(answer), "cannot read the request body")
	h.chain.addBlock()
	require.Contains(t, nextLine(t, lines, "result"), "B001")
}

func TestShutdownEndsStreamsAndWaits(t *testing.T) {
	h := start(t)
	lines := h.lines("/v1/blocks:stream")
	txs, err := h.grpc.StreamTxs(h.ctx)
	require.NoError(t, err)
	require.NoError(t, txs.Send(batchOf("a=b")))
	_, err = txs.Recv()
	require.NoError(t, err)
	finish := h.startWaiter("c=d")

	require.NoError(t, h.stop())
	require.Equal(t, "stopping", decode(t, &lifefinv1.Error{}, nextLine(t, lines, "error")).Reason)
	_, err = txs.Recv()
	require.Equal(t, "stopping", detailOf(t, err).Reason)
	_, err = finish()
	require.Equal(t, "stopping", detailOf(t, err).Reason)
	require.Equal(t, hashOf("c=d"), detailOf(t, err).Hash)
}

func TestShutdownDoesNotWaitForAStuckApp(t *testing.T) {
	h := start(t, func(l *limits) { l.shutdownGrace = 200 * time.Millisecond })
	entered := h.blockQueries()
	failed := make(chan error, 1)
	go func() {
		_, err := h.grpc.Query(h.ctx, &lifefinv1.QueryRequest{})
		failed <- err
	}()
	<-entered
	require.NoError(t, h.stop())
	require.Error(t, <-failed)
	require.NoError(t, h.ctx.Err(), "the query is still in the app")
}

func TestAFailedListenerStopsTheServer(t *testing.T) {
	broken := listen(t)
	require.NoError(t, broken.Close())
	err := serve(t.Context(), newFakeChain(), Config{REST: broken}, defaultLimits())
	require.ErrorContains(t, err, "serving REST on "+broken.Addr().String())
}
