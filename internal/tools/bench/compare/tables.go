package compare

import (
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/lifefin/lifefin/internal/tools/bench"
	"github.com/lifefin/lifefin/internal/tools/plot"
)

// figure is a measurement. Its value is 0 if there is none, and its text then says why.
type figure struct {
	value float64
	text  string
}

var absent = figure{text: "-"}

// target is a bound that a value must reach.
type target struct {
	bound  float64
	atMost bool
	text   string
}

func (t target) verdict(value float64) string {
	switch {
	case value == 0:
		return "-"
	case t.atMost && value <= t.bound, !t.atMost && value >= t.bound:
		return "yes"
	}
	return "NO"
}

func (r Results) rate(name string) figure {
	result, taken := r[name]
	if !taken {
		return absent
	}
	best := result.Best()
	if best == nil {
		return figure{text: "failed"}
	}
	return figure{best.Rate(), result.Figure()}
}

func (r Results) latency(name string, of func(*bench.Report) float64) figure {
	result, taken := r[name]
	if !taken {
		return absent
	}
	if result.Error != "" || len(result.Steps) == 0 || of(result.Steps[0]) == 0 {
		return figure{text: "failed"}
	}
	ms := of(result.Steps[0])
	return figure{ms, humanize.Comma(int64(ms+0.5)) + " ms"}
}

func median(r *bench.Report) float64 { return r.Latency.P50 }
func p95(r *bench.Report) float64    { return r.Latency.P95 }

// memory is the largest sidecar's peak, at a ladder's highest rate.
func (r Results) memory(name string) figure {
	if best := r[name].Best(); best != nil && len(best.Usage.SidecarPeakMB) > 0 {
		peak := slices.Max(best.Usage.SidecarPeakMB)
		return figure{peak, fmt.Sprintf("%.0f MB", peak)}
	}
	return absent
}

// table leaves out rows without a figure, and itself if it has none.
type table struct {
	head []string
	rows [][]string
}

func (t *table) add(taken bool, cells ...string) {
	if taken {
		t.rows = append(t.rows, cells)
	}
}

func (t *table) write(b *strings.Builder) {
	if len(t.rows) == 0 {
		return
	}
	fmt.Fprintf(b, "| %s |\n|%s\n", strings.Join(t.head, " | "), strings.Repeat("---|", len(t.head)))
	for _, row := range t.rows {
		fmt.Fprintf(b, "| %s |\n", strings.Join(row, " | "))
	}
	b.WriteString("\n")
}

// versus takes the bounds on the ratios of its four rows.
func (r Results) versus(title, group, peer string, bounds [4]float64) *table {
	t := &table{head: []string{title, "CometBFT", "Lifefin", "Ratio", "Target", "Met"}}
	for i, row := range []struct {
		name, label string
		of          func(*bench.Report) float64
	}{
		{"rate", "Highest rate with median latency under 2 s", nil},
		{"latency", "Median latency on loopback", median},
		{"delay", "Median latency at 50 ms a hop", median},
		{"crash", "p95 there, one validator down", p95},
	} {
		prefix := group + "/" + row.name + "/"
		theirs, ours, goal := r.rate(prefix+peer), r.rate(prefix+"lifefin"), target{bounds[i], false, fmt.Sprint(bounds[i], " or more")}
		if row.of != nil {
			theirs, ours = r.latency(prefix+peer, row.of), r.latency(prefix+"lifefin", row.of)
			goal = target{bounds[i], true, fmt.Sprint(bounds[i], " or less")}
		}
		ratio := absent
		if theirs.value > 0 && ours.value > 0 {
			ratio = figure{ours.value / theirs.value, fmt.Sprintf("%.2f", ours.value/theirs.value)}
		}
		t.add(theirs != absent || ours != absent, row.label, theirs.text, ours.text, ratio.text, goal.text, goal.verdict(ratio.value))
	}
	return t
}

