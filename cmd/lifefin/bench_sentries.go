package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/lifefin/lifefin/internal/tools/bench"
	"github.com/lifefin/lifefin/internal/tools/bench/cluster"
)

// sentryRun is one load on the same nodes, connected in two ways.
type sentryRun struct {
	Linked *bench.Report `json:"linked"`
	Behind *bench.Report `json:"behind_sentries"`
	// Ratio is of their 90th percentiles of latency.
	Ratio float64 `json:"p90_ratio"`
}

func newSentriesCommand() *cobra.Command {
	const maxRatio = 2
	f := newBenchFlags()
	f.load.Rate, f.load.Duration, f.setup.Config.Blocks.EpochLength = 600, 10*time.Second, 60
	cmd := &cobra.Command{
		Use:   "sentries",
		Short: "Compare latency behind sentries with that of the same nodes all linked",
		Long: `Give each validator a full node. Run once with every node linked to every other, and once with each
validator linked only to its own. The exit status is 1 if the second run's 90th percentile of latency is
more than twice the first's. With --delay that is to be expected, as validators are then three hops apart.`,
		Example: "  lifefin bench sentries --protocol sailfish --runs 1",
	}
	var count int
	f.register(cmd, func(ctx context.Context, out io.Writer) error {
		if len(f.nodes) > 0 || f.cpuProfile != "" {
			return badUsagef("this command connects the processes of a local network, so it cannot go with --nodes or --cpuprofile")
		}
		if count < 1 || count > 100 {
			return badUsagef("--runs must be from 1 to 100, not %d", count)
		}
		var runs []sentryRun
		var problems []string
		for i := range count {
			run, err := f.measureSentries(ctx)
			if err != nil {
				return err
			}
			runs, problems = append(runs, run), append(append(problems, run.Linked.Problems...), run.Behind.Problems...)
			if run.Ratio > maxRatio {
				problems = append(problems, fmt.Sprintf("run %d is %.2f times as slow behind sentries", i+1, run.Ratio))
			}
		}
		return errors.Join(showBench(out, f.json, runs, printSentries), checksFailed(problems))
	})
	cmd.Flags().IntVar(&count, "runs", 5, "Pairs of runs")
	return cmd
}

func (f *benchFlags) measureSentries(ctx context.Context) (run sentryRun, err error) {
	f.setup.Sentries = cluster.AllLinked
	if run.Linked, err = f.measure(ctx, f.load); err != nil {
		return run, err
	}
	f.setup.Sentries = cluster.BehindSentries
	if run.Behind, err = f.measure(ctx, f.load); err == nil && run.Linked.Latency.P90 > 0 {
		run.Ratio = run.Behind.Latency.P90 / run.Linked.Latency.P90
	}
	return run, err
}

func printSentries(out io.Writer, runs []sentryRun) error {
	var f fields
	for i, r := range runs {
		f.addf(fmt.Sprint("run ", i+1), "%s, p90 %.1f ms linked (%d blocks), %.1f ms behind sentries (%d blocks): %.2f times",
			r.Behind.Protocol, r.Linked.Latency.P90, r.Linked.Blocks, r.Behind.Latency.P90, r.Behind.Blocks, r.Ratio)
	}
	return f.print(out)
}
