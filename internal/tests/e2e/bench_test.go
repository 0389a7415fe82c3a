package e2e

import (
	"bytes"
	"encoding/json"
	"os/exec"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/internal/tools/bench"
)

// runBench requires the command's own checks to pass. None of them is about speed.
func runBench[T any](t *testing.T, args string) (result T) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), lifefin, strings.Fields("bench "+args+" --json --drain 2m")...)
	var log bytes.Buffer
	cmd.Args, cmd.Stderr, cmd.SysProcAttr = append(cmd.Args, "--cometbft", cometbft, "--abci-cli", abciCLI), &log, childAttributes()
	cmd.Env = append(cmd.Environ(), "TMPDIR="+t.TempDir())
	out, err := cmd.Output()
	require.NoError(t, err, "%s", &log)
	require.NoError(t, json.Unmarshal(out, &result))
	return result
}

func TestBenchDrivesBothEnginesAlike(t *testing.T) {
	for _, engine := range []string{"lifefin", "cometbft"} {
		for _, via := range []string{"batch", "commit"} {
			t.Run(engine+"/"+via, func(t *testing.T) {
				t.Parallel()
				r := runBench[bench.Report](t, "-n 1 --app abci-cli --rate 40 --duration 500ms --engine "+engine+" --via "+via)
				require.Equal(t, []int{20, 20}, []int{r.Accepted, r.Committed})
				require.Positive(t, r.Latency.P50)
			})
		}
	}
}

func TestBenchOrdersThroughADelayWithAValidatorDown(t *testing.T) {
	forEachProtocol(t, func(t *testing.T, protocol string) {
		r := runBench[bench.Report](t, "--app none --rate 1000 --duration 500ms --delay 20ms --crashed 1 --protocol "+protocol)
		require.Equal(t, []int{3, 500}, []int{r.Nodes, r.Committed})
		require.Greater(t, r.Latency.P50, 40.0, "no commit takes less than two hops, so the proxies were bypassed")
	})
}

func TestShortSoak(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("the gauges come from /proc")
	}
	soak := runBench[bench.Soak](t, "soak --rate 50 --keys 20 --duration 6s --blocks.epoch_length 3 --kvstore.retain_blocks 5")
	require.Equal(t, 300, soak.Report.Committed)
	require.Len(t, soak.Trends, 4*4)
	for _, trend := range soak.Trends {
		require.Positive(t, trend.Early, trend.Gauge)
	}
}
