package main

import (
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/internal/tools/bench"
)

func TestBenchCommandRefusesBadFlagsBeforeStarting(t *testing.T) {
	for want, args := range map[string][]string{
		"the rate must be":             {"--rate", "0"},
		"the warm-up must be":          {"--duration", "1s", "--warmup", "1s"},
		"--protocol shapes a local":    {"--nodes", "nonsense", "--protocol", "mysticeti"},
		"--validators shapes a local":  {"--nodes", "nonsense", "-n", "7"},
		"is not a node's gRPC address": {"--nodes", "nonsense"},
		"--via must be":                {"--via", "post"},
		"--delay needs a network":      {"--cpuprofile", filepath.Join(t.TempDir(), "cpu"), "--delay", "1ms"},
		"from 0 to 1 may be crashed":   {"ladder", "--crashed", "2"},
		"with CometBFT the app must":   {"--engine", "cometbft"},
		"--factor must be":             {"overload", "--factor", "1"},
		"--runs must be":               {"sentries", "--runs", "0"},
		"sentries need the lifefin":    {"sentries", "--app", "none"},
		"cannot go with --nodes":       {"soak", "--nodes", "nonsense"},
		"no scenario begins":           {"compare", "--only", "nonsense"},
		"--cpuprofile":                 {"--cpuprofile", filepath.Join(t.TempDir(), "missing", "cpu")},
	} {
		root := newRootCommand()
		root.SetArgs(append([]string{"bench"}, args...))
		require.ErrorContains(t, root.ExecuteContext(t.Context()), want)
	}
}

func TestBenchReportShowsReasonsAndProblems(t *testing.T) {
	report := &bench.Report{Refused: 3, RefusalReasons: map[string]int{"pool_full": 2, "busy": 1}, Latency: bench.Latency{P95: 12.34}}
	out := benchText(report)
	require.Regexp(t, `refused +3 \(busy: 1, pool_full: 2\)`, out)
	require.Contains(t, out, "p95 12.3 ms")
	require.Contains(t, out, "committed once")

	report.Problems = []string{"a fork"}
	out = benchText(report)
	require.Regexp(t, `FAILED +a fork`, out)
	require.NotContains(t, out, "committed once")
}
