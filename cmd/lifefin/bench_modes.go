package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/node"
	"github.com/lifefin/lifefin/internal/node/config"
	"github.com/lifefin/lifefin/internal/node/tune"
	"github.com/lifefin/lifefin/internal/tools/bench"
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
		ladder, err := bench.Climb(ctx, f.measure, f.load, steps, func(l bench.Ladder) {
			_, _ = fmt.Fprintln(f.stderr, l.Steps[len(l.Steps)-1].Line())
		})
		if len(ladder.Steps) == 0 {
			return err
		}
		if err == nil && ladder.Best() == nil {
			err = errors.New("no rate held")
		}
		chart := bench.Chart("Throughput and latency", ladder.Line(ladder.Steps[0].Protocol))
		return errors.Join(showBench(out, f.json, ladder, printLadder), writePlot(svg, chart), err)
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
		return errors.Join(showBench(out, f.json, overload, printOverload), checksFailed(overload.Problems))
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
		return errors.Join(showBench(out, f.json, soak, printSoak), writePlot(svg, soak.Charts()...), err, checksFailed(soak.Problems))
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
		return showBench(out, f.json, usage, func(out io.Writer, u bench.Usage) error {
			var f fields
			addUsage(&f, u)
			return f.print(out)
		})
	})
	return cmd
}

// newBenchValidatorCommand is what `bench --app none` starts.
func newBenchValidatorCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "validator", Hidden: true, Args: cobra.NoArgs}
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
