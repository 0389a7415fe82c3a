package jsonrpc

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"runtime/debug"
	"strconv"
	"sync"
	"time"

	cmtlog "github.com/cometbft/cometbft/libs/log"
	rpcserver "github.com/cometbft/cometbft/rpc/jsonrpc/server"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/rs/cors"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/rpc/internal/guard"
	"github.com/lifefin/lifefin/rpc/internal/index"
)

var (
	errStopping = errors.New("the node is stopping")
	errTimeout  = fmt.Errorf("the call took longer than %v", callTimeout)
	errPanic    = errors.New("the request could not be handled: see the node's log")
)

type server struct {
	Config
	limits limits
	index  *index.Index
	routes map[string]route
	// byURL is CometBFT's own handler for calls by URL, and for the page that lists them.
	byURL       *http.ServeMux
	blocks      blockCache
	genesisJSON func() (genesisText, error)
	inFlight    *guard.Budget
	searches    *semaphore.Weighted
	subscribers *semaphore.Weighted
	// serving is read-locked by each request, so that shutdown can wait for them, WebSockets included.
	serving sync.RWMutex
}

// Serve answers clients and keeps the index until ctx ends, when it returns nil, or until the listener
// or the disk fails. Close the chain after Serve returns.
func Serve(ctx context.Context, cfg Config) error { return serve(ctx, cfg, defaultLimits()) }

func serve(ctx context.Context, cfg Config, lim limits) error {
	if cfg.Chain == nil || cfg.Genesis == nil || cfg.Listener == nil || cfg.IndexDir == "" {
		return errors.New("the JSON-RPC needs a chain, its genesis, a listener and a directory for the index")
	}
	defer cfg.Listener.Close() //nolint:errcheck // it is usually closed already
	s := newServer(cfg, lim)
	var err error
	if s.index, err = index.Open(cfg.IndexDir, cfg.Chain, s.indexing(), s.Logger); err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return s.index.Run(ctx) })
	group.Go(func() error { return s.listen(ctx) })
	return errors.Join(group.Wait(), s.index.Close())
}

func newServer(cfg Config, lim limits) *server {
	cfg.Logger = cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))
	if cfg.Peers == nil {
		cfg.Peers = func() []Peer { return nil }
	}
	cfg.Settings.MaxOpenConnections = cmp.Or(cfg.Settings.MaxOpenConnections, mostConnections)
	cfg.Settings.MaxRequestBatchSize = cmp.Or(cfg.Settings.MaxRequestBatchSize, mostBatchSize)
	s := &server{
		Config:      cfg,
		limits:      lim,
		byURL:       http.NewServeMux(),
		blocks:      blockCache{chain: cfg.Chain},
		inFlight:    guard.NewBudget(max(lim.requestBytes, 2*cfg.Settings.MaxBodyBytes)),
		searches:    semaphore.NewWeighted(maxSearches),
		subscribers: semaphore.NewWeighted(int64(cfg.Settings.MaxSubscriptionClients)),
	}
	s.genesisJSON = sync.OnceValues(s.encodeGenesis)
	s.routes = s.newRoutes()
	funcs := make(map[string]*rpcserver.RPCFunc)
	for name, r := range s.routes {
		funcs[name] = r.byURL
	}
	rpcserver.RegisterRPCFuncs(s.byURL, funcs, cmtlog.NewNopLogger())
	return s
}

func (s *server) indexing() bool { return s.Settings.Indexer != "null" }

func (s *server) listen(ctx context.Context) error {
	life, stop := context.WithCancelCause(context.Background())
	defer stop(errStopping)
	var handler http.Handler = s
	if set := s.Settings; len(set.CORSAllowedOrigins) > 0 {
		handler = cors.New(cors.Options{
			AllowedOrigins: set.CORSAllowedOrigins, AllowedMethods: set.CORSAllowedMethods, AllowedHeaders: set.CORSAllowedHeaders,
		}).Handler(s)
	}
	web := &http.Server{
		Handler:        handler,
		BaseContext:    func(net.Listener) context.Context { return life },
		ReadTimeout:    s.limits.read,
		WriteTimeout:   writeTimeout,
		IdleTimeout:    idleTimeout,
		MaxHeaderBytes: s.Settings.MaxHeaderBytes,
		ErrorLog:       slog.NewLogLogger(s.Logger.Handler(), slog.LevelDebug),
	}
	most := s.Settings.MaxOpenConnections
	refusal, err := json.Marshal(rpctypes.RPCServerError(nil, fmt.Errorf("too many connections (rpc.max_open_connections is %d): try again later", most)))
	if err != nil {
		return err
	}
	listener := guard.Listen(s.Listener, most, s.TLS, guard.HTTPRefusal(http.StatusServiceUnavailable, refusal))
	failed := make(chan error, 1)
	go func() { failed <- web.Serve(listener) }()
	select {
	case <-ctx.Done():
	case err = <-failed:
		err = fmt.Errorf("serving JSON-RPC on %s: %w", listener.Addr(), err)
	}
	stop(errStopping)
	grace, cancel := context.WithTimeout(context.Background(), shutdownGrace)
	defer cancel()
	if web.Shutdown(grace) != nil {
		_ = web.Close() // it only reports on listeners, which Shutdown has closed
	}
	s.serving.Lock() // for good: the chain and the index are closed next
	return err
}

func (s *server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if !s.serving.TryRLock() {
		http.Error(w, errStopping.Error(), http.StatusServiceUnavailable)
		return
	}
	defer s.serving.RUnlock()
	if r.URL.Path == "/websocket" {
		s.serveWebSocket(w, r)
		return
	}
	w.Header().Set("X-Server-Time", strconv.FormatInt(time.Now().Unix(), 10))
	w = guard.DeadlineWriter{ResponseWriter: w, Timeout: writeTimeout}
	err := s.recovering(func() error {
		s.serveRequest(w, r)
		return nil
	})
	if err != nil {
		_ = rpcserver.WriteRPCResponseHTTPError(w, http.StatusInternalServerError, rpctypes.RPCInternalError(rpctypes.JSONRPCIntID(-1), err))
	}
}

// recovering turns a panic into an error. CometBFT's decoders and checks do not expect every input.
func (s *server) recovering(call func() error) (err error) {
	defer func() {
		if p := recover(); p != nil {
			s.Logger.Error("a JSON-RPC call panicked", "panic", fmt.Sprint(p), "stack", string(debug.Stack()))
			err = errPanic
		}
	}()
	return call()
}

// bounded makes a call that may wait, until the client leaves or callTimeout has passed.
func bounded[T any](call *rpctypes.Context, do func(context.Context) (T, error)) (T, error) {
	ctx, cancel := context.WithTimeoutCause(call.Context(), callTimeout, errTimeout)
	defer cancel()
	result, err := do(ctx)
	return result, explain(ctx, err)
}

// explain replaces a context's bare error by the reason why it ended.
func explain(ctx context.Context, err error) error {
	switch {
	case errors.Is(err, abci.ErrStopped):
		return errStopping
	case ctx.Err() != nil && errors.Is(err, ctx.Err()):
		return context.Cause(ctx)
	}
	return err
}
