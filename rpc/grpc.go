package rpc

import (
	"context"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/encoding"
	protocodec "google.golang.org/grpc/encoding/proto"
	healthv1 "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/mem"
	"google.golang.org/grpc/reflection"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

func (s *service) newGRPCServer() *grpc.Server {
	arrivals := arrivals{newSlots(s.limits.calls, "calls whose request has not arrived"), s.limits.readTimeout}
	server := grpc.NewServer(
		grpc.ForceServerCodecV2(batchCodec{encoding.GetCodecV2(protocodec.Name)}),
		grpc.MaxRecvMsgSize(maxRequestBytes),
		grpc.MaxHeaderListSize(maxHeaderBytes),
		grpc.MaxConcurrentStreams(maxCallsPerConnection),
		// Fixed windows bound what waits unread, and spare the pings that would size them.
		grpc.StaticStreamWindowSize(streamWindow),
		grpc.StaticConnWindowSize(8*streamWindow),
		grpc.InTapHandle(arrivals.TapHandle),
		grpc.StatsHandler(arrivals),
		// Stopping the server waits for handshakes before it closes anything, so they must be short.
		grpc.ConnectionTimeout(min(s.limits.headerTimeout, s.limits.shutdownGrace)),
		grpc.KeepaliveParams(keepalive.ServerParameters{MaxConnectionIdle: idleTimeout, Time: idleTimeout}),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: 5 * time.Second, PermitWithoutStream: true}),
		grpc.UnaryInterceptor(s.interceptCall),
		grpc.StreamInterceptor(s.interceptStream),
	)
	lifefinv1.RegisterNodeServiceServer(server, s)
	healthv1.RegisterHealthServer(server, health{chain: s.chain})
	reflection.Register(server)
	return server
}

func (s *service) interceptCall(
	ctx context.Context, request any, info *grpc.UnaryServerInfo, handler grpc.UnaryHandler,
) (response any, err error) {
	arrived(ctx)
	err = s.counted(info.FullMethod, func() (err error) {
		message, _ := request.(proto.Message)
		size := proto.Size(message)
		if err := s.inFlight.Resize(0, size); err != nil {
			return classify(err)
		}
		defer s.inFlight.Resize(size, 0) //nolint:errcheck // only growing can fail
		response, err = handler(ctx, request)
		return err
	})
	return response, err
}

// interceptStream ends a stream at shutdown, or when its client stops reading. Only returning from
// here unblocks a Send or a Recv, so the handler runs beside it.
func (s *service) interceptStream(
	server any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handler grpc.StreamHandler,
) error {
	// Any other stream's request has yet to be read.
	if info.IsClientStream {
		arrived(stream.Context())
	}
	if err := s.streams.take(); err != nil {
		return err
	}
	defer s.streams.release()
	ctx, cancel := s.untilShutdown(stream.Context())
	defer cancel()
	ctx, abort := context.WithCancelCause(ctx)
	defer abort(nil)

	watched := &watchedStream{ServerStream: stream, ctx: ctx, abort: abort, timeout: s.limits.writeTimeout}
	done := make(chan error, 1)
	go func() { done <- s.counted(info.FullMethod, func() error { return handler(server, watched) }) }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return explain(ctx, ctx.Err())
	}
}

// watchedStream aborts its context when one message takes too long to send.
type watchedStream struct {
	grpc.ServerStream
	ctx     context.Context
	abort   context.CancelCauseFunc
	timeout time.Duration
}

func (w *watchedStream) Context() context.Context { return w.ctx }

func (w *watchedStream) RecvMsg(message any) error {
	defer arrived(w.ctx)
	return w.ServerStream.RecvMsg(message)
}

func (w *watchedStream) SendMsg(message any) error {
	timer := time.AfterFunc(w.timeout, func() {
		w.abort(stalled.errorf("the stream was closed because its client took no message for %v", w.timeout))
	})
	defer timer.Stop()
	return w.ServerStream.SendMsg(message)
}

// txsField is the number of SubmitTxsRequest.txs.
const txsField = 1

// batchCodec stops decoding a batch at the first transaction past the limit, which is enough to
// refuse it. Millions of empty ones would otherwise take many times the request's size in memory.
type batchCodec struct{ encoding.CodecV2 }

func (c batchCodec) Unmarshal(data mem.BufferSlice, v any) error {
	batch, ok := v.(*lifefinv1.SubmitTxsRequest)
	if !ok {
		return c.CodecV2.Unmarshal(data, v)
	}
	buffer := data.MaterializeToBuffer(mem.DefaultBufferPool())
	defer buffer.Free()
	return proto.Unmarshal(truncateBatch(buffer.ReadOnlyData()), batch)
}

func truncateBatch(wire []byte) []byte {
	end := 0
	for txs := 0; txs <= maxBatchTxs; {
		field, kind, n := protowire.ConsumeField(wire[end:])
		if n < 0 {
			return wire // its end, or damage that decoding reports
		}
		if field == txsField && kind == protowire.BytesType {
			txs++
		}
		end += n
	}
	return wire[:end]
}
