package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

// awaitMetrics waits for a scrape in which each pattern matches a whole line.
func awaitMetrics(t *testing.T, address string, patterns ...string) {
	t.Helper()
	await(t, func() error {
		code, body := fetch(t, "http://"+address+"/metrics")
		require.Equal(t, http.StatusOK, code, string(body))
		for _, pattern := range patterns {
			if !regexp.MustCompile("(?m)^" + pattern + "$").Match(body) {
				return fmt.Errorf("no metric matches %s", pattern)
			}
		}
		return nil
	})
}

func TestMetricsAndTheLogShowALostApp(t *testing.T) {
	address := freeAddress(t)
	flags := []string{"--instrumentation.prometheus", "--instrumentation.prometheus_listen_addr", address, "--blocks.empty_block_interval", "100ms"}
	n, second := newSolo(t, flags...), newSolo(t, flags...)
	n.appAddress = freeAddress(t)
	n.startKVStore()
	n.start("--log_format", "json").awaitOutput("serving metrics")
	n.awaitReady()
	n.commit("a=1")
	awaitMetrics(t, address, `lifefin_ready\S+ 1`, `cometbft_consensus_total_txs\S+ 1`, `lifefin_tx_latency_seconds_count\S+ 1`,
		`cometbft_consensus_validator_last_signed_height\S+ [1-9]\d*`, `go_goroutines \d+`)

	n.app.kill()
	awaitMetrics(t, address, `lifefin_app_connected\S+ 0`, `lifefin_not_ready\{cause="app_down"\S+ 1`)
	second.start().awaitOutput("metrics are not served")
	second.awaitReady()
	n.sidecar.awaitOutput(`"msg":"blocks have stopped","cause":"app_down"`)
	n.startKVStore()
	n.sidecar.awaitOutput("blocks have resumed")
	n.sidecar.stop(syscall.SIGTERM)
	for line := range strings.Lines(n.sidecar.output()) {
		require.True(t, json.Valid([]byte(line)), line)
	}
}

// The stock app stays up and cannot finalize a block twice, so a stop that left one in flight would show.
func TestSIGTERMUnderLoadLosesNothing(t *testing.T) {
	const lanes, stops = 8, 3
	n := newSolo(t, "--blocks.dedup_window", "1", "--mempool.cache_size", "0")
	n.appAddress = freeAddress(t)
	n.startStockApp()
	n.start()
	ctx, cancel := context.WithCancel(t.Context())
	var group sync.WaitGroup
	defer group.Wait()
	defer cancel()
	senders := make([]sender, lanes)
	for lane := range senders {
		group.Go(func() { senders[lane].run(ctx, lane, n) })
	}
	for stop := range stops {
		senders[stop].awaitMore(t, 20)
		// A client that is following blocks must not hold the node up.
		request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+n.rest+"/v1/blocks:stream", nil)
		require.NoError(t, err)
		stream, err := httpClient.Do(request)
		require.NoError(t, err)
		require.Equal(t, http.StatusOK, stream.StatusCode)
		n.sidecar.stop(syscall.SIGTERM)
		require.NoError(t, stream.Body.Close())
		require.NotRegexp(t, `level=(WARN|ERROR)`, n.sidecar.output(), "no grace period may run out")
		require.Contains(t, n.sidecar.output(), "msg=stopped")
		n.start()
	}
	senders[0].awaitMore(t, 1)
	cancel()
	group.Wait()

	c := &cluster{t: t, nodes: []*node{n}}
	for lane := range senders {
		accepted := senders[lane].accepted
		c.sent = append(c.sent, accepted...)
		c.height = max(c.height, n.awaitCommitted(accepted[len(accepted)-1]))
	}
	c.requireAgreement()
}
