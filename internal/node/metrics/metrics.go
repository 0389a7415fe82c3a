// Package metrics serves a node's Prometheus metrics. It reads the node at each scrape, so it costs nothing
// in between. docs/monitoring.md lists the metrics.
package metrics

import (
	"log/slog"
	"net/http"
	"runtime"
	"time"

	"github.com/cometbft/cometbft/types"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/internal/base/p2p"
	"github.com/lifefin/lifefin/internal/base/tally"
	"github.com/lifefin/lifefin/internal/base/version"
)

const scrapeTimeout = 10 * time.Second

// Chain is what is read of an [abci.Chain].
type Chain interface {
	Status() abci.Status
	ConsensusStatus() abci.ConsensusStatus
	Tally(into *tally.Chain)
	Ready() error
	Validators(height int64) (*types.ValidatorSet, error)
}

// Network is what is read of a [p2p.Host].
type Network interface {
	Peers() []p2p.PeerInfo
	Traffic() (received, sent int64)
}

// Config describes one node's metrics.
type Config struct {
	Chain   Chain
	Network Network
	// Namespace begins the names of the metrics that CometBFT has too.
	Namespace string
	// MempoolTxs and MempoolBytes are the pool's limits.
	MempoolTxs   int
	MempoolBytes int64
	// MaxScrapes limits those that run at once, unless it is 0.
	MaxScrapes int
	Logger     *slog.Logger
}

// Handler serves the metrics from a registry of its own, so that nodes can share a process.
func Handler(config Config) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{config}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{
		MaxRequestsInFlight: config.MaxScrapes, Timeout: scrapeTimeout,
		ErrorLog: slog.NewLogLogger(config.Logger.Handler(), slog.LevelDebug),
	})
}

type collector struct{ Config }

// Describe names nothing, so that each metric is written in one place only, where it is collected.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	status, dag := c.Chain.Status(), c.Chain.ConsensusStatus()
	var counts tally.Chain
	c.Chain.Tally(&counts)
	comet := emitter{out, c.Namespace, status.ChainID}
	c.cometBlocks(comet, status, &counts.Blocks)
	c.cometValidators(comet, status, &counts.Blocks)
	c.cometRest(comet, status, &counts)

	own := emitter{out, "lifefin", status.ChainID}
	own.gauge("build_info", "Always 1; the labels name the build.", 1,
		label{"version", version.String()}, label{"commit", version.Commit()},
		label{"go_version", runtime.Version()}, label{"protocol", string(dag.Protocol)})
	c.health(own, status)
	c.transactions(own, &counts)
	fallbacks(own, &counts)
	if dag.Running {
		engine(own, dag)
	}
}

// emitter writes metrics under one namespace, each with the chain's id.
type emitter struct {
	out                chan<- prometheus.Metric
	namespace, chainID string
}

type label struct{ name, value string }

func (e emitter) desc(name, help string, labels []label) *prometheus.Desc {
	all := prometheus.Labels{"chain_id": e.chainID}
	for _, l := range labels {
		all[l.name] = l.value
	}
	return prometheus.NewDesc(prometheus.BuildFQName(e.namespace, "", name), help, nil, all)
}

func (e emitter) value(kind prometheus.ValueType, name, help string, value float64, labels []label) {
	desc := e.desc(name, help, labels)
	metric, err := prometheus.NewConstMetric(desc, kind, value)
	e.send(desc, metric, err)
}

func (e emitter) gauge(name, help string, value int64, labels ...label) {
	e.value(prometheus.GaugeValue, name, help, float64(value), labels)
}

func (e emitter) counter(name, help string, value uint64, labels ...label) {
	e.value(prometheus.CounterValue, name, help, float64(value), labels)
}

func (e emitter) flag(name, help string, set bool, labels ...label) {
	var value int64
	if set {
		value = 1
	}
	e.gauge(name, help, value, labels...)
}

func (e emitter) histogram(name, help string, h *tally.Histogram, labels ...label) {
	desc := e.desc(name, help, labels)
	metric, err := prometheus.NewConstHistogram(desc, h.Count, h.Sum, h.Buckets())
	e.send(desc, metric, err)
}

// send fails the scrape, and not the node, for a label that is no valid text.
func (e emitter) send(desc *prometheus.Desc, metric prometheus.Metric, err error) {
	if err != nil {
		metric = prometheus.NewInvalidMetric(desc, err)
	}
	e.out <- metric
}
