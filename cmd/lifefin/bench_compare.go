package main

import (
	"errors"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/lifefin/lifefin/internal/tools/bench/compare"
)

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
		Args: cobra.NoArgs,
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
		return errors.Join(err, showBench(cmd.OutOrStdout(), *asJSON, results, func(out io.Writer, r compare.Results) error {
			_, err := io.WriteString(out, r.Markdown())
			return err
		}))
	}
	return cmd
}
