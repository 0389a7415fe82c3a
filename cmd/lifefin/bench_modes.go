package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/node"
	"github.com/lifefin/lifefin/internal/node/config"
	"github.com/lifefin/lifefin/internal/node/tune"
	"github.com/lifefin/lifefin/internal/tools/bench"
	"github.com/lifefin/lifefin/internal/tools/bench/cluster"
	"github.com/lifefin/lifefin/internal/tools/bench/compare"
	"github.com/lifefin/lifefin/internal/tools/plot"
)

var errNeedsLocal = badUsagef("this command watches the processes of a local network, so it cannot go with --nodes")

func writePlot(path string, charts ...plot.Chart) error {
	if path == "" {
		return nil
	}
	return plot.Write(path, charts...)
}

func newLadderCommand() *cobra.Command {
	f := newBenchFlags()
	f.load.Duration, f.load.Drain = 10*time.Second, bench.LadderDrain
	cmd := &cobra.Command{
		Use:   "ladder",
		Short: "Find the highest committed rate with a median latency under 2 s",
		Long: `Try rates from --rate up or down, each on a fresh network. A rate holds if 99% of its load commits,
with a median latency under 2 s. With --nodes, the steps share the network, so give --drain time enough.`,
		Example: "  lifefin bench ladder --rate 30000 --plot ladder.svg",
	}
	var (
		steps int
		svg   string
	)
	f.register(cmd, func(ctx context.Context, out io.Writer) error {
		if f.load.Txs != nil && len(f.nodes) > 0 {
			return badUsagef("a file's transactions commit only once on a chain, so a ladder cannot send them to --nodes")
		}
		ladder, err := bench.Climb(ctx, f.measure, f.load, steps, func(line string) { cmd.PrintErrln(line) })
		if len(ladder.Steps) == 0 {
			return err
		}
		chart := bench.Chart("Throughput and latency", ladder.Line(ladder.Steps[0].Protocol))
		return errors.Join(report(out, f.json, ladder, ladderText(ladder)), writePlot(svg, chart), err)
	})
	cmd.Flags().IntVar(&steps, "steps", 5, "Rates to try; up to 3 more while all hold, or none does")
	cmd.Flags().StringVar(&svg, "plot", "", "Plot latency over throughput in this SVG `file`")
	return cmd
}

func newOverloadCommand() *cobra.Command {
	f := newBenchFlags()
	f.load.Duration, f.load.Drain = 10*time.Second, 2*time.Minute
	cmd := &cobra.Command{
		Use:   "overload",
		Short: "Check that a network refuses a load far above what it sustains, and goes on committing",
		Long: `Run at --rate, which should be near the highest that holds, and then at a multiple of it. The exit status
is 1 unless the nodes refuse some, commit all that they accept, and keep 80% of their commit rate.`,
		Example: "  lifefin bench overload --rate 20000 --factor 5",
	}
	var factor int
	f.register(cmd, func(ctx context.Context, out io.Writer) error {
		if factor < 2 || factor > 1000 {
			return badUsagef("--factor must be from 2 to 1000, not %d", factor)
		}
		overload, err := bench.RunOverload(ctx, f.measure, f.load, factor)
		if err != nil {
			return err
		}
		return errors.Join(report(out, f.json, overload, overloadText(overload)), checksFailed(overload.Problems))
	})
	cmd.Flags().IntVar(&factor, "factor", 10, "The overload, as a multiple of the rate")
	return cmd
}

func newSoakCommand() *cobra.Command {
	f := newBenchFlags()
	f.load.Rate, f.load.Duration, f.load.Drain, f.load.Keys = 1000, 30*time.Minute, 2*time.Minute, 10_000
	f.setup.JSONRPC, f.setup.Config.Blocks.EpochLength, f.setup.Config.KVStore.RetainBlocks = true, 1000, 2000
	cmd := &cobra.Command{
		Use:   "soak",
		Short: "Check that memory, goroutines and open files stay flat under steady load",
		Long: `Overwrite a fixed set of keys, with pruning on and short epochs, and sample each node. The exit status is 1
unless every gauge is flat after the warm-up, which here defaults to a third of the duration.`,
		Example: "  lifefin bench soak --duration 10m --plot soak.svg",
	}
	var svg string
	f.register(cmd, func(ctx context.Context, out io.Writer) error {
		if len(f.nodes) > 0 {
			return errNeedsLocal
		}
		if !cmd.Flags().Changed("warmup") {
			f.load.Warmup = f.load.Duration / 3
		}
		soak, err := f.setup.Soak(ctx, f.load)
		if soak == nil {
			return err
		}
		return errors.Join(report(out, f.json, soak, soakText(soak)), writePlot(svg, soak.Charts()...), err, checksFailed(soak.Problems))
	})
	cmd.Flags().StringVar(&svg, "plot", "", "Plot the gauges in this SVG `file`")
	return cmd
}

