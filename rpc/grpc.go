package rpc

import (
	"context"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/encoding/proto"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/reflection"

	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

func (s *service) newGRPCServer() *grpc.Server {
	server := grpc.NewServer(
		grpc.ForceServerCodecV2(batchCodec{encoding.GetCodecV2(proto.Name)}),
		grpc.MaxRecvMsgSize(maxRequestBytes),
		grpc.MaxHeaderListSize(maxHeaderBytes),
		grpc.MaxConcurrentStreams(maxCallsPerConnection),
		// Stopping the server waits for handshakes before it closes anything, so they must be short.
		grpc.ConnectionTimeout(min(s.limits.headerTimeout, s.limits.shutdownGrace)),
		grpc.KeepaliveParams(keepalive.ServerParameters{MaxConnectionIdle: idleTimeout, Time: idleTimeout}),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: 5 * time.Second, PermitWithoutStream: true}),
		grpc.UnaryInterceptor(s.interceptCall),
		grpc.StreamInterceptor(s.interceptStream),
	)
	lifefinv1.RegisterNodeServiceServer(server, s)
	reflection.Register(server)
	return server
}

func (s *service) interceptCall(
	ctx context.Context, request any, info *grpc.UnaryServerInfo, handler grpc.UnaryHandler,
) (response any, err error) {
	err = s.guard(info.FullMethod, func() (err error) {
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
	go func() { done <- s.guard(info.FullMethod, func() error { return handler(server, watched) }) }()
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

func (w *watchedStream) SendMsg(message any) error {
	timer := time.AfterFunc(w.timeout, func() {
		w.abort(stalled.errorf("the stream was closed because its client took no message for %v", w.timeout))
	})
	defer timer.Stop()
	return w.ServerStream.SendMsg(message)
}
