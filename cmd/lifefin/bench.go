package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"runtime/pprof"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/lifefin/lifefin/internal/bench"
	"github.com/lifefin/lifefin/internal/client"
	"github.com/lifefin/lifefin/internal/config"
	"github.com/lifefin/lifefin/internal/localnet"
)

type benchFlags struct {
	jsonrpc    bool
	load       bench.Load
	validators int
	config     *config.Config
	nodes      []string
	json       bool
	cpuProfile string
}

func newBenchCommand() *cobra.Command {
	f := benchFlags{config: config.DefaultTestnet()}
	f.config.LogLevel = "warn"
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure throughput and latency under open-loop load",
		Long: `Start a local network with the bundled kvstore, or use running nodes, and offer it unique key=value
transactions at a fixed rate. Latency runs from each one's scheduled time until its block arrives.
The exit status is 1 unless every accepted transaction commits exactly once and the nodes agree.`,
		Example: `  lifefin bench
  lifefin bench --rate 2000 --duration 10s --json
  lifefin bench --nodes 127.0.0.1:26690,127.0.0.1:26691`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if !cmd.Flags().Changed("seed") {
				f.load.Seed = rand.Uint64()
			}
			if !cmd.Flags().Changed("warmup") {
				f.load.Warmup = min(f.load.Duration/4, 5*time.Second)
			}
			if err := f.load.Validate(); err != nil {
				return err
			}
			if err := f.config.Override(os.Environ(), cmd.Flags()); err != nil {
				return err
			}
			report, err := f.measure(cmd.Context(), cmd.ErrOrStderr())
			if report == nil {
				return err
			}
			if len(report.Problems) > 0 {
				err = errors.Join(err, fmt.Errorf("the checks failed: %s", strings.Join(report.Problems, "; ")))
			}
			if f.json {
				encoder := json.NewEncoder(cmd.OutOrStdout())
				encoder.SetIndent("", "  ")
				return errors.Join(encoder.Encode(report), err)
			}
			return errors.Join(printBenchReport(cmd.OutOrStdout(), report), err)
		},
	}
	f.register(cmd)
	return cmd
}

func (f *benchFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.IntVar(&f.load.Rate, "rate", 12_000, "Transactions a second, over all nodes")
	flags.IntVar(&f.load.Size, "size", 512, "The `bytes` in each transaction")
	flags.DurationVar(&f.load.Duration, "duration", 20*time.Second, "How long to offer load")
	flags.DurationVar(&f.load.Warmup, "warmup", 0, "The start to leave out of the committed rate (default a quarter of the duration, at most 5s)")
	flags.DurationVar(&f.load.Drain, "drain", 30*time.Second, "How long to wait for the last commits")
	flags.Uint64Var(&f.load.Seed, "seed", 0, "Fixes the transactions (default random)")
	flags.StringSliceVar(&f.nodes, "nodes", nil, "The gRPC `addresses` of running nodes, to use in place of a local network")
	flags.BoolVar(&f.json, "json", false, "Print the report as JSON")
	flags.StringVar(&f.cpuProfile, "cpuprofile", "", "Write this process's CPU profile, a local network included, to a `file`")

	local := pflag.NewFlagSet("local network", pflag.ContinueOnError)
	local.SortFlags = false
	local.IntVarP(&f.validators, "validators", "n", 4, "The number of validators in the local network")
	local.BoolVar(&f.jsonrpc, "jsonrpc", false, "Serve the JSON-RPC and keep its event index, to measure what they cost")
	f.config.AddOwnFlags(local, "log_level", "log_format")
	local.VisitAll(func(setting *pflag.Flag) {
		if !strings.HasSuffix(setting.Name, ".laddr") { // its nodes take free ports
			flags.AddFlag(setting)
		}
	})
	cmd.PreRunE = func(*cobra.Command, []string) (err error) {
		local.VisitAll(func(setting *pflag.Flag) {
			if setting.Changed && len(f.nodes) > 0 {
				err = fmt.Errorf("--%s shapes a local network, so it cannot go with --nodes", setting.Name)
			}
		})
		return err
	}
}

// measure can return a report and an error too, if a local node failed.
func (f *benchFlags) measure(ctx context.Context, stderr io.Writer) (report *bench.Report, err error) {
	var profile *os.File
	if f.cpuProfile != "" {
		if profile, err = os.Create(f.cpuProfile); err != nil {
			return nil, fmt.Errorf("--cpuprofile: %w", err)
		}
		defer func() { err = errors.Join(err, profile.Close()) }()
	}
	nodes := f.nodes
	if len(nodes) == 0 {
		_, _ = fmt.Fprintf(stderr, "starting %d validators\n", f.validators)
		var network *localnet.Network
		options := localnet.Options{Validators: f.validators, Settings: &f.config.Settings, Logger: f.config.NewLogger(stderr)}
		if f.jsonrpc {
			options.RPC = f.config.RPC
		}
		if network, err = localnet.Start(ctx, options); err != nil {
			return nil, err
		}
		defer func() { err = errors.Join(err, network.Close()) }()
		for _, node := range network.Nodes {
			nodes = append(nodes, node.GRPC)
		}
	}
	if profile != nil {
		if err := pprof.StartCPUProfile(profile); err != nil {
			return nil, fmt.Errorf("--cpuprofile: %w", err)
		}
		defer pprof.StopCPUProfile()
	}
	var before bench.Progress
	return bench.Run(ctx, nodes, f.load, func(now bench.Progress) {
		rate := float64(now.Committed-before.Committed) / (now.Elapsed - before.Elapsed).Seconds()
		_, _ = fmt.Fprintf(stderr, "%4.0fs  sent %d  refused %d  committed %d  (%.0f tx/s)  height %d\n",
			now.Elapsed.Seconds(), now.Sent, now.Refused, now.Committed, rate, now.Height)
		before = now
	})
}

func printBenchReport(out io.Writer, r *bench.Report) error {
	var f fields
	f.addf("network", "%d nodes, %s", r.Nodes, r.Protocol)
	f.addf("load", "%d tx/s of %d bytes for %gs, seed %d", r.OfferedRate, r.TxBytes, r.DurationSeconds, r.Seed)
	f.addf("offered", "%d", r.Offered)
	f.addf("accepted", "%d", r.Accepted)
	f.addf("refused", "%d%s", r.Refused, listReasons(r.RefusalReasons))
	f.addf("dropped", "%d%s", r.Dropped, listReasons(r.DropReasons))
	f.addf("committed", "%d in %d blocks", r.Committed, r.Blocks)
	f.addf("committed rate", "%.0f tx/s, from %gs to %gs", r.CommittedRate, r.WarmupSeconds, r.DurationSeconds)
	l := r.Latency
	f.addf("latency", "p50 %.1f ms, p90 %.1f ms, p95 %.1f ms, p99 %.1f ms, max %.1f ms", l.P50, l.P90, l.P95, l.P99, l.Max)
	f.addf("fallbacks", "%d", r.Fallbacks)
	if len(r.Problems) == 0 {
		f.addf("checks", "every accepted transaction committed once; the nodes agree on block %d", r.LastHeight)
	}
	for _, problem := range r.Problems {
		f.add("FAILED", problem)
	}
	return f.print(out)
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