func newIdleCommand() *cobra.Command {
	f := newBenchFlags()
	f.load.Duration, f.setup.JSONRPC = 10*time.Second, true
	cmd := &cobra.Command{
		Use:     "idle",
		Short:   "Measure the CPU and memory of a network with no load",
		Example: "  lifefin bench idle -n 7 --json",
	}
	f.register(cmd, func(ctx context.Context, out io.Writer) error {
		if len(f.nodes) > 0 {
			return errNeedsLocal
		}
		usage, err := f.setup.Idle(ctx, f.load.Duration)
		if err != nil {
			return err
		}
		var text fields
		addUsage(&text, usage)
		return report(out, f.json, usage, text.String())
	})
	return cmd
}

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
		return errors.Join(report(out, f.json, runs, sentriesText(runs)), checksFailed(problems))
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

func newCompareCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "compare",
		Short: "Measure tuned CometBFT and Lifefin in turn, and print the ratios",
		Long: `Run each scenario on fresh networks of processes, and after each write results.json, results.md and the
plots. Results that the directory holds are kept unless they are taken again, and a ladder starts from its
last result. The exit status is 1 if a scenario failed; a missed target is only shown.`,
		Example: `  lifefin bench compare
  lifefin bench compare --only lean,order/sailfish --rate lean/rate/lifefin=14000
  lifefin bench compare --only lifefin --skip indexed`,
	}
	var o compare.Options
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVarP(&o.Dir, "out", "o", "bench-results", "The `directory` for the results")
	list := flags.Bool("list", false, "List the scenarios")
	flags.StringSliceVar(&o.Only, "only", nil, "Run the scenarios whose names begin or end with these `parts` (default all; sdk needs --sdk)")
	flags.StringSliceVar(&o.Skip, "skip", nil, "Leave out those with these `parts`")
	flags.StringToIntVar(&o.Rates, "rate", nil, "A scenario's rate, or where its ladder starts, as `name=rate`")
	flags.DurationVar(&o.Duration, "duration", 20*time.Second, "How long each run offers load")
	flags.IntVar(&o.Steps, "steps", 4, "Rates that a ladder tries; up to 3 more while all hold, or none does")
	asJSON := flags.Bool("json", false, "Print the results as JSON")
	addProgramFlags(flags, &o.Programs, &o.SDKDir)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *list {
			return report(cmd.OutOrStdout(), *asJSON, compare.Names(), strings.Join(compare.Names(), "\n")+"\n")
		}
		o.Log, o.Progress = cmd.ErrOrStderr(), benchProgress(cmd.ErrOrStderr(), o.Duration/2+time.Second/2)
		results, err := compare.Run(cmd.Context(), o)
		if results == nil {
			return err
		}
		return errors.Join(err, report(cmd.OutOrStdout(), *asJSON, results, results.Markdown()))
	}
	return cmd
}

// newBenchValidatorCommand is what `bench --app none` starts.
func newBenchValidatorCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "validator", Hidden: true}
	home := cmd.Flags().String("home", "", "A home that the benchmark wrote")
	config.Default("").AddFlags(cmd.Flags())
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		cfg, err := config.Load(*home, os.Environ(), cmd.Flags())
		if err != nil {
			return err
		}
		return node.WithEngineAlone(cfg, cfg.NewLogger(cmd.ErrOrStderr()), func(engine consensus.Config) error {
			tune.Process()
			return bench.ServeOrdering(cmd.Context(), engine, cmd.InOrStdin(), cmd.OutOrStdout())
		})
	}
	return cmd
}