func (r Results) alone() *table {
	t := &table{head: []string{"Lifefin alone, four validators", "Measured", "Target", "Met"}}
	add := func(label string, f figure, goal target) {
		t.add(f != absent, label, f.text, goal.text, goal.verdict(f.value))
	}
	ladders := []struct {
		name, label string
		rate        int64
	}{
		{"order/mysticeti", "Ordering only, Mysticeti", 100_000},
		{"order/sailfish", "Ordering only, Sailfish", 70_000},
		{executed, "Executed by the bundled kvstore, through the gRPC stream", 40_000},
	}
	for _, l := range ladders {
		add(l.label, r.rate(l.name), target{float64(l.rate), false, humanize.Comma(l.rate) + " tx/s"})
		add("Peak memory of a sidecar at that rate", r.memory(l.name), target{500, true, "under 500 MB"})
	}
	for _, protocol := range []string{"Mysticeti", "Sailfish"} {
		name := "fallback/" + strings.ToLower(protocol)
		f := r.latency(name, func(r *bench.Report) float64 { return r.FallbackLatency.P50 })
		if f.value > 0 {
			f.text += fmt.Sprintf(" (slowest %s)", r.latency(name, func(r *bench.Report) float64 { return r.FallbackLatency.Max }).text)
		}
		add("A forced fallback at 50 ms a hop, median from complaint to commit, "+protocol, f, target{1500, true, "under 1,500 ms"})
	}
	if cpu := r["idle"].Idle.SidecarCPU; len(cpu) > 0 {
		const tick = 0.01 // a process that used too little to count has still been measured
		add("Idle CPU of the busiest sidecar", figure{max(slices.Max(cpu), tick), fmt.Sprintf("%.1f%% of a core", slices.Max(cpu))}, target{2, true, "under 2%"})
	}
	return t
}

func (r Results) committees() *table {
	t := &table{head: []string{"Validators, with the bundled kvstore", "Highest rate", "Peak memory of a sidecar", "Median at 200 tx/s", "p95"}}
	for _, size := range sizes {
		prefix := fmt.Sprintf("size/%d/", size.validators)
		rate, latency := r.rate(prefix+"rate"), r.latency(prefix+"latency", median)
		t.add(rate != absent || latency != absent,
			fmt.Sprint(size.validators), rate.text, r.memory(prefix+"rate").text, latency.text, r.latency(prefix+"latency", p95).text)
	}
	return t
}

// Markdown has a table for each group of scenarios, and then the failures.
func (r Results) Markdown() string {
	var b strings.Builder
	ahead := [4]float64{1, 1, 1, 1}
	for _, t := range []*table{
		r.versus("Stock kvstore, index and recheck off", "lean", "cometbft", [4]float64{2, 0.5, 0.55, 0.35}),
		r.versus("Stock kvstore, index and recheck on", "indexed", "cometbft", ahead),
		r.versus("SDK transfers, CometBFT in its own process", "sdk", "cometbft", ahead),
		r.versus("SDK transfers, CometBFT inside the app", "sdk", "embedded", ahead),
		r.alone(), r.committees(),
	} {
		t.write(&b)
	}
	for _, name := range slices.Sorted(maps.Keys(r)) {
		if failure, _, _ := strings.Cut(r[name].Error, "\n"); failure != "" {
			fmt.Fprintf(&b, "- %s failed: %s\n", name, failure)
		}
	}
	return b.String()
}

// plot draws the ladders that have been taken.
func (r Results) plot(dir string) error {
	// chart takes pairs of a scenario and its label.
	chart := func(title string, ladders ...[2]string) []plot.Chart {
		var lines []plot.Line
		for _, l := range ladders {
			if line := r[l[0]].Line(l[1]); len(line.Points) > 0 {
				lines = append(lines, line)
			}
		}
		if len(lines) == 0 {
			return nil
		}
		return []plot.Chart{bench.Chart(title, lines...)}
	}
	versus := func(title, group string) []plot.Chart {
		return chart(title, [2]string{group + "/rate/lifefin", "Lifefin"}, [2]string{group + "/rate/cometbft", "CometBFT"},
			[2]string{group + "/rate/embedded", "CometBFT inside the app"})
	}
	var committees [][2]string
	for _, size := range sizes {
		committees = append(committees, [2]string{fmt.Sprintf("size/%d/rate", size.validators), fmt.Sprint(size.validators, " validators")})
	}
	var errs error
	for file, charts := range map[string][]plot.Chart{
		"bench-versus.svg": slices.Concat(versus("Index and recheck off", "lean"), versus("Index and recheck on", "indexed"), versus("SDK transfers", "sdk")),
		"bench-alone.svg": slices.Concat(chart("Ordering only", [2]string{"order/mysticeti", "Mysticeti"}, [2]string{"order/sailfish", "Sailfish"}),
			chart("Executed by the bundled kvstore", committees...)),
	} {
		if len(charts) > 0 {
			errs = errors.Join(errs, plot.Write(filepath.Join(dir, file), charts...))
		}
	}
	return errs
}
