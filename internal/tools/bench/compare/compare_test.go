package compare

import (
	"encoding/json"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/internal/tools/bench"
	"github.com/lifefin/lifefin/internal/tools/bench/cluster"
)

func run(rate int, p50 float64) *bench.Report {
	return &bench.Report{OfferedRate: rate, CommittedRate: float64(rate), Offered: 10, Committed: 10, Latency: bench.Latency{P50: p50}}
}

func steps(reports ...*bench.Report) Result { return Result{Ladder: bench.Ladder{Steps: reports}} }

func example() Results {
	return Results{
		"lean/rate/cometbft":    steps(run(5000, 900), run(6500, 2500)),
		"lean/rate/lifefin":     steps(run(15_000, 3000), run(12_000, 400)),
		"lean/latency/cometbft": steps(run(200, 80)),
		"lean/latency/lifefin":  steps(run(200, 60)),
		"lean/delay/cometbft":   {Error: "it hung up\nand more"},
		"lean/delay/lifefin":    steps(run(200, 200)),
	}
}

func TestTablesShowRatiosMissesAndFailures(t *testing.T) {
	require.Equal(t, `| Stock kvstore, index and recheck off | CometBFT | Lifefin | Ratio | Target | Met |
|---|---|---|---|---|---|
| Highest rate with median latency under 2 s | 5,000 tx/s | 12,000 tx/s | 2.40 | 2 or more | yes |
| Median latency on loopback | 80 ms | 60 ms | 0.75 | 0.5 or less | NO |
| Median latency at 50 ms a hop | failed | 200 ms | - | 0.55 or less | - |

- lean/delay/cometbft failed: it hung up
`, example().Markdown())
}

func TestResultsOutlastARun(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, example().save(dir))
	results, err := load(dir)
	require.NoError(t, err)
	require.Equal(t, example(), results)
	require.FileExists(t, filepath.Join(dir, "bench-versus.svg"))
}

func TestScenariosAreChosenAndCheckedBeforeAnyRuns(t *testing.T) {
	self, err := os.Executable()
	require.NoError(t, err)
	o := Options{Duration: time.Second, Steps: 1, Programs: cluster.Programs{ABCICLI: self, CometBFT: filepath.Join(t.TempDir(), "missing")}}
	o.Only, o.Skip = []string{"lifefin", "size/10"}, []string{"indexed", "lean/delay", "crash/lifefin"}
	chosen, err := o.choose()
	require.NoError(t, err)
	var names []string
	for _, s := range chosen {
		names = append(names, s.name)
	}
	require.Equal(t, []string{"lean/rate/lifefin", "lean/latency/lifefin", "size/10/rate", "size/10/latency"}, names)

	for only, want := range map[string]string{"lean": "`make bench` builds it", "sdk": "needs --sdk", "size/1": "no scenario begins"} {
		o.Only = []string{only}
		_, err := o.choose()
		require.ErrorContains(t, err, want)
	}
}

func FuzzResults(f *testing.F) {
	seed, err := json.Marshal(example())
	require.NoError(f, err)
	f.Add(seed)
	f.Add([]byte(`{"idle":{"idle":{"sidecar_cpu_percent":[1]},"steps":[null]}}`))
	f.Fuzz(func(t *testing.T, text []byte) {
		results, err := parse(text)
		if err != nil {
			return
		}
		saved, err := json.Marshal(results)
		require.NoError(t, err)
		again, err := parse(saved)
		require.NoError(t, err)
		require.Equal(t, results.Markdown(), again.Markdown())
	})
}
