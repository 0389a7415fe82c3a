package main

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/lifefin/lifefin/internal/tools/bench"
	"github.com/lifefin/lifefin/internal/tools/client"
)

func checksFailed(problems []string) error {
	if len(problems) == 0 {
		return nil
	}
	return fmt.Errorf("the checks failed: %s", strings.Join(problems, "; "))
}

// benchProgress prints a line about once in an interval, over any number of runs.
func benchProgress(stderr io.Writer, interval time.Duration) func(bench.Progress) {
	var before, last bench.Progress
	return func(now bench.Progress) {
		if now.Elapsed <= last.Elapsed {
			before = bench.Progress{}
		}
		if last = now; now.Elapsed/interval == before.Elapsed/interval {
			return
		}
		rate := float64(now.Committed-before.Committed) / (now.Elapsed - before.Elapsed).Seconds()
		_, _ = fmt.Fprintf(stderr, "%4.0fs  sent %d  refused %d  committed %d  (%.0f tx/s)  height %d\n",
			now.Elapsed.Seconds(), now.Sent, now.Refused, now.Committed, rate, now.Height)
		before = now
	}
}

func benchText(r *bench.Report) string {
	var f fields
	addReport(&f, r)
	addProblems(&f, r.Problems, fmt.Sprint("every accepted transaction committed once; the nodes agree up to height ", r.LastHeight))
	return f.String()
}

func addReport(f *fields, r *bench.Report) {
	f.addf("network", "%d nodes, %s", r.Nodes, r.Protocol)
	f.addf("load", "%d tx/s of %d bytes for %gs, seed %d", r.OfferedRate, r.TxBytes, r.DurationSeconds, r.Seed)
	f.addf("offered", "%d", r.Offered)
	if r.Unsent > 0 {
		f.addf("unsent", "%d, as the nodes read or the generator wrote too slowly", r.Unsent)
	}
	f.addf("accepted", "%d", r.Accepted)
	f.addf("refused", "%d%s", r.Refused, listReasons(r.RefusalReasons))
	f.addf("dropped", "%d%s", r.Dropped, listReasons(r.DropReasons))
	f.addf("committed", "%d in %d blocks", r.Committed, r.Blocks)
	f.addf("committed rate", "%.0f tx/s, from %gs to %gs", r.CommittedRate, r.WarmupSeconds, r.DurationSeconds)
	addLatency(f, "latency", r.Latency)
	f.addf("fallbacks", "%d", r.Fallbacks)
	if r.FallbackLatency.Max > 0 {
		addLatency(f, "complaint to commit", r.FallbackLatency)
	}
	addUsage(f, r.Usage)
	if len(r.Usage.SidecarCPU) > 0 && r.CommittedRate > 0 {
		var percent float64
		for _, each := range r.Usage.SidecarCPU {
			percent += each
		}
		f.addf("cost", "%.1f µs of CPU for a transaction, over all sidecars", percent/100*1e6/r.CommittedRate)
	}
}

func addLatency(f *fields, label string, l bench.Latency) {
	f.addf(label, "p50 %.1f ms, p90 %.1f ms, p95 %.1f ms, p99 %.1f ms, max %.1f ms", l.P50, l.P90, l.P95, l.P99, l.Max)
}

func addUsage(f *fields, u bench.Usage) {
	if len(u.SidecarCPU) == 0 {
		return
	}
	f.addf("sidecar CPU", "%v %% of a core", u.SidecarCPU)
	f.addf("sidecar peak memory", "%v MB", u.SidecarPeakMB)
	if len(u.AppCPU) > 0 {
		f.addf("app CPU", "%v %% of a core", u.AppCPU)
	}
	f.addf("generator CPU", "%v %% of a core", u.GeneratorCPU)
}

func addProblems(f *fields, problems []string, otherwise string) {
	if len(problems) == 0 {
		f.add("checks", otherwise)
	}
	for _, problem := range problems {
		f.add("FAILED", problem)
	}
}

func ladderText(l bench.Ladder) string {
	var f fields
	for i, r := range l.Steps {
		f.add(fmt.Sprint("step ", i+1), r.Line())
	}
	if best := l.Best(); best != nil {
		f.add("highest rate", l.Figure())
		addUsage(&f, best.Usage)
	}
	return f.String()
}

func overloadText(o *bench.Overload) string {
	var f fields
	f.add("before", o.Sustained.Line())
	addReport(&f, o.Excess)
	f.addf("really offered", "%.0f tx/s, or %.1f times the rate before", float64(o.Excess.Offered)/o.Excess.DurationSeconds, o.Factor)
	f.addf("commit rate kept", "%.0f%%", 100*o.Kept)
	addProblems(&f, o.Problems, "the excess was refused, and every accepted transaction committed once")
	return f.String()
}

func soakText(s *bench.Soak) string {
	var f fields
	addReport(&f, s.Report)
	f.addf("epochs ended", "%d", s.Epochs)
	for _, t := range s.Trends {
		f.addf(fmt.Sprintf("node %d %s", t.Node, t.Gauge), "%.0f, then %.0f", t.Early, t.Late)
	}
	addProblems(&f, s.Problems, "every gauge is flat, and every accepted transaction committed once")
	return f.String()
}

func listReasons(counts map[string]int) string {
	if len(counts) == 0 {
		return ""
	}
	var parts []string
	for _, reason := range slices.Sorted(maps.Keys(counts)) {
		parts = append(parts, fmt.Sprintf("%s: %d", client.Printable(reason), counts[reason]))
	}
	return " (" + strings.Join(parts, ", ") + ")"
}

func sentriesText(runs []sentryRun) string {
	var f fields
	for i, r := range runs {
		f.addf(fmt.Sprint("run ", i+1), "%s, p90 %.1f ms linked (%d blocks), %.1f ms behind sentries (%d blocks): %.2f times",
			r.Behind.Protocol, r.Linked.Latency.P90, r.Linked.Blocks, r.Behind.Latency.P90, r.Behind.Blocks, r.Ratio)
	}
	return f.String()
}
