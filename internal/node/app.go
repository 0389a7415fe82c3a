package node

import (
	"context"
	"fmt"
	"net"
	"strings"
	"time"

	"github.com/lifefin/lifefin/internal/node/config"
)

const probeTimeout = 2 * time.Second

// awaitApp fails if nothing answers at the app's address in the first moments, which is usually a
// mistake. The chain itself waits for ever, as it should for an app that restarts later.
func (n *Node) awaitApp(ctx context.Context) error {
	if n.cfg.ProxyApp == config.BundledApp || n.cfg.AppTimeout == 0 {
		return nil
	}
	height := n.chain.Status().Height
	select {
	case <-time.After(n.cfg.AppTimeout):
	case <-ctx.Done():
		return nil
	}
	if status := n.chain.Status(); status.AppError == nil || status.Height != height {
		return nil
	}
	// An app that answers, but cannot be used yet, is the chain's to wait for.
	network, address := "tcp", strings.TrimPrefix(n.cfg.ProxyApp, "tcp://")
	if path, ok := strings.CutPrefix(address, "unix://"); ok {
		network, address = "unix", path
	}
	conn, err := (&net.Dialer{Timeout: probeTimeout}).DialContext(ctx, network, address)
	if err == nil {
		return conn.Close()
	}
	if ctx.Err() != nil {
		return nil
	}
	return fmt.Errorf("cannot reach the ABCI app at %s after %v: %w; start the app, or change --proxy_app or --app.connect_timeout",
		n.cfg.ProxyApp, n.cfg.AppTimeout, err)
}
