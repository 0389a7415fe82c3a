package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/lifefin/lifefin/internal/base/dagview"
	"github.com/lifefin/lifefin/internal/tools/client"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

func newDAGDumpCommand() *cobra.Command {
	var (
		flags  clientFlags
		rounds uint32
	)
	cmd := &cobra.Command{
		Use:   "dump",
		Short: "Print a running validator's recent DAG, as the text that dag order reads",
		Long: `Print a running validator's recent DAG, as the text that dag order reads. Ordering it gives the
node's own commits for those rounds. It holds every undecided round, so it may have more than asked for.`,
		Example: `  lifefin dag dump --rounds 50 > recent.dag
  lifefin dag dump | lifefin dag order -`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			node, err := client.New(flags.node)
			if err != nil {
				return err
			}
			if rounds == 0 {
				return badUsagef("--rounds must be at least 1")
			}
			ctx, cancel := context.WithTimeout(cmd.Context(), callTimeout)
			defer cancel()
			dag, err := node.Dag(ctx, &lifefinv1.GetDagRequest{Rounds: rounds, Parents: flags.json, Text: !flags.json})
			switch {
			case err != nil:
				return flags.fail(cmd.OutOrStdout(), err)
			case !dag.GetRunning():
				return exitWith(exitUnavailable, errors.New("the node has no DAG: it is no validator, is syncing, or is between epochs"))
			case dag.GetTruncated():
				cmd.PrintErrln("a limit on the answer's size left out some rounds or vertices")
			}
			if flags.json {
				return printMessage(cmd.OutOrStdout(), dag)
			}
			_, err = io.WriteString(cmd.OutOrStdout(), dumpText(dag))
			return err
		},
	}
	flags.register(cmd)
	cmd.Flags().Uint32Var(&rounds, "rounds", 20, "How many of the latest rounds, up to 256")
	return cmd
}

// dumpText says in comments who the letters are. Nothing from the node can add a line, or reach the terminal raw.
func dumpText(dag *lifefinv1.Dag) string {
	var out strings.Builder
	fmt.Fprintf(&out, "# epoch %d, committed up to round %d\n", dag.GetEpoch(), dag.GetCommittedRound())
	for i, v := range dag.GetValidators() {
		fmt.Fprintf(&out, "# %s is %s\n", dagview.Letters(i), client.Printable(strings.TrimSpace(v.GetAddress()+" "+v.GetName())))
	}
	for line := range strings.Lines(dag.GetText()) {
		out.WriteString(client.Printable(strings.TrimSuffix(line, "\n")) + "\n")
	}
	return out.String()
}
