package metrics

import (
	"reflect"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/cometbft/cometbft/blocksync"
	"github.com/cometbft/cometbft/consensus"
	"github.com/cometbft/cometbft/mempool"
	"github.com/cometbft/cometbft/p2p"
	"github.com/cometbft/cometbft/proxy"
	"github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/statesync"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/stretchr/testify/require"
)

// useCometMetrics gives CometBFT's own metrics a series each, in the default registry.
var useCometMetrics = sync.OnceFunc(func() {
	const namespace, key, id = "cometbft", "chain_id", "c"
	core, app := consensus.PrometheusMetrics(namespace, key, id), proxy.PrometheusMetrics(namespace, key, id)
	core.ValidatorPower.With("validator_address", "A").Set(0)
	core.ValidatorMissedBlocks.With("validator_address", "A").Set(0)
	core.ValidatorLastSignedHeight.With("validator_address", "A").Set(0)
	app.MethodTimingSeconds.With("method", "commit", "type", "sync").Observe(0)
	for _, metrics := range []any{
		core, mempool.PrometheusMetrics(namespace, key, id), p2p.PrometheusMetrics(namespace, key, id), state.PrometheusMetrics(namespace, key, id),
		blocksync.PrometheusMetrics(namespace, key, id), statesync.PrometheusMetrics(namespace, key, id),
	} {
		for _, field := range reflect.ValueOf(metrics).Elem().Fields() {
			if field.CanInterface() {
				useUnlabelled(field.Interface())
			}
		}
	}
})

func useUnlabelled(metric any) {
	defer func() { _ = recover() }() // it wants more labels
	switch m := metric.(type) {
	case interface{ Add(float64) }:
		m.Add(0)
	case interface{ Observe(float64) }:
		m.Observe(0)
	}
}

func TestNamesTypesLabelsAndBucketsAreCometBFTs(t *testing.T) {
	useCometMetrics()
	shapes := func(text string) (lines []string) {
		text = regexp.MustCompile(`(validator_address|method)="\w+"`).ReplaceAllString(text, "$1")
		for line := range strings.Lines(text) {
			if strings.HasPrefix(line, "cometbft_") {
				lines = append(lines, line[:strings.LastIndex(line, " ")])
			} else if strings.HasPrefix(line, "# TYPE cometbft_") {
				lines = append(lines, line)
			}
		}
		return lines
	}
	ours := shapes(scrape(t, newValidator().handler("cometbft")))
	require.NotEmpty(t, ours)
	require.Subset(t, shapes(scrape(t, promhttp.Handler())), ours)
}
