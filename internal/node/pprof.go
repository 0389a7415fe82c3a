package node

import (
	"context"
	"log/slog"
	"net/http"
	"net/http/pprof"
	"time"

	"golang.org/x/net/netutil"
)

const maxProfileConnections = 16

// serveProfiles serves Go's profiles on rpc.pprof_laddr until ctx ends. As in CometBFT, a failure does not
// stop the node: every home that the Cosmos SDK writes names the same port.
func (n *Node) serveProfiles(ctx context.Context) {
	listener, err := n.listen("rpc.pprof_laddr", n.cfg.RPC.Profiles)
	if err != nil {
		n.log.Warn("profiles are not served", "err", err)
	}
	if listener == nil {
		return
	}
	routes := http.NewServeMux()
	routes.HandleFunc("/debug/pprof/", pprof.Index)
	routes.HandleFunc("/debug/pprof/profile", pprof.Profile)
	routes.HandleFunc("/debug/pprof/symbol", pprof.Symbol)
	routes.HandleFunc("/debug/pprof/trace", pprof.Trace)
	server := &http.Server{
		Handler: routes, ReadTimeout: 10 * time.Second, WriteTimeout: time.Minute, IdleTimeout: time.Minute,
		ErrorLog: slog.NewLogLogger(n.log.Handler(), slog.LevelDebug),
	}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	n.log.Info("serving profiles", "url", "http://"+address(listener)+"/debug/pprof/")
	if err := server.Serve(netutil.LimitListener(listener, maxProfileConnections)); ctx.Err() == nil {
		n.log.Warn("profiles are no longer served", "err", err)
	}
}
