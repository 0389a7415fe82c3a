package rpc

import (
	"bytes"

	"encoding/binary"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
	"google.golang.org/grpc/metadata"

	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

func TestConnectionsPastTheLimitAreRefused(t *testing.T) {
	h := start(t, func(l *limits) { l.connections, l.headerTimeout, l.shutdownGrace = 1, patience, patience })
	first := []net.Conn{h.dial(h.restAddr), h.dial(h.grpcAddr)}
	require.Contains(t, h.fails(429, "GET", "/v1/status", "").Message, "1 connections")
	_, err := h.grpc.GetStatus(h.ctx, &lifefinv1.GetStatusRequest{})
	require.Error(t, err)
	require.Contains(t, h.rawGRPC().awaitFrame(http2.FrameGoAway), "1 connections")

	for _, conn := range first {
		require.NoError(t, conn.Close())
	}
	require.Eventually(t, func() bool {
		code, _ := h.do("GET", "/v1/status", "")
		_, err := h.grpc.GetStatus(h.ctx, &lifefinv1.GetStatusRequest{})
		return code == http.StatusOK && err == nil
	}, patience, time.Millisecond)
}

func TestHeadersAreBounded(t *testing.T) {
	h, long := start(t), strings.Repeat("x", 2*maxHeaderBytes)
	code, _ := h.do("GET", "/v1/query?key="+long, "")
	require.Equal(t, http.StatusRequestHeaderFieldsTooLarge, code)
	_, err := h.grpc.GetStatus(h.ctx, &lifefinv1.GetStatusRequest{})
	require.NoError(t, err)
	_, err = h.grpc.GetStatus(metadata.AppendToOutgoingContext(h.ctx, "long", long), &lifefinv1.GetStatusRequest{})
	require.ErrorContains(t, err, "header list size")
}

func TestBytesInFlightAreBounded(t *testing.T) {
	h := start(t, func(l *limits) { l.requestBytes = 100 << 10 })
	large := strings.Repeat("x", 60<<10)
	finish := h.startWaiter(large + "1")
	require.Contains(t, h.fails(429, "POST", "/v1/txs", txBody(large, "")).Message, "102400 bytes")
	_, err := h.grpc.SubmitTxs(h.ctx, batchOf(large))
	require.Equal(t, "busy", detailOf(t, err).Reason)
	stream, err := h.grpc.StreamTxs(h.ctx)
	require.NoError(t, err)
	exchange := func() *lifefinv1.TxStatus {
		require.NoError(t, stream.Send(batchOf(large)))
		response, err := stream.Recv()
		require.NoError(t, err)
		return response.Results[0]
	}
	require.Equal(t, "busy", exchange().Error.GetReason())
	h.ok("POST", "/v1/txs", txBody("small=1", ""))

	h.chain.settle(large+"1", committed(1))
	_, err = finish()
	require.NoError(t, err)
	for range 3 { // each gives back what it took
		require.Equal(t, "pending", exchange().Status)
		_, err = h.grpc.SubmitTxs(h.ctx, batchOf(large))
		require.NoError(t, err)
	}
	h.ok("POST", "/v1/txs", txBody(large, ""))
}

// rawGRPC is a client that can stop in the middle of a message.
type rawGRPC struct {
	*http2.Framer
	t *testing.T
}

func (h *harness) rawGRPC() rawGRPC {
	conn := h.dial(h.grpcAddr)
	_, err := io.WriteString(conn, http2.ClientPreface)
	require.NoError(h.t, err)
	c := rawGRPC{http2.NewFramer(conn, conn), h.t}
	c.ReadMetaHeaders = hpack.NewDecoder(4096, nil)
	require.NoError(h.t, c.WriteSettings())
	return c
}

// begin starts a SubmitTx of a MiB.
func (c rawGRPC) begin(id uint32) { c.beginCall(id, lifefinv1.NodeService_SubmitTx_FullMethodName) }

func (c rawGRPC) beginCall(id uint32, method string) {
	var block bytes.Buffer
	encoder := hpack.NewEncoder(&block)
	for _, field := range [][2]string{
		{":method", "POST"}, {":scheme", "http"}, {":authority", "node"}, {":path", method},
		{"content-type", "application/grpc"},
	} {
		require.NoError(c.t, encoder.WriteField(hpack.HeaderField{Name: field[0], Value: field[1], Sensitive: true}))
	}
	require.NoError(c.t, c.WriteHeaders(http2.HeadersFrameParam{StreamID: id, BlockFragment: block.Bytes(), EndHeaders: true}))
	require.NoError(c.t, c.WriteData(id, false, binary.BigEndian.AppendUint32([]byte{0}, 1<<20)))
}

// awaitFrame returns the text of the next headers or farewell.
func (c rawGRPC) awaitFrame(kind http2.FrameType) string {
	for {
		frame, err := c.ReadFrame()
		require.NoError(c.t, err)
		if frame.Header().Type != kind {
			continue
		}
		if away, ok := frame.(*http2.GoAwayFrame); ok {
			return string(away.DebugData())
		}
		return fmt.Sprint(frame.(*http2.MetaHeadersFrame).Fields)
	}
}

func TestSlowGRPCRequestsAreBounded(t *testing.T) {
	t.Run("in time", func(t *testing.T) {
		c := start(t, func(l *limits) { l.readTimeout = 100 * time.Millisecond }).rawGRPC()
		c.begin(1)
		require.Contains(t, c.awaitFrame(http2.FrameHeaders), "context canceled")
	})
	t.Run("in time, for a stream of answers", func(t *testing.T) {
		c := start(t, func(l *limits) { l.readTimeout = 100 * time.Millisecond }).rawGRPC()
		c.beginCall(1, lifefinv1.NodeService_StreamBlocks_FullMethodName)
		require.Contains(t, c.awaitFrame(http2.FrameHeaders), "canceled")
	})
	t.Run("in number", func(t *testing.T) {
		c := start(t, func(l *limits) { l.calls = 1 }).rawGRPC()
		c.begin(1)
		c.begin(3)
		require.Contains(t, c.awaitFrame(http2.FrameHeaders), "1 calls whose request has not arrived")
	})
	t.Run("in bytes", func(t *testing.T) {
		h := start(t, func(l *limits) { l.arrivingBytes = 100 << 10 })
		c := h.rawGRPC()
		c.begin(1)
		var err error
		for sent := 0; err == nil; sent += 1 << 10 {
			require.Less(t, sent, 1<<20, "the whole message was taken")
			// The answer to settings shows that the server has read all before it.
			if err = c.WriteData(1, false, make([]byte, 1<<10)); err == nil {
				err = c.WriteSettings()
			}
			for acked := false; err == nil && !acked; {
				var frame http2.Frame
				frame, err = c.ReadFrame()
				settings, ok := frame.(*http2.SettingsFrame)
				acked = ok && settings.IsAck()
			}
		}
		require.NotErrorIs(t, err, os.ErrDeadlineExceeded)
		for range 10 { // its bytes are free again, as are those of whole messages
			require.Eventually(t, func() bool {
				_, err := h.grpc.SubmitTxs(h.ctx, batchOf(strings.Repeat("x", 60<<10)))
				return err == nil
			}, patience, time.Millisecond)
		}
	})
}
