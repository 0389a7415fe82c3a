package doctor

import (
	"context"
	"io"
	"log/slog"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/internal/node"
)

func TestABusySocketAppGetsNoGRPCGreeting(t *testing.T) {
	cfg := newHomes(t, 1)[0]
	cfg.ProxyApp, cfg.Transport = socketAddress(t), "socket"
	path := strings.TrimPrefix(cfg.ProxyApp, "unix://")
	app, err := net.Listen("unix", path)
	require.NoError(t, err)
	defer func() { require.NoError(t, app.Close()) }()

	findings := Examine(t.Context(), cfg, Options{Timeout: time.Second}).Findings
	require.True(t, slices.ContainsFunc(findings, func(f Finding) bool { return strings.Contains(f.Message, errBusy.Error()) }), findings)

	// The connections have waited in order, and this one marks their end.
	last, err := net.Dial("unix", path)
	require.NoError(t, err)
	_, err = io.WriteString(last, "end")
	require.NoError(t, err)
	require.NoError(t, last.Close())
	for got := []byte(nil); string(got) != "end"; {
		conn, err := app.Accept()
		require.NoError(t, err)
		got, err = io.ReadAll(conn)
		require.NoError(t, err)
		require.NoError(t, conn.Close())
		require.NotContains(t, string(got), "PRI * HTTP/2.0")
	}
}

func TestLookingAtTheLockFailsNoStart(t *testing.T) {
	cfg := newHomes(t, 1)[0]
	for range 30 {
		looking, stop := context.WithCancel(t.Context())
		go func() {
			// As often as a few dozen doctors would, at once.
			for i := 0; i < 200 && looking.Err() == nil; i++ {
				inUse(cfg.Home)
			}
		}()
		n, err := node.Open(cfg, node.Options{Logger: slog.New(slog.DiscardHandler)})
		stop()
		require.NoError(t, err)
		require.NoError(t, n.Close())
	}
}
