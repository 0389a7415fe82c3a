package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"runtime/pprof"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/lifefin/lifefin/internal/node/config"
	"github.com/lifefin/lifefin/internal/tools/bench"
	"github.com/lifefin/lifefin/internal/tools/bench/cluster"
	"github.com/lifefin/lifefin/internal/tools/localnet"
)

// benchFlags describe a load, and the network that gets it.
type benchFlags struct {
	load       bench.Load
	setup      bench.Setup
	nodes      []string
	txsFile    string
	json       bool
	cpuProfile string
	// local holds the flags that shape a local network.
	local  *pflag.FlagSet
	stderr io.Writer
}

func newBenchFlags() *benchFlags {
	f := &benchFlags{load: bench.Load{Rate: 12_000, Size: 512, Duration: 20 * time.Second, Drain: 30 * time.Second}}
	f.setup.Config = config.DefaultTestnet()
	f.setup.Config.LogLevel = "warn"
	return f
}

func newBenchCommand() *cobra.Command {
	f := newBenchFlags()
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure throughput and latency under open-loop load",
		Long: `Start a local network of processes, or use running nodes, and offer it unique key=value
transactions at a fixed rate. Latency runs from each one's scheduled time until its block arrives.
The exit status is 1 unless every accepted transaction commits exactly once and the nodes agree.`,
		Example: `  lifefin bench --rate 2000 --duration 10s --json
  lifefin bench --app none --rate 100000 --profiles /tmp/profiles
  lifefin bench --app abci-cli --lean --via commit --rate 200 --delay 50ms --crashed 1
  lifefin bench --nodes 127.0.0.1:26690,127.0.0.1:26790
  lifefin bench --nodes 127.0.0.1:26657 --via batch --batch 10 --rate 1000`,
	}
	f.register(cmd, func(ctx context.Context, out io.Writer) error {
		r, err := f.measure(ctx, f.load)
		if r == nil {
			return err
		}
		return errors.Join(report(out, f.json, r, benchText(r)), err, checksFailed(r.Problems))
	})
	cmd.Flags().StringVar(&f.cpuProfile, "cpuprofile", "", "Write this process's CPU profile to a `file`; a local network then runs inside it")
	cmd.AddCommand(newCompareCommand(), newLadderCommand(), newOverloadCommand(), newSoakCommand(), newIdleCommand(),
		newSentriesCommand(), newBenchValidatorCommand())
	return cmd
}

// register defines the flags, whose defaults are in f, and has the command call run once they are checked.
func (f *benchFlags) register(cmd *cobra.Command, run func(ctx context.Context, out io.Writer) error) {
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.IntVar(&f.load.Rate, "rate", f.load.Rate, "Transactions a second, over all nodes")
	flags.IntVar(&f.load.Size, "size", f.load.Size, "The `bytes` in each transaction")
	flags.DurationVar(&f.load.Duration, "duration", f.load.Duration, "How long to offer load")
	flags.DurationVar(&f.load.Warmup, "warmup", 0, "The start to leave out of the committed rate (default a quarter of the duration, at most 5s)")
	flags.DurationVar(&f.load.Drain, "drain", f.load.Drain, "How long to wait for the last commits")
	flags.Uint64Var(&f.load.Seed, "seed", 0, "Fixes the transactions (default random)")
	flags.IntVar(&f.load.Keys, "keys", f.load.Keys, "Overwrite this many keys; 0 gives each transaction its own")
	flags.StringVar(&f.txsFile, "txs", "", "Send the transactions of this `file`, in base64, one a line")
	flags.StringVar((*string)(&f.setup.Route), "via", string(bench.ViaGRPC), "grpc (the stream), batch (JSON-RPC batches) or commit (broadcast_tx_commit)")
	flags.IntVar(&f.setup.Batch, "batch", bench.DefaultBatch, "Most transactions in a JSON-RPC batch")
	flags.StringSliceVar(&f.nodes, "nodes", nil, "The `addresses` of running nodes, gRPC or JSON-RPC as --via needs, to use in place of a local network")
	flags.BoolVar(&f.json, "json", false, "Print the report as JSON")

	local, s := pflag.NewFlagSet("local network", pflag.ContinueOnError), &f.setup
	local.SortFlags = false
	local.IntVarP(&s.Validators, "validators", "n", 4, "The number of validators in the local network")
	local.StringVar((*string)(&s.Engine), "engine", string(cluster.Lifefin), "lifefin, cometbft, or embedded for CometBFT inside the cosmos app")
	local.StringVar((*string)(&s.App), "app", string(cluster.Bundled), "kvstore (bundled), abci-cli (its kvstore), cosmos, or none to measure ordering alone")
	local.IntVar(&s.Crashed, "crashed", 0, "Validators to kill before the load")
	local.DurationVar(&s.Delay, "delay", 0, "Delay of each hop between validators")
	local.BoolVar(&s.JSONRPC, "jsonrpc", s.JSONRPC, "Serve the JSON-RPC and keep its event index, even with --via grpc")
	local.BoolVar(&s.Lean, "lean", false, "Turn off the event index and recheck")
	local.StringVar(&s.Profiles, "profiles", "", "Write each sidecar's CPU profile into this `directory`")
	addProgramFlags(local, &s.Programs, &s.SDKDir)
	s.Config.AddOwnFlags(local, "log_level", "log_format")
	local.VisitAll(func(setting *pflag.Flag) {
		if !strings.HasSuffix(setting.Name, ".laddr") { // its nodes take free ports
			flags.AddFlag(setting)
		}
	})
	f.local = local
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := f.complete(cmd); err != nil {
			return badUsage(err)
		}
		return run(cmd.Context(), cmd.OutOrStdout())
	}
}

