package node

import (
	"context"
	"crypto/ed25519"
	"log/slog"
	"net/http"
	"net/http/pprof"
	"path/filepath"
	"time"

	cmted25519 "github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/privval"
	"github.com/cometbft/cometbft/types"
	"golang.org/x/net/netutil"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/lifefin/lifefin/internal/node/metrics"
	"github.com/lifefin/lifefin/rpc"
	"github.com/lifefin/lifefin/rpc/jsonrpc"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

// addAPI has the node serve REST and gRPC.
func (n *Node) addAPI(genesis *types.GenesisDoc) {
	c := rpc.Config{
		Chain: n.chain, Peers: n.apiPeers, ValidatorNames: func() map[string]string { return n.validatorNames(genesis) },
		REST: n.rest, GRPC: n.grpc, NodeID: string(n.P2P().ID), Moniker: n.cfg.Moniker, Logger: n.log,
	}
	n.tasks = append(n.tasks, func(ctx context.Context) error { return rpc.Serve(ctx, c) })
}

func (n *Node) apiPeers() *lifefinv1.Peers {
	out, connected := &lifefinv1.Peers{}, n.host.Peers()
	for _, p := range connected {
		peer := &lifefinv1.Peer{
			Id: string(p.Address.ID), Moniker: p.Moniker, Address: p.Address.HostPort,
			Direction: "inbound", Since: timestamppb.New(p.Since), Persistent: p.Persistent,
		}
		if p.Outbound {
			peer.Direction = "outbound"
		}
		out.Connected = append(out.Connected, peer)
	}
	for _, p := range n.host.Missing(connected) {
		peer := &lifefinv1.MissingPeer{Id: string(p.Address.ID), Address: p.Address.HostPort}
		if p.Err != nil {
			peer.Error, peer.ErrorTime = p.Err.Error(), timestamppb.New(p.At)
		}
		out.Missing = append(out.Missing, peer)
	}
	return out
}

// validatorNames takes a moniker only from a peer that has proved to be the validator's.
func (n *Node) validatorNames(genesis *types.GenesisDoc) map[string]string {
	names := map[string]string{}
	for _, p := range n.host.Peers() {
		if p.Validator != nil {
			names[cmted25519.PubKey(p.Validator).Address().String()] = p.Moniker
		}
	}
	for _, v := range genesis.Validators {
		if v.Name != "" {
			names[v.Address.String()] = v.Name
		}
	}
	return names
}

// addJSONRPC has the node serve CometBFT's JSON-RPC, unless it is off.
func (n *Node) addJSONRPC(genesis *types.GenesisDoc, signer *privval.FilePV) (err error) {
	if n.jsonrpc == nil {
		return nil
	}
	c := jsonrpc.Config{
		Listener: n.jsonrpc, Chain: n.chain, Genesis: genesis, Settings: n.cfg.RPC.Settings, Logger: n.log,
		IndexDir: filepath.Join(n.cfg.DataDir(), "lifefin", "events"), Peers: n.jsonrpcPeers,
		Self: jsonrpc.Peer{ID: string(n.P2P().ID), Moniker: n.cfg.Moniker, Address: n.P2P().HostPort},
	}
	if c.TLS, err = n.cfg.LoadTLS(); err != nil {
		return err
	}
	if signer != nil {
		c.PubKey = signer.Key.PubKey
	} else {
		// Clients cannot decode a status without a key, so the node key stands in, with no power.
		key, err := n.cfg.LoadNodeKey()
		if err != nil {
			return err
		}
		c.PubKey = cmted25519.PubKey(key.Public().(ed25519.PublicKey))
	}
	n.tasks = append(n.tasks, func(ctx context.Context) error { return jsonrpc.Serve(ctx, c) })
	return nil
}

func (n *Node) jsonrpcPeers() []jsonrpc.Peer {
	var peers []jsonrpc.Peer
	for _, p := range n.host.Peers() {
		peers = append(peers, jsonrpc.Peer{ID: string(p.Address.ID), Moniker: p.Moniker, Address: p.Address.HostPort, Outbound: p.Outbound, Since: p.Since})
	}
	return peers
}

const maxMonitoringConnections = 64

// addMonitoring has the node serve its profiles and its metrics, which answer at every path as CometBFT's do.
func (n *Node) addMonitoring() {
	profiles := http.NewServeMux()
	profiles.HandleFunc("/debug/pprof/", pprof.Index)
	profiles.HandleFunc("/debug/pprof/profile", pprof.Profile)
	profiles.HandleFunc("/debug/pprof/symbol", pprof.Symbol)
	profiles.HandleFunc("/debug/pprof/trace", pprof.Trace)
	n.addMonitor("profiles", "/debug/pprof/", "rpc.pprof_laddr", n.cfg.RPC.Profiles, profiles)

	if settings := n.cfg.Instrumentation; settings.Prometheus {
		n.addMonitor("metrics", "/metrics", "instrumentation.prometheus_listen_addr", settings.Address, metrics.Handler(metrics.Config{
			Chain: n.chain, Network: n.host, Namespace: settings.Namespace, MaxScrapes: settings.MaxScrapes,
			MempoolTxs: n.cfg.Mempool.Size, MempoolBytes: n.cfg.Mempool.MaxTxsBytes, Logger: n.log,
		}))
	}
}

// addMonitor only warns of a port that it cannot have, as CometBFT does: every home that it or the Cosmos SDK
// writes names the same ones. Nor does the server's failure stop the node.
func (n *Node) addMonitor(what, path, setting, hostPort string, handler http.Handler) {
	listener, err := n.listen(setting, hostPort)
	if err != nil {
		n.log.Warn(what+" are not served", "err", err)
	}
	if listener == nil {
		return
	}
	server := &http.Server{
		Handler: handler, ReadTimeout: 10 * time.Second, WriteTimeout: time.Minute, IdleTimeout: time.Minute, MaxHeaderBytes: 16 << 10,
		ErrorLog: slog.NewLogLogger(n.log.Handler(), slog.LevelDebug),
	}
	n.tasks = append(n.tasks, func(ctx context.Context) error {
		defer context.AfterFunc(ctx, func() { _ = server.Close() })()
		n.log.Info("serving "+what, "url", "http://"+address(listener)+path)
		if err := server.Serve(netutil.LimitListener(listener, maxMonitoringConnections)); ctx.Err() == nil {
			n.log.Warn(what+" are no longer served", "err", err)
		}
		return nil
	})
}
