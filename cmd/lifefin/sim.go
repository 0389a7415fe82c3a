package main

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/lifefin/lifefin/consensus/sim"
	"github.com/lifefin/lifefin/internal/tools/experiments"
	"github.com/lifefin/lifefin/internal/tools/plot"
)

type simFlags struct {
	sim.Options
	seeds int
	json  bool
	svg   string
}

func newSimCommand() *cobra.Command {
	var f simFlags
	var list strings.Builder
	for _, s := range sim.Scenarios() {
		fmt.Fprintf(&list, "\n  %-18s %s", s.Name, s.Summary)
	}
	cmd := &cobra.Command{
		Use:   "sim",
		Short: "Run the consensus core on a simulated network, against liars and faults",
		Long: `Run the consensus core on a simulated clock, network and disk, and check agreement, exactly-once
delivery, progress and memory. The same flags always give the same run. The exit status is 1 if a
check fails. From "random" down, the seed also picks the size, protocol, coin, powers and faults.

Scenarios:` + list.String(),
		Example: `  lifefin sim --scenario inflation --svg inflation.svg
  lifefin sim --scenario inflation --no-fallback --json
  lifefin sim --scenario random --seeds 1000`,
		RunE: func(cmd *cobra.Command, _ []string) error {
			switch {
			case f.seeds < 1:
				return badUsagef("--seeds must be at least 1, not %d", f.seeds)
			case f.seeds == 1:
				return f.runOne(cmd.OutOrStdout())
			case f.svg != "":
				return badUsagef("--svg plots one run, so it cannot go with --seeds")
			}
			return f.runCampaign(cmd)
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&f.Scenario, "scenario", "healthy", "What to simulate")
	flags.StringVar((*string)(&f.Protocol), "protocol", "", "mysticeti or sailfish (default mysticeti, or by the seed)")
	flags.IntVarP(&f.Validators, "validators", "n", 0, "The number of validators (default by the scenario)")
	flags.Uint64Var(&f.Seed, "seed", 1, "Fixes the run")
	flags.IntVar(&f.seeds, "seeds", 1, "Run this many seeds, from --seed on, and sum them up")
	flags.StringVar(&f.Coin, "coin", "", "keyless or threshold (default keyless, or by the seed)")
	flags.IntVar(&f.Crashed, "crashed", 0, "How many validators are down throughout, in healthy, idle and drill")
	flags.BoolVar(&f.NoFallback, "no-fallback", false, "Lift the budgets, to see what an attack does to an unprotected DAG")
	flags.BoolVar(&f.json, "json", false, "Print the report as JSON")
	flags.StringVar(&f.svg, "svg", "", "Plot the rates and the backlog over time to an SVG `file`")
	cmd.AddCommand(newSimPaperCommand())
	return cmd
}

func newSimPaperCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "paper DIR",
		Short:   "Repeat the paper's experiments: plots go to DIR, and tables to standard output",
		Example: "  lifefin sim paper figures > tables.md",
		Args:    cobra.ExactArgs(1),
	}
	asJSON := addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		tables, missed := experiments.Paper(cmd.Context(), args[0], func(command string) { cmd.PrintErrln(command) })
		return errors.Join(missed, report(cmd.OutOrStdout(), *asJSON, map[string]string{"markdown": tables}, tables))
	}
	return cmd
}

func (f *simFlags) runOne(out io.Writer) error {
	r, err := sim.Run(f.Options)
	if err != nil {
		return badUsage(err)
	}
	if r.Violation != "" {
		err = errors.New(r.Violation)
	}
	if f.svg != "" {
		err = errors.Join(err, plot.Write(f.svg, experiments.Charts(fmt.Sprintf("%s, %s", r.Protocol, r.Scenario), r)...))
	}
	var t fields
	t.addf("run", "%s, %s, %d validators, %s coin, seed %d, %.1f simulated seconds", r.Scenario, r.Protocol, r.Validators, r.Coin, r.Seed, r.Seconds)
	t.addf("commits", "%d, of which %d indirect, with %d payloads", r.Commits, r.IndirectCommits, r.Payloads)
	t.addf("fallbacks", "%d, with at most %d iterations and %d bytes at one validator", r.Fallbacks, r.Iterations, r.FallbackBytes)
	t.addf("median commit", "%.0f ms by a leader, %.0f ms by a fallback; %.0f ms for any vertex",
		r.LeaderCommitMillis, r.FallbackCommitMillis, r.VertexCommitMillis)
	t.addf("budget", "%d bytes", r.BudgetBytes)
	t.addf("backlog", "%d bytes at the peak (%.2f times the budget), %d at the end",
		r.PeakUncommittedBytes, float64(r.PeakUncommittedBytes)/float64(r.BudgetBytes), r.FinalUncommittedBytes)
	t.addf("messages", "%d for the DAG, %d for fallbacks, %d for recovery", r.Messages.DAG, r.Messages.Fallback, r.Messages.Recovery)
	if r.Violation == "" {
		t.add("checks", "passed")
	}
	return errors.Join(err, report(out, f.json, r, t.String()))
}

func (f *simFlags) runCampaign(cmd *cobra.Command) error {
	c, err := experiments.RunCampaign(cmd.Context(), f.Options, f.seeds, func(done, violations int) {
		if done%500 == 0 {
			cmd.PrintErrf("%d of %d seeds, %d violations\n", done, f.seeds, violations)
		}
	})
	if c == nil {
		return err
	}
	if len(c.Violations) > 0 {
		err = errors.New(strings.Join(c.Violations, "\n\n"))
	}
	var t fields
	t.addf("seeds", "%d, from %d", c.Seeds, f.Seed)
	for _, kind := range slices.Sorted(maps.Keys(c.ByKind)) {
		t.addf(kind, "%d", c.ByKind[kind])
	}
	for _, n := range slices.Sorted(maps.Keys(c.BySize)) {
		t.addf(fmt.Sprint("committee of ", n), "%d", c.BySize[n])
	}
	t.addf("reached a fallback", "%d", c.Fallback)
	t.addf("reached an indirect commit", "%d", c.IndirectCommit)
	t.addf("reached a second iteration", "%d", c.SecondIteration)
	t.addf("reached a crash", "%d", c.Crash)
	t.addf("violations", "%d", len(c.Violations))
	return errors.Join(err, report(cmd.OutOrStdout(), f.json, c, t.String()))
}
