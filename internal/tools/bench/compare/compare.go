// Package compare takes all the figures of docs/performance.md: CometBFT and Lifefin side by side, and
// Lifefin alone.
package compare

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/lifefin/lifefin/internal/tools/bench"
	"github.com/lifefin/lifefin/internal/tools/bench/cluster"
)

const (
	resultsFile = "results.json"
	txBytes     = 512
	singleDrain = 20 * time.Second
)

// Options select and size the scenarios.
type Options struct {
	// Dir gets the results, after each scenario. Those that it holds are kept unless they are taken again.
	Dir      string
	Programs cluster.Programs
	SDKDir   string
	// Only and Skip hold names, or their leading or trailing parts. An empty Only means all.
	Only, Skip []string
	// Rates replace, by name, a scenario's rate or where its ladder starts.
	Rates    map[string]int
	Duration time.Duration
	Steps    int
	// Log gets a line for each run. Progress may be nil.
	Log      io.Writer
	Progress func(bench.Progress)
}

// Result is one scenario's. A single run is a ladder of one step.
type Result struct {
	Taken   time.Time   `json:"taken"`
	Seconds float64     `json:"seconds"`
	Cores   int         `json:"cores"`
	Idle    bench.Usage `json:"idle,omitzero"`
	bench.Ladder
	Error string `json:"error,omitempty"`
}

// Results are by scenario.
type Results map[string]Result

// Names lists the scenarios, in the order in which they run.
func Names() (names []string) {
	for _, s := range plan() {
		names = append(names, s.name)
	}
	return names
}

func matches(name, part string) bool {
	return strings.HasPrefix(name+"/", part+"/") || strings.HasSuffix("/"+name, "/"+part)
}

// choose checks all that it can before the first run, since the rest may be unattended.
func (o Options) choose() (chosen []scenario, _ error) {
	names := Names()
	for _, part := range slices.Concat(o.Only, o.Skip) {
		if !slices.ContainsFunc(names, func(name string) bool { return matches(name, part) }) {
			return nil, fmt.Errorf("no scenario begins or ends with %q; --list shows them", part)
		}
	}
	for name, rate := range o.Rates {
		if !slices.Contains(names, name) || rate < 1 {
			return nil, fmt.Errorf("%s=%d is not a scenario and a rate; --list shows them", name, rate)
		}
	}
	if o.Duration < time.Second || o.Steps < 1 {
		return nil, errors.New("the duration must be at least 1s, and the steps at least 1")
	}
	for _, s := range plan() {
		named := func(part string) bool { return matches(s.name, part) }
		if len(o.Only) > 0 && !slices.ContainsFunc(o.Only, named) || slices.ContainsFunc(o.Skip, named) {
			continue
		}
		if s.setup.App == cluster.SDK && o.SDKDir == "" && !slices.ContainsFunc(o.Only, func(part string) bool { return strings.HasPrefix(part, "sdk") }) {
			continue
		}
		s.setup.Programs, s.setup.SDKDir, s.setup.Progress = o.Programs, o.SDKDir, o.Progress
		if err := errors.Join(s.setup.Validate(), findPrograms(s.setup.Spec)); err != nil {
			return nil, fmt.Errorf("%s: %w", s.name, err)
		}
		chosen = append(chosen, s)
	}
	return chosen, nil
}

func findPrograms(s cluster.Spec) error {
	for program, needed := range map[string]bool{
		s.Programs.CometBFT: s.Engine == cluster.CometBFT, s.Programs.ABCICLI: s.App == cluster.Stock, s.Programs.Cosmosd: s.App == cluster.SDK,
	} {
		if _, err := exec.LookPath(program); needed && err != nil {
			return fmt.Errorf("%w; `make bench` builds it", err)
		}
	}
	return nil
}

// Run goes on after a scenario that fails, and returns the errors of all at the end.
func Run(ctx context.Context, o Options) (Results, error) {
	chosen, err := o.choose()
	if err != nil {
		return nil, err
	}
	results, err := load(o.Dir)
	if err != nil {
		return nil, err
	}
	if err := results.save(o.Dir); err != nil {
		return nil, err
	}
	var failures error
	for i, s := range chosen {
		_, _ = fmt.Fprintf(o.Log, "[%d/%d] %s\n", i+1, len(chosen), s.name)
		if rate, given := o.Rates[s.name]; given {
			s.rate = rate
		} else if best := results[s.name].Best(); best != nil && s.kind == ladder {
			s.rate = best.OfferedRate
		}
		start := time.Now()
		result, err := o.take(ctx, s)
		if ctx.Err() != nil {
			return results, errors.Join(failures, ctx.Err())
		}
		if err != nil {
			_, _ = fmt.Fprintln(o.Log, "  FAILED:", err)
			result.Error, failures = err.Error(), errors.Join(failures, fmt.Errorf("%s: %w", s.name, err))
		}
		result.Taken, result.Seconds, result.Cores = start.UTC().Truncate(time.Second), time.Since(start).Round(time.Second).Seconds(), runtime.NumCPU()
		results[s.name] = result
		if err := results.save(o.Dir); err != nil {
			return results, errors.Join(failures, err)
		}
	}
	return results, failures
}

func (o Options) take(ctx context.Context, s scenario) (r Result, err error) {
	duration := max(o.Duration, s.duration)
	load := bench.Load{Rate: s.rate, Size: txBytes, Duration: duration, Warmup: duration / 4, Drain: bench.LadderDrain, Seed: 1}
	if s.setup.App == cluster.SDK {
		if err := load.ReadFile(bench.SDKTxs(o.SDKDir)); err != nil {
			return r, err
		}
	}
	log := func(line string) { _, _ = fmt.Fprintln(o.Log, " ", line) }
	switch s.kind {
	case idle:
		r.Idle, err = s.setup.Idle(ctx, duration)
	case ladder:
		r.Ladder, err = bench.Climb(ctx, s.setup.Measure, load, o.Steps, log)
	case single:
		load.Drain = singleDrain
		var report *bench.Report
		if report, err = s.setup.Measure(ctx, load); report == nil {
			break
		}
		r.Steps = append(r.Steps, report)
		log(report.Line())
		// A latency that leaves out refused transactions would flatter.
		if len(report.Problems) > 0 || report.Refused > 0 {
			err = errors.Join(err, fmt.Errorf("%d refused %v; %s", report.Refused, report.RefusalReasons, strings.Join(report.Problems, "; ")))
		}
	}
	return r, err
}

func load(dir string) (Results, error) {
	path := filepath.Join(dir, resultsFile)
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return Results{}, nil
	} else if err != nil {
		return nil, err
	}
	results, err := parse(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w; remove it, or choose another directory", path, err)
	}
	return results, nil
}

func parse(text []byte) (results Results, _ error) {
	if err := json.Unmarshal(text, &results); err != nil {
		return nil, err
	}
	if results == nil {
		return nil, errors.New("it holds no results")
	}
	for name, r := range results {
		if slices.Contains(r.Steps, nil) {
			return nil, fmt.Errorf("%q has an empty step", name)
		}
	}
	return results, nil
}

func (r Results) save(dir string) error {
	text, err := json.MarshalIndent(r, "", " ")
	if err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	// An interruption must not cost the earlier results.
	path := filepath.Join(dir, resultsFile)
	if err := os.WriteFile(path+".new", append(text, '\n'), 0o644); err != nil {
		return err
	}
	return errors.Join(os.Rename(path+".new", path), os.WriteFile(filepath.Join(dir, "results.md"), []byte(r.Markdown()), 0o644), r.plot(dir))
}
