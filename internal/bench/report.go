package bench

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/lifefin/lifefin/mempool"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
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
	Offered    int `json:"offered"`
	Accepted   int `json:"accepted"`
	Refused    int `json:"refused"`
	Unanswered int `json:"unanswered"`
	Committed  int `json:"committed"`
	// Dropped and Missing were accepted and not committed; a node gave a reason for the first kind.
	Dropped int `json:"dropped"`
	Missing int `json:"missing"`
	// Repeated were committed more than once.
	Repeated       int            `json:"repeated"`
	RefusalReasons map[string]int `json:"refusal_reasons"`
	DropReasons    map[string]int `json:"drop_reasons"`

	OfferedRate int `json:"offered_rate"`
	// CommittedRate counts the commits between the end of the warm-up and the end of the load.
	CommittedRate float64 `json:"committed_rate"`
	// Latency covers every committed transaction, the warm-up's too.
	Latency Latency `json:"latency_ms"`
	// Fallbacks is the most that any node completed during the run.
	Fallbacks uint32 `json:"fallbacks"`

	Blocks        int    `json:"blocks"`
	LastHeight    int64  `json:"last_height"`
	LastBlockHash string `json:"last_block_hash"`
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

// report runs after the traffic has stopped, so it reads the ledger without its lock.
func (r *run) report(ctx context.Context) (*Report, error) {
	report, uncommitted := summarize(r.load, r.ledger)
	report.Nodes, report.Protocol = len(r.nodes), r.nodes[0].status.GetProtocol()
	r.traceUncommitted(ctx, report, uncommitted)
	for _, p := range []struct {
		count int
		what  string
	}{
		{report.Unanswered, "transactions got no answer in time"},
		{report.Dropped, "accepted transactions were dropped"},
		{report.Missing, "accepted transactions were not seen in a block in time"},
		{report.Repeated, "transactions were committed more than once"},
	} {
		if p.count > 0 {
			report.problem("%d %s", p.count, p.what)
		}
	}
	if report.Committed == 0 {
		report.problem("no transaction was committed")
	}
	for _, n := range r.nodes {
		if err := r.checkNode(ctx, report, n); err != nil {
			report.problem("%v", err)
		}
	}
	return report, ctx.Err()
}

func (r *Report) problem(format string, args ...any) {
	r.Problems = append(r.Problems, fmt.Sprintf(format, args...))
}

// summarize also lists the transactions that were accepted and not committed.
func summarize(load Load, l *ledger) (report *Report, uncommitted []int) {
	report = &Report{
		TxBytes:         load.Size,
		Seed:            load.Seed,
		DurationSeconds: load.Duration.Seconds(),
		WarmupSeconds:   load.Warmup.Seconds(),
		Offered:         len(l.entries),
		Accepted:        l.counts.Accepted,
		Refused:         l.counts.Refused,
		Unanswered:      len(l.entries) - l.counts.Accepted - l.counts.Refused,
		Committed:       l.counts.Committed,
		RefusalReasons:  l.refusals,
		DropReasons:     tally{},
		OfferedRate:     load.Rate,
		Blocks:          l.blocks,
		LastHeight:      l.last.GetHeight(),
		LastBlockHash:   l.last.GetHash(),
		Problems:        []string{},
	}
	latencies := make([]time.Duration, 0, report.Committed)
	steady := 0
	for i, e := range l.entries {
		if !e.committed {
			if e.accepted {
				uncommitted = append(uncommitted, i)
			}
			continue
		}
		latencies = append(latencies, e.committedAt-load.due(i))
		if e.committedAt >= load.Warmup && e.committedAt < load.Duration {
			steady++
		}
		if e.repeated {
			report.Repeated++
		}
	}
	report.CommittedRate = float64(steady) / (load.Duration - load.Warmup).Seconds()
	report.Latency = percentiles(latencies)
	return report, uncommitted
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

// traceUncommitted asks each transaction's node about it. Those that time does not allow are missing.
func (r *run) traceUncommitted(ctx context.Context, report *Report, uncommitted []int) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	for _, i := range uncommitted {
		if ctx.Err() != nil {
			break
		}
		hash := mempool.Sum(r.txs.appendTx(nil, i))
		status, err := r.nodes[i%len(r.nodes)].GetTx(ctx, &lifefinv1.GetTxRequest{Hash: hash.String()})
		if err == nil && (status.GetStatus() == mempool.Dropped.String() || status.GetReplacedBy() != "") {
			report.Dropped++
			tally(report.DropReasons).add(status.GetReason())
		}
	}
	report.Missing = len(uncommitted) - report.Dropped
}

// checkNode counts a node's fallbacks, and compares its block with the last one that was watched.
func (r *run) checkNode(ctx context.Context, report *Report, n *node) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	completed, err := n.completedFallbacks(ctx)
	if err != nil {
		return n.failed("counting fallbacks", err)
	}
	if completed > n.fallbacks {
		report.Fallbacks = max(report.Fallbacks, completed-n.fallbacks)
	}
	want := r.ledger.last
	if want == nil {
		return nil
	}
	got, err := n.awaitBlock(ctx, want.GetHeight())
	if err != nil {
		return n.failed(fmt.Sprintf("waiting for block %d", want.GetHeight()), err)
	}
	if got.GetHash() != want.GetHash() || got.GetAppHash() != want.GetAppHash() {
		return fmt.Errorf("the nodes disagree at height %d: %s has block %q and app hash %q, but %s has %q and %q",
			want.GetHeight(), n.address, got.GetHash(), got.GetAppHash(), r.nodes[0].address, want.GetHash(), want.GetAppHash())
	}
	return nil
}
