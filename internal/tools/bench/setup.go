package bench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/lifefin/lifefin/internal/base/watch"
	"github.com/lifefin/lifefin/internal/tools/bench/cluster"
)

// Route is the way by which transactions reach the nodes.
type Route string

// The routes.
const (
	ViaGRPC   Route = "grpc"
	ViaBatch  Route = "batch"
	ViaCommit Route = "commit"
)

// Target drives, for one run, the nodes at these addresses, which must be of the route's kind.
func (r Route) Target(addresses []string, batch int) Target {
	switch r {
	case ViaBatch:
		return &jsonDriver{addresses: addresses, batch: batch}
	case ViaCommit:
		return &jsonDriver{addresses: addresses}
	default:
		return GRPC(addresses)
	}
}

// Measurer makes one run.
type Measurer func(context.Context, Load) (*Report, error)

// Setup is a network of processes that is started anew for each run, and how it is driven.
type Setup struct {
	cluster.Spec
	// Route has no meaning without an app. Batch is for [ViaBatch].
	Route Route
	Batch int
	// Profiles is a directory for each sidecar's CPU profile, or is empty.
	Profiles string
	// Progress may be nil.
	Progress func(Progress)
}

func (s Setup) start(ctx context.Context) (*cluster.Cluster, error) {
	if s.Engine != cluster.Lifefin && s.Route == ViaGRPC {
		return nil, errors.New("CometBFT is driven through its JSON-RPC: pass --via batch or --via commit")
	}
	if s.Profiles != "" {
		if err := os.MkdirAll(s.Profiles, 0o755); err != nil {
			return nil, err
		}
	}
	s.JSONRPC, s.ForLatency, s.Pprof = s.JSONRPC || s.Route != ViaGRPC, s.Route == ViaCommit, s.Pprof || s.Profiles != ""
	return cluster.Start(ctx, s.Spec)
}

func (s Setup) target(c *cluster.Cluster) Target {
	if s.App == cluster.NoApp {
		return &orderDriver{setup: s, nodes: c.Nodes}
	}
	var addresses []string
	for _, n := range c.Nodes {
		if s.Route == ViaGRPC {
			addresses = append(addresses, n.GRPC)
		} else {
			addresses = append(addresses, n.JSONRPC)
		}
	}
	return s.Route.Target(addresses, s.Batch)
}

// Measure is a [Measurer]. It can return a report and an error too, if a process failed.
func (s Setup) Measure(ctx context.Context, load Load) (report *Report, err error) {
	if err := load.Validate(); err != nil {
		return nil, err
	}
	c, err := s.start(ctx)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, c.Close()) }()
	return s.measureOn(ctx, c, load)
}

func (s Setup) measureOn(ctx context.Context, c *cluster.Cluster, load Load) (*Report, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var (
		before, after snapshot
		profiles      errgroup.Group
	)
	report, err := Run(ctx, s.target(c), load, Hooks{
		Progress: s.Progress,
		Started: func() {
			before = takeSnapshot(c)
			for i, n := range c.Nodes {
				if s.Profiles != "" && s.App != cluster.NoApp {
					profiles.Go(func() error { return saveProfile(ctx, n.Pprof, load.Duration, profilePath(s.Profiles, i)) })
				}
			}
		},
		Ended: func() { after = takeSnapshot(c) },
	})
	if err != nil {
		cancel()
		_ = profiles.Wait() // they were cut short
		return nil, err
	}
	if report.Usage = after.since(before); s.Route != ViaGRPC && s.App != cluster.NoApp {
		report.Protocol = fmt.Sprint(s.Engine, " by ", report.Protocol)
	}
	return report, profiles.Wait()
}

// Idle measures what a network uses with no load.
func (s Setup) Idle(ctx context.Context, duration time.Duration) (_ Usage, err error) {
	const settling = time.Second
	c, err := s.start(ctx)
	if err != nil {
		return Usage{}, err
	}
	defer func() { err = errors.Join(err, c.Close()) }()
	var at [2]snapshot
	for i, wait := range []time.Duration{settling, duration} {
		if err := watch.Sleep(ctx, wait); err != nil {
			return Usage{}, err
		}
		at[i] = takeSnapshot(c)
	}
	return at[1].since(at[0]), at[1].err
}

// maxProfileBytes bounds what is read from a node's profiler.
const maxProfileBytes = 256 << 20

// Usage is what the processes used while the load was offered. CPU is in percent of one core.
type Usage struct {
	SidecarCPU []float64 `json:"sidecar_cpu_percent"`
	// SidecarPeakMB is each one's peak resident memory, in millions of bytes.
	SidecarPeakMB []float64 `json:"sidecar_peak_mb"`
	AppCPU        []float64 `json:"app_cpu_percent,omitempty"`
	// GeneratorCPU includes the delay proxies.
	GeneratorCPU float64 `json:"generator_cpu_percent"`
}

type snapshot struct {
	at             time.Time
	sidecars, apps []cluster.Stats
	self           cluster.Stats
	err            error
}

func takeSnapshot(c *cluster.Cluster) snapshot {
	s := snapshot{at: time.Now()}
	note := func(stats cluster.Stats, err error) cluster.Stats {
		s.err = errors.Join(s.err, err)
		return stats
	}
	s.self = note(cluster.StatsOf(os.Getpid()))
	for _, n := range c.Nodes {
		s.sidecars = append(s.sidecars, note(n.Sidecar.Stats()))
		if n.App != nil {
			s.apps = append(s.apps, note(n.App.Stats()))
		}
	}
	return s
}

// since is empty on a system without /proc.
func (s snapshot) since(before snapshot) (u Usage) {
	if s.err != nil || before.err != nil {
		return u
	}
	percent := func(now, then cluster.Stats) float64 {
		return math.Round(1000*float64(now.CPU-then.CPU)/float64(s.at.Sub(before.at))) / 10
	}
	for i, now := range s.sidecars {
		u.SidecarCPU = append(u.SidecarCPU, percent(now, before.sidecars[i]))
		u.SidecarPeakMB = append(u.SidecarPeakMB, math.Round(float64(now.PeakRSS)/1e6))
	}
	for i, now := range s.apps {
		u.AppCPU = append(u.AppCPU, percent(now, before.apps[i]))
	}
	u.GeneratorCPU = percent(s.self, before.self)
	return u
}

func profilePath(dir string, node int) string {
	if dir == "" {
		return ""
	}
	return filepath.Join(dir, fmt.Sprintf("node%d.pprof", node))
}

func saveProfile(ctx context.Context, address string, duration time.Duration, path string) error {
	profile, err := askProfiler(ctx, address, fmt.Sprint("profile?seconds=", max(1, int(duration.Seconds()))), duration+callTimeout)
	if err != nil {
		return err
	}
	return os.WriteFile(path, profile, 0o644)
}

func askProfiler(ctx context.Context, address, page string, timeout time.Duration) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+address+"/debug/pprof/"+page, nil)
	if err != nil {
		return nil, err
	}
	request.Close = true // a kept connection would count among the node's files and goroutines
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s: %s", request.URL, response.Status)
	}
	return io.ReadAll(io.LimitReader(response.Body, maxProfileBytes))
}
