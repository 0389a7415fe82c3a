package bench

import (
	"context"
	"fmt"
	"slices"
	"time"
)

// Report is the outcome of a run.
type Report struct {
	Nodes           int     `json:"nodes"`
	Protocol        string  `json:"protocol"`
	TxBytes         int     `json:"tx_bytes"`
	Seed            uint64  `json:"seed,string"`
	DurationSeconds float64 `json:"duration_seconds"`
	WarmupSeconds   float64 `json:"warmup_seconds"`

	// Offered is the sum of Accepted, Refused and Unanswered: those that no node took in time.
	Offered int `json:"offered"`
	// Unsent were due, but a punctual load ended before the nodes had read them.
	Unsent     int `json:"unsent"`
	Accepted   int `json:"accepted"`
	Refused    int `json:"refused"`
	Unanswered int `json:"unanswered"`
	Committed  int `json:"committed"`
	// Dropped and Missing were accepted and not committed; a node gave a reason for the first kind.
	Dropped int `json:"dropped"`
	Missing int `json:"missing"`
	// Repeated were committed more than once.
	Repeated int `json:"repeated"`
	// Failed were committed with an error code. Only a file's transactions are checked for that.
	Failed         int            `json:"failed"`
	RefusalReasons map[string]int `json:"refusal_reasons"`
	DropReasons    map[string]int `json:"drop_reasons"`

	OfferedRate int `json:"offered_rate"`
	// CommittedRate counts the commits from the end of the warm-up to the end of the load. The span is
	// widened to the nearest blocks, so that large blocks do not make it jump.
	CommittedRate float64 `json:"committed_rate"`
	// Latency covers every committed transaction, the warm-up's too.
	Latency Latency `json:"latency_ms"`
	// Fallbacks is the most that any node completed during the run.
	Fallbacks uint32 `json:"fallbacks"`
	// FallbackLatency runs from a view's first complaint to its closing commit, at each validator. It is
	// measured only in ordering.
	FallbackLatency Latency `json:"fallback_latency_ms,omitzero"`
	// Usage is known for a network of processes that the run started.
	Usage Usage `json:"usage,omitzero"`

	Blocks        int    `json:"blocks"`
	LastHeight    int64  `json:"last_height"`
	LastBlockHash string `json:"last_block_hash"`
	Forked        bool   `json:"forked"`
	// Problems is empty if every accepted transaction committed once, and all nodes hold that block.
	Problems []string `json:"problems"`
}

// Latency is in milliseconds, from a transaction's scheduled time until its block arrives.
type Latency struct {
	P50 float64 `json:"p50"`
	P90 float64 `json:"p90"`
	P95 float64 `json:"p95"`
	P99 float64 `json:"p99"`
	Max float64 `json:"max"`
}

// report runs after the traffic has stopped, so it reads the recorder without its lock.
func (r *run) report(ctx context.Context) (*Report, error) {
	report, uncommitted := summarize(r.load, r.recorder)
	report.Nodes = r.driver.lanes()
	r.driver.check(ctx, report, uncommitted)
	report.Missing = len(uncommitted) - report.Dropped
	for _, p := range []struct {
		count int
		what  string
	}{
		{report.Unanswered, "transactions got no answer in time"},
		{report.Dropped, "accepted transactions were dropped"},
		{report.Missing, "accepted transactions were not seen in a block in time"},
		{report.Repeated, "transactions were committed more than once"},
		{report.Failed, "transactions failed in the app"},
	} {
		if p.count > 0 {
			report.problem("%d %s", p.count, p.what)
		}
	}
	if report.Committed == 0 {
		report.problem("no transaction was committed")
	}
	return report, ctx.Err()
}

func (r *Report) problem(format string, args ...any) {
	r.Problems = append(r.Problems, fmt.Sprintf(format, args...))
}

// disagree notes a problem that no rate excuses.
func (r *Report) disagree(format string, args ...any) {
	r.Forked = true
	r.problem("the nodes disagree at "+format, args...)
}

// summarize also lists the transactions that were accepted and not committed.
func summarize(load Load, r *recorder) (report *Report, uncommitted []int) {
	report = &Report{
		TxBytes:         load.Size,
		Seed:            load.Seed,
		DurationSeconds: load.Duration.Seconds(),
		WarmupSeconds:   load.Warmup.Seconds(),
		Offered:         len(r.entries) - r.counts.unsent,
		Unsent:          r.counts.unsent,
		Accepted:        r.counts.Accepted,
		Refused:         r.counts.Refused,
		Unanswered:      len(r.entries) - r.counts.unsent - r.counts.Accepted - r.counts.Refused,
		Failed:          r.failed,
		RefusalReasons:  r.refusals,
		DropReasons:     tally{},
		OfferedRate:     load.Rate,
		Blocks:          r.blocks,
		LastHeight:      r.counts.Height,
		Problems:        []string{},
	}
	var latencies []time.Duration
	from, to := r.span(load)
	steady := 0
	for i, e := range r.entries {
		if !e.committed {
			if e.accepted {
				uncommitted = append(uncommitted, i)
			}
			continue
		}
		latencies = append(latencies, e.committedAt-load.due(i))
		if e.committedAt > from && e.committedAt <= to {
			steady++
		}
		if e.repeated {
			report.Repeated++
		}
	}
	report.Committed = len(latencies)
	report.CommittedRate = float64(steady) / (to - from).Seconds()
	report.Latency = percentiles(latencies)
	return report, uncommitted
}

// span returns the last commit by the end of the warm-up, and the first from the end of the load.
func (r *recorder) span(load Load) (from, to time.Duration) {
	for _, e := range r.entries {
		switch at := e.committedAt; {
		case !e.committed:
		case at <= load.Warmup:
			from = max(from, at)
		case at >= load.Duration && (to == 0 || at < to):
			to = at
		}
	}
	return from, max(to, load.Duration)
}

// percentiles uses the nearest rank, so every figure is one that was measured.
func percentiles(latencies []time.Duration) Latency {
	if len(latencies) == 0 {
		return Latency{}
	}
	slices.Sort(latencies)
	at := func(percent int64) float64 {
		rank := (int64(len(latencies))*percent + 99) / 100
		return float64(latencies[rank-1].Microseconds()) / 1000
	}
	return Latency{P50: at(50), P90: at(90), P95: at(95), P99: at(99), Max: at(100)}
}
