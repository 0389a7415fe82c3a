package bench

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/lifefin/lifefin/internal/tools/bench/cluster"
	"github.com/lifefin/lifefin/internal/tools/plot"
)

const (
	// soakSamples are taken of each node, evenly over the load.
	soakSamples = 120
	// minSampleInterval keeps a short soak from doing little but collect garbage.
	minSampleInterval = 250 * time.Millisecond
	// A gauge is flat if it grows by no more than this share, and its slack.
	flatShare = 0.1
	// soakEpochs must end during a soak, as that is when the most is opened and closed.
	soakEpochs = 3
)

// Sample is one node at one time. Sizes are in millions of bytes, and the heap is what a collection leaves.
type Sample struct {
	Seconds    float64 `json:"seconds"`
	RSS        float64 `json:"rss_mb"`
	Heap       float64 `json:"heap_mb"`
	Goroutines float64 `json:"goroutines"`
	Files      float64 `json:"files"`
}

type gauge struct {
	name string
	of   func(Sample) float64
	// slack allows for what comes and goes: buffers, requests in flight, a compaction's files.
	slack float64
}

var gauges = []gauge{
	{"resident memory, MB", func(s Sample) float64 { return s.RSS }, 32},
	{"heap, MB", func(s Sample) float64 { return s.Heap }, 8},
	{"goroutines", func(s Sample) float64 { return s.Goroutines }, 8},
	{"open files", func(s Sample) float64 { return s.Files }, 6},
}

// Trend holds a gauge's medians in the first and the last third of the time after the warm-up.
type Trend struct {
	Node  int     `json:"node"`
	Gauge string  `json:"gauge"`
	Early float64 `json:"early"`
	Late  float64 `json:"late"`
	Flat  bool    `json:"flat"`
}

// Soak is the outcome of a long run.
type Soak struct {
	Report *Report `json:"report"`
	// Epochs is how many ended.
	Epochs int64   `json:"epochs"`
	Trends []Trend `json:"trends"`
	// Samples holds each node's.
	Samples  [][]Sample `json:"samples"`
	Problems []string   `json:"problems"`
}

// Soak samples Lifefin's processes under load. The load's warm-up is left out of the trends.
func (s Setup) Soak(ctx context.Context, load Load) (_ *Soak, err error) {
	if s.Engine != cluster.Lifefin || s.App == cluster.NoApp {
		return nil, errors.New("a soak needs Lifefin, with an app")
	}
	s.Pprof = true
	c, err := s.start(ctx)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, c.Close()) }()

	soak := &Soak{Samples: make([][]Sample, len(c.Nodes))}
	group, ctx := errgroup.WithContext(ctx)
	for i, n := range c.Nodes {
		group.Go(func() (err error) {
			if soak.Samples[i], err = sampleOver(ctx, n, load.Duration); err != nil {
				return fmt.Errorf("sampling node %d: %w", i, err)
			}
			return nil
		})
	}
	group.Go(func() (err error) {
		soak.Report, err = s.measureOn(ctx, c, load)
		return err
	})
	if err := group.Wait(); err != nil {
		return nil, err
	}
	length := s.Config.Blocks.EpochLength
	soak.Epochs = soak.Report.LastHeight/length - (soak.Report.LastHeight-int64(soak.Report.Blocks))/length
	soak.judge(load.Warmup)
	return soak, nil
}

func sampleOver(ctx context.Context, n *cluster.Node, duration time.Duration) (samples []Sample, _ error) {
	ticker := time.NewTicker(max(duration/soakSamples, minSampleInterval))
	defer ticker.Stop()
	for start := time.Now(); time.Since(start) < duration; {
		stats, statsErr := n.Sidecar.Stats()
		heap, heapErr := profilerFigure(ctx, n, "heap?debug=1&gc=1", heapFigure)
		goroutines, goroutinesErr := profilerFigure(ctx, n, "goroutine?debug=1", goroutineFigure)
		if err := errors.Join(statsErr, heapErr, goroutinesErr); err != nil {
			return nil, err
		}
		samples = append(samples, Sample{time.Since(start).Seconds(), float64(stats.RSS) / 1e6, heap / 1e6, goroutines, float64(stats.Files)})
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	return samples, nil
}

var (
	heapFigure      = regexp.MustCompile(`\n# HeapAlloc = (\d+)`)
	goroutineFigure = regexp.MustCompile(`^goroutine profile: total (\d+)`)
)

func profilerFigure(ctx context.Context, n *cluster.Node, page string, figure *regexp.Regexp) (float64, error) {
	text, err := askProfiler(ctx, n.Pprof, page, callTimeout)
	if err != nil {
		return 0, err
	}
	match := figure.FindSubmatch(text)
	if match == nil {
		return 0, fmt.Errorf("the profiler's page %s has nothing like %q", page, figure)
	}
	return strconv.ParseFloat(string(match[1]), 64)
}

func (s *Soak) judge(warmup time.Duration) {
	s.Problems = append([]string{}, s.Report.Problems...)
	problem := func(format string, args ...any) { s.Problems = append(s.Problems, fmt.Sprintf(format, args...)) }
	if s.Epochs < soakEpochs {
		problem("only %d epochs ended, of the %d that a soak needs: lower --blocks.epoch_length", s.Epochs, soakEpochs)
	}
	if float64(s.Report.Committed) < heldShare*float64(s.Report.Offered) {
		problem("only %d of %d transactions committed", s.Report.Committed, s.Report.Offered)
	}
	for node, samples := range s.Samples {
		samples = slices.DeleteFunc(slices.Clone(samples), func(s Sample) bool { return s.Seconds < warmup.Seconds() })
		if len(samples) < 2 {
			problem("node %d has too few samples after the warm-up", node)
			continue
		}
		third := max(1, len(samples)/3)
		for _, g := range gauges {
			t := Trend{Node: node, Gauge: g.name, Early: g.median(samples[:third]), Late: g.median(samples[len(samples)-third:])}
			if t.Flat = t.Late <= t.Early*(1+flatShare)+g.slack; !t.Flat {
				problem("node %d: %s grew from %.0f to %.0f", node, g.name, t.Early, t.Late)
			}
			s.Trends = append(s.Trends, t)
		}
	}
}

func (g gauge) median(samples []Sample) float64 {
	var values []float64
	for _, s := range samples {
		values = append(values, g.of(s))
	}
	slices.Sort(values)
	return values[len(values)/2]
}

// Charts has one for each gauge.
func (s *Soak) Charts() (charts []plot.Chart) {
	for _, g := range gauges {
		chart := plot.Chart{Title: g.name, X: "minutes"}
		for node, samples := range s.Samples {
			line := plot.Line{Name: fmt.Sprint("node ", node)}
			for _, sample := range samples {
				line.Points = append(line.Points, plot.Point{X: sample.Seconds / 60, Y: g.of(sample)})
			}
			chart.Lines = append(chart.Lines, line)
		}
		charts = append(charts, chart)
	}
	return charts
}
