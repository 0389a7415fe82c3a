package node

import (
	"context"
	"log/slog"
	"net"
	"net/http"
	"net/http/pprof"
	"time"

	"golang.org/x/net/netutil"

	"github.com/lifefin/lifefin/internal/node/metrics"
)

const maxMonitoringConnections = 64

// listenForMonitoring only warns of a port that it cannot have, as CometBFT does: every home that it or the
// Cosmos SDK writes names the same ones.
func (n *Node) listenForMonitoring() {
	var err error
	if n.profiles, err = n.listen("rpc.pprof_laddr", n.cfg.RPC.Profiles); err != nil {
		n.log.Warn("profiles are not served", "err", err)
	}
	if !n.cfg.Instrumentation.Prometheus {
		return
	}
	if n.metrics, err = n.listen("instrumentation.prometheus_listen_addr", n.cfg.Instrumentation.Address); err != nil {
		n.log.Warn("metrics are not served", "err", err)
	}
}

func (n *Node) serveProfiles(ctx context.Context) {
	if n.profiles == nil {
		return
	}
	routes := http.NewServeMux()
	routes.HandleFunc("/debug/pprof/", pprof.Index)
	routes.HandleFunc("/debug/pprof/profile", pprof.Profile)
	routes.HandleFunc("/debug/pprof/symbol", pprof.Symbol)
	routes.HandleFunc("/debug/pprof/trace", pprof.Trace)
	n.serve(ctx, "profiles", "/debug/pprof/", n.profiles, routes)
}

// serveMetrics answers at every path, as CometBFT does.
func (n *Node) serveMetrics(ctx context.Context) {
	if n.metrics == nil {
		return
	}
	settings := n.cfg.Instrumentation
	n.serve(ctx, "metrics", "/metrics", n.metrics, metrics.Handler(metrics.Config{
		Chain: n.chain, Network: n.host, Namespace: settings.Namespace, MaxScrapes: settings.MaxScrapes,
		MempoolTxs: n.cfg.Mempool.Size, MempoolBytes: n.cfg.Mempool.MaxTxsBytes, Logger: n.log,
	}))
}

// serve runs until ctx ends. Its failure does not stop the node.
func (n *Node) serve(ctx context.Context, what, path string, listener net.Listener, handler http.Handler) {
	server := &http.Server{
		Handler: handler, ReadTimeout: 10 * time.Second, WriteTimeout: time.Minute, IdleTimeout: time.Minute, MaxHeaderBytes: 16 << 10,
		ErrorLog: slog.NewLogLogger(n.log.Handler(), slog.LevelDebug),
	}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	n.log.Info("serving "+what, "url", "http://"+address(listener)+path)
	if err := server.Serve(netutil.LimitListener(listener, maxMonitoringConnections)); ctx.Err() == nil {
		n.log.Warn(what+" are no longer served", "err", err)
	}
}