func addProgramFlags(flags *pflag.FlagSet, p *cluster.Programs, sdkDir *string) {
	p.Lifefin, _ = os.Executable() // without it, the start of a node fails and says so
	flags.StringVar(&p.CometBFT, "cometbft", "cometbft", "That `program`")
	flags.StringVar(&p.ABCICLI, "abci-cli", "abci-cli", "That `program`")
	flags.StringVar(&p.Cosmosd, "cosmosd", "cosmosd", "The `program` of the Cosmos SDK example")
	flags.StringVar(sdkDir, "sdk", "", "The `directory` with its chain and transactions, which cosmos-bench wrote")
}

func (f *benchFlags) complete(cmd *cobra.Command) (err error) {
	f.local.VisitAll(func(setting *pflag.Flag) {
		switch {
		case !setting.Changed:
		case len(f.nodes) > 0:
			err = fmt.Errorf("--%s shapes a local network, so it cannot go with --nodes", setting.Name)
		case f.cpuProfile != "" && slices.Contains([]string{"engine", "app", "crashed", "delay", "lean", "profiles"}, setting.Name):
			err = fmt.Errorf("--%s needs a network of processes, so use --profiles in place of --cpuprofile", setting.Name)
		}
	})
	switch {
	case err != nil:
		return err
	case !slices.Contains([]bench.Route{bench.ViaGRPC, bench.ViaBatch, bench.ViaCommit}, f.setup.Route):
		return fmt.Errorf("--via must be grpc, batch or commit, not %q", f.setup.Route)
	case f.setup.Batch < 1:
		return fmt.Errorf("--batch must be at least 1, not %d", f.setup.Batch)
	case f.cpuProfile != "" && len(f.nodes) == 0 && f.setup.Route != bench.ViaGRPC:
		return errors.New("--via needs a network of processes, so use --profiles in place of --cpuprofile")
	}
	if !cmd.Flags().Changed("seed") {
		f.load.Seed = rand.Uint64()
	}
	if !cmd.Flags().Changed("warmup") {
		f.load.Warmup = min(f.load.Duration/4, 5*time.Second)
	}
	if f.txsFile == "" && f.setup.App == cluster.SDK && f.setup.SDKDir != "" {
		f.txsFile = bench.SDKTxs(f.setup.SDKDir)
	}
	if f.txsFile != "" {
		if err := f.load.ReadFile(f.txsFile); err != nil {
			return err
		}
	}
	f.stderr = cmd.ErrOrStderr()
	f.setup.Progress = benchProgress(f.stderr, max(time.Second, f.load.Duration/60))
	if err := errors.Join(f.load.Validate(), f.setup.Validate()); err != nil {
		return err
	}
	return f.setup.Config.Override(os.Environ(), cmd.Flags())
}

// measure is a [bench.Measurer].
func (f *benchFlags) measure(ctx context.Context, load bench.Load) (_ *bench.Report, err error) {
	var profile *os.File
	if f.cpuProfile != "" {
		if profile, err = os.Create(f.cpuProfile); err != nil {
			return nil, fmt.Errorf("--cpuprofile: %w", err)
		}
		defer func() { err = errors.Join(err, profile.Close()) }()
	}
	nodes := f.nodes
	if len(nodes) == 0 {
		_, _ = fmt.Fprintf(f.stderr, "starting %d validators\n", f.setup.Validators)
		if profile == nil {
			return f.setup.Measure(ctx, load)
		}
		var network *localnet.Network
		cfg := f.setup.Config
		options := localnet.Options{Validators: f.setup.Validators, Settings: &cfg.Settings, Logger: cfg.NewLogger(f.stderr)}
		if f.setup.JSONRPC {
			options.RPC = cfg.RPC
		}
		if network, err = localnet.Start(ctx, options); err != nil {
			return nil, err
		}
		defer func() { err = errors.Join(err, network.Close()) }()
		for _, node := range network.Nodes {
			nodes = append(nodes, node.GRPC())
		}
	}
	if profile != nil {
		if err := pprof.StartCPUProfile(profile); err != nil {
			return nil, fmt.Errorf("--cpuprofile: %w", err)
		}
		defer pprof.StopCPUProfile()
	}
	return bench.Run(ctx, f.setup.Route.Target(nodes, f.setup.Batch), load, bench.Hooks{Progress: f.setup.Progress})
}
