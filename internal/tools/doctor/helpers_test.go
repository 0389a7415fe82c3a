package doctor

import (
	"context"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/spf13/pflag"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/internal/node"
	"github.com/lifefin/lifefin/internal/node/config"
)

const (
	anyPort  = "127.0.0.1:0"
	patience = time.Minute
)

// newHomes writes a chain's homes, which use no default address and list no peers.
func newHomes(t *testing.T, n int) []*config.Config {
	base := config.DefaultTestnet()
	base.P2P, base.REST, base.GRPC, base.RPC.Address = anyPort, anyPort, "", anyPort
	base.Blocks.EmptyBlockInterval, base.Tuning.Heartbeat, base.Tuning.LeaderTimeout = 100*time.Millisecond, 50*time.Millisecond, 100*time.Millisecond
	homes, err := base.WriteTestnet(t.TempDir(), n, "clinic")
	require.NoError(t, err)
	return homes
}

func reload(t *testing.T, cfg *config.Config) *config.Config {
	cfg, err := config.Load(cfg.Home, nil, new(pflag.FlagSet))
	require.NoError(t, err)
	return cfg
}

type running struct {
	*node.Node
	// cfg has the REST address that the node got.
	cfg  *config.Config
	stop func()
}

func start(t *testing.T, cfg *config.Config) running {
	n, err := node.Open(cfg, node.Options{Logger: slog.New(slog.DiscardHandler)})
	require.NoError(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan error)
	go func() { done <- n.Run(ctx) }()
	stop := sync.OnceFunc(func() {
		cancel()
		require.NoError(t, <-done)
		require.NoError(t, n.Close())
	})
	t.Cleanup(stop)
	actual := *cfg
	actual.REST = n.REST()
	return running{n, &actual, stop}
}

func (r running) awaitReady(t *testing.T) {
	require.Eventually(t, func() bool { return r.Chain().Ready() == nil }, patience, 10*time.Millisecond)
}

// usedHome is the home of a stopped validator that has made some blocks.
func usedHome(t *testing.T) *config.Config {
	cfg := newHomes(t, 1)[0]
	n := start(t, cfg)
	n.awaitReady(t)
	n.stop()
	return cfg
}

func examine(t *testing.T, cfg *config.Config) Report {
	return Examine(t.Context(), cfg, Options{Timeout: patience})
}

// finds requires a finding whose message or advice holds each text.
func finds(t require.TestingT, r Report, level Level, check string, texts ...string) {
	found := false
	for _, f := range r.Findings {
		require.Equal(t, f.Level == OK, f.Mend == "", "%+v", f)
		matches := f.Level == level && f.Check == check
		for _, text := range texts {
			matches = matches && strings.Contains(f.Message+" "+f.Mend, text)
		}
		found = found || matches
	}
	require.True(t, found, "no %s of %s with %q in %+v", level, check, texts, r.Findings)
}

// awaitReport examines a running node until its state has settled into what check requires.
func awaitReport(t *testing.T, cfg *config.Config, check func(require.TestingT, Report)) {
	t.Helper()
	require.EventuallyWithT(t, func(c *assert.CollectT) { check(c, examine(t, cfg)) }, patience, 100*time.Millisecond)
}

func edit(t *testing.T, cfg *config.Config, file string, change func(string) string) {
	path := filepath.Join(cfg.Home, file)
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	require.NotEqual(t, string(text), change(string(text)))
	require.NoError(t, os.WriteFile(path, []byte(change(string(text))), 0o600))
}

func replacing(from, to string) func(string) string {
	return func(text string) string { return strings.Replace(text, from, to, 1) }
}

// fingerprint describes everything under a directory.
func fingerprint(t *testing.T, dir string) (lines []string) {
	require.NoError(t, filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		if err == nil {
			lines = append(lines, fmt.Sprint(path, info.Mode(), info.Size(), info.ModTime().UnixNano()))
		}
		return err
	}))
	return lines
}
