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

	"github.com/lifefin/lifefin/internal/tools/bench/cluster"
)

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
