package node

import (
	"context"
	"fmt"
	"path/filepath"
	"time"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/app-example/kvstore"
	"github.com/lifefin/lifefin/internal/base/watch"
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
	if watch.Sleep(ctx, n.cfg.AppTimeout) != nil {
		return nil
	}
	if status := n.chain.Status(); status.AppError == nil || status.Height != height {
		return nil
	}
	// An app that answers, but cannot be used yet, is the chain's to wait for.
	probe, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	conn, err := n.cfg.DialApp(probe)
	if err == nil {
		return conn.Close()
	}
	if ctx.Err() != nil {
		return nil
	}
	return fmt.Errorf("cannot reach the ABCI app at %s after %v: %w; start the app, or change --proxy_app or --app.connect_timeout",
		n.cfg.ProxyApp, n.cfg.AppTimeout, err)
}

func (n *Node) openApp() (abci.App, error) {
	if n.cfg.ProxyApp != config.BundledApp {
		return abci.App{Address: n.cfg.ProxyApp, Transport: n.cfg.Transport}, nil
	}
	app, err := kvstore.Open(bundledAppDir(n.cfg), n.cfg.KVStore)
	if err != nil {
		return abci.App{}, err
	}
	n.opened = append(n.opened, app)
	return abci.App{Local: app}, nil
}

func bundledAppDir(cfg *config.Config) string { return filepath.Join(cfg.DataDir(), "lifefin-kvstore") }
