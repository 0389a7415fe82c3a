package rpc

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"runtime/debug"
	"sync"

	"golang.org/x/net/netutil"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"

	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

// Config describes the API of one node.
type Config struct {
	Chain Chain
	// REST and GRPC are opened by the caller, and closed by [Serve]. Nil turns one off.
	REST, GRPC net.Listener
	// NodeID and Moniker appear in the node's status.
	NodeID, Moniker string
	// Logger may be nil.
	Logger *slog.Logger
}

// Serve answers clients until ctx ends, when it returns nil, or until a listener fails. Streams and
// waits then end at once, and other calls get three seconds. Close the chain after Serve returns.
func Serve(ctx context.Context, cfg Config) error { return serve(ctx, cfg, defaultLimits()) }

// service implements the API once, for both transports.
type service struct {
	lifefinv1.UnimplementedNodeServiceServer

	chain           Chain
	nodeID, moniker string
	log             *slog.Logger
	limits          limits

	calls, waiters, streams slots
	// life ends when shutdown begins.
	life context.Context
}

func serve(ctx context.Context, cfg Config, lim limits) error {
	group, life := errgroup.WithContext(ctx)
	s := &service{
		chain:   cfg.Chain,
		nodeID:  cfg.NodeID,
		moniker: cfg.Moniker,
		log:     cfg.Logger,
		limits:  lim,
		calls:   newSlots(lim.calls, "calls in progress"),
		waiters: newSlots(lim.waiters, "calls waiting for transactions"),
		streams: newSlots(lim.streams, "open streams"),
		life:    life,
	}
	if s.log == nil {
		s.log = slog.New(slog.DiscardHandler)
	}
	restServer, grpcServer := s.newRESTServer(), s.newGRPCServer()
	if cfg.REST != nil {
		group.Go(func() error {
			err := restServer.Serve(netutil.LimitListener(cfg.REST, lim.connections))
			if errors.Is(err, http.ErrServerClosed) {
				return nil
			}
			return fmt.Errorf("serving REST on %s: %w", cfg.REST.Addr(), err)
		})
	}
	if cfg.GRPC != nil {
		group.Go(func() error {
			err := grpcServer.Serve(netutil.LimitListener(cfg.GRPC, lim.connections))
			if err == nil || errors.Is(err, grpc.ErrServerStopped) {
				return nil
			}
			return fmt.Errorf("serving gRPC on %s: %w", cfg.GRPC.Addr(), err)
		})
	}
	<-life.Done()
	s.shutDown(restServer, grpcServer)
	return group.Wait()
}

func (s *service) shutDown(restServer *http.Server, grpcServer *grpc.Server) {
	grace, cancel := context.WithTimeout(context.Background(), s.limits.shutdownGrace)
	defer cancel()
	var both sync.WaitGroup
	both.Go(func() {
		if restServer.Shutdown(grace) != nil {
			_ = restServer.Close() // it only reports on listeners, which Shutdown has closed
		}
	})
	both.Go(func() {
		defer context.AfterFunc(grace, grpcServer.Stop)()
		grpcServer.GracefulStop()
	})
	both.Wait()

	// Closing a connection cancels its calls without waiting for them, and they may be in the chain.
	last, cancel := context.WithTimeout(context.Background(), s.limits.shutdownGrace)
	defer cancel()
	if s.calls.Acquire(last, s.limits.calls) != nil {
		s.log.Warn("some API calls did not end at shutdown")
	}
}

// guard runs one call within the limit on calls, and turns a panic into an error.
func (s *service) guard(name string, call func() error) (err error) {
	if err := s.calls.take(); err != nil {
		return err
	}
	defer s.calls.release()
	defer func() {
		if p := recover(); p != nil {
			s.log.Error("an API call panicked", "call", name, "panic", fmt.Sprint(p), "stack", string(debug.Stack()))
			err = internal.errorf("internal error: see the node's log")
		}
	}()
	return call()
}

// untilShutdown returns a context for a wait or a stream, which must not hold up shutdown.
func (s *service) untilShutdown(parent context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(parent)
	stop := context.AfterFunc(s.life, func() { cancel(errStopping) })
	return ctx, func() {
		stop()
		cancel(nil)
	}
}

// explain replaces a context's bare error by the reason why it ended.
func explain(ctx context.Context, err error) *apiError {
	if ctx.Err() != nil && errors.Is(err, ctx.Err()) {
		err = context.Cause(ctx)
	}
	return classify(err)
}
