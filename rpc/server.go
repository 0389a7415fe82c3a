// Package rpc serves a node's API over gRPC and REST. Package lifefinv1 holds the messages and the
// gRPC client, and docs/api.md is the reference.
package rpc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"runtime/debug"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"
	"google.golang.org/grpc"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/internal/base/dagview"
	"github.com/lifefin/lifefin/internal/base/rules"
	"github.com/lifefin/lifefin/mempool"
	"github.com/lifefin/lifefin/rpc/internal/guard"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

// Config describes the API of one node.
type Config struct {
	Chain *abci.Chain
	// REST and GRPC are opened by the caller, and closed by [Serve]. Nil turns one off.
	REST, GRPC net.Listener
	// NodeID and Moniker appear in the node's status.
	NodeID, Moniker string
	// Peers, which may be nil, lists the node's peers. The API may change what it returns.
	Peers func() *lifefinv1.Peers
	// ValidatorNames, which may be nil, returns the names that are known, by the upper-case hex of the address.
	ValidatorNames func() map[string]string
	// Logger may be nil.
	Logger *slog.Logger
}

// Serve answers clients until ctx ends, when it returns nil, or until a listener fails. Streams and
// waits then end at once, and other calls get three seconds. Close the chain after Serve returns.
func Serve(ctx context.Context, cfg Config) error {
	return serve(ctx, cfg.Chain, cfg, defaultLimits())
}

// chain is what the API needs of an [abci.Chain], which documents the methods and their errors.
type chain interface {
	Submit(ctx context.Context, txs ...[]byte) ([]abci.Admission, error)
	Tx(hash mempool.Hash) (mempool.Fate, error)
	WaitTx(ctx context.Context, hash mempool.Hash) (mempool.Fate, error)
	Query(ctx context.Context, query *abcitypes.RequestQuery) (*abcitypes.ResponseQuery, error)
	Block(ctx context.Context, height int64) (*abci.Block, error)
	WaitHeight(ctx context.Context, height int64) error
	Validators(height int64) (*types.ValidatorSet, error)
	Barrier(ctx context.Context) error
	Ready() error
	Status() abci.Status
	ConsensusStatus() abci.ConsensusStatus
	Rules() rules.Report
	Inspect(ctx context.Context, request dagview.Request) (dagview.Epoch, error)
	Meta(height int64) (*types.BlockMeta, error)
}

// service implements the API once, for both transports.
type service struct {
	lifefinv1.UnimplementedNodeServiceServer

	Config
	chain  chain
	limits limits

	calls, waiters, streams slots
	inFlight                *guard.Budget
	dagPacer, listPacer     pacer
	// summaries goes by height modulo its size, and belongs to the call that has listPacer's turn.
	summaries [keptSummaries]*lifefinv1.BlockSummary
	// life ends when shutdown begins.
	life context.Context
}

func newService(life context.Context, c chain, cfg Config, lim limits) *service {
	cfg.Logger = cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))
	return &service{
		Config:    cfg,
		chain:     c,
		limits:    lim,
		calls:     newSlots(lim.calls, "calls in progress"),
		waiters:   newSlots(lim.waiters, "calls waiting for blocks"),
		streams:   newSlots(lim.streams, "open streams"),
		inFlight:  guard.NewBudget(lim.requestBytes),
		dagPacer:  newPacer("calls waiting to see the DAG"),
		listPacer: newPacer("calls waiting to list blocks"),
		life:      life,
	}
}

// serve takes the chain apart from cfg, so that tests can stand in for it.
func serve(ctx context.Context, c chain, cfg Config, lim limits) error {
	life, stop := context.WithCancel(ctx)
	defer stop()
	s := newService(life, c, cfg, lim)
	restServer, grpcServer := s.newRESTServer(), s.newGRPCServer()
	crowded := busy.errorf("this node already has %d connections on this port, its limit: try again later", lim.connections)
	failed := make(chan error, 2)
	if cfg.REST != nil {
		defer cfg.REST.Close() //nolint:errcheck // shutdown has closed it, unless it overtook the goroutine
		l := guard.Listen(cfg.REST, lim.connections, nil, guard.HTTPRefusal(crowded.http, crowded.json()))
		go func() { failed <- fmt.Errorf("serving REST on %s: %w", l.Addr(), restServer.Serve(l)) }()
	}
	if cfg.GRPC != nil {
		defer cfg.GRPC.Close() //nolint:errcheck // likewise
		l := meteredListener{guard.Listen(cfg.GRPC, lim.connections, nil, grpcRefusal(crowded)), guard.NewBudget(lim.arrivingBytes)}
		go func() { failed <- fmt.Errorf("serving gRPC on %s: %w", l.Addr(), grpcServer.Serve(l)) }()
	}
	var err error
	select {
	case <-ctx.Done():
	case err = <-failed:
	}
	stop()
	s.shutDown(restServer, grpcServer)
	return err
}

func (s *service) shutDown(restServer *http.Server, grpcServer *grpc.Server) {
	grace, cancel := context.WithTimeout(context.Background(), s.limits.shutdownGrace)
	defer cancel()
	stopped := make(chan struct{})
	go func() {
		grpcServer.GracefulStop()
		close(stopped)
	}()
	if restServer.Shutdown(grace) != nil {
		_ = restServer.Close() // it only reports on listeners, which Shutdown has closed
	}
	select {
	case <-stopped:
	case <-grace.Done():
		go grpcServer.Stop() // it can wait behind GracefulStop, and so for a call that is stuck in the app
	}

	// Closing a connection cancels its calls without waiting for them, and they may be in the chain.
	last, cancel := context.WithTimeout(context.Background(), s.limits.shutdownGrace)
	defer cancel()
	if s.calls.Acquire(last, s.limits.calls) != nil {
		s.Logger.Warn("some API calls did not end at shutdown")
	}
}

// counted runs one call within the limit on calls, and turns a panic into an error.
func (s *service) counted(name string, call func() error) error {
	if err := s.calls.take(); err != nil {
		return err
	}
	defer s.calls.release()
	return s.recovering(name, call)
}

func (s *service) recovering(name string, call func() error) (err error) {
	defer func() {
		if p := recover(); p != nil {
			s.Logger.Error("an API call panicked", "call", name, "panic", fmt.Sprint(p), "stack", string(debug.Stack()))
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
