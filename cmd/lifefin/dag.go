package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/lifefin/lifefin/consensus/sim"
	"github.com/lifefin/lifefin/internal/base/dagview"
	"github.com/lifefin/lifefin/internal/tools/client"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

func newDAGCommand() *cobra.Command {
	dag := &cobra.Command{Use: "dag", Short: "Work with DAGs written as text"}
	dag.AddCommand(newDAGDumpCommand(), newDAGOrderCommand())
	return dag
}

func newDAGOrderCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "order FILE",
		Short: "Print the commits of a DAG, using the node's own ordering code",
		Long: `Print the commits of a DAG, using the node's own ordering code. FILE may be - for
standard input, and reads:

  protocol mysticeti     or sailfish
  stake 1 1 1 1          the voting power of A, B, C and D
  A1:                    A's vertex in round 1, which has no parents
  A2: A1 B1 D1           parents follow the colon, and have lines above it
  A2': A1 C1 D1          a prime marks an equivocation
  decision C1 A2 B2      optional: the set that a fallback decided

Validator r mod n leads round r, so B leads round 1. A dump has more lines:

  primaries weighted     the primaries are drawn by power, as on a node
  start 120              the first round to decide; after a decision, of the next view
  leaders 120 A B D      who leads from that round on
  uncertified C121: ...  a Sailfish vertex that is a vote, but not in the DAG`,
		Example: `  lifefin dag order consensus/sim/testdata/dags/mysticeti-trap-07.dag
  lifefin dag dump | lifefin dag order -`,
		Args: cobra.ExactArgs(1),
	}
	asJSON := addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		in := cmd.InOrStdin()
		if args[0] != "-" {
			file, err := os.Open(args[0])
			if err != nil {
				return err
			}
			defer func() { _ = file.Close() }()
			in = file
		}
		var commits strings.Builder
		if err := sim.Order(in, &commits); err != nil {
			return fmt.Errorf("%s: %w", args[0], err)
		}
		return report(cmd.OutOrStdout(), *asJSON, splitCommits(commits.String()), commits.String())
	}
	return cmd
}

// orderedCommit is a line of dag order. A closing commit has no leader.
type orderedCommit struct {
	Leader   string   `json:"leader"`
	Closing  bool     `json:"closing"`
	Vertices []string `json:"vertices"`
}

func splitCommits(text string) []orderedCommit {
	commits := []orderedCommit{}
	for line := range strings.Lines(text) {
		label, vertices, _ := strings.Cut(line, ":")
		_, leader, led := strings.Cut(label, " ")
		commits = append(commits, orderedCommit{leader, !led, strings.Fields(vertices)})
	}
	return commits
}

func newDAGDumpCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "dump",
		Short: "Print a running validator's recent DAG, as the text that dag order reads",
		Long: `Print a running validator's recent DAG, as the text that dag order reads. Ordering it gives the
node's own commits for those rounds. It holds every undecided round, so it may have more than asked for.`,
		Example: `  lifefin dag dump --rounds 50 > recent.dag
  lifefin dag dump | lifefin dag order -`,
	}
	flags := addClientFlags(cmd)
	rounds := cmd.Flags().Uint32("rounds", 20, "How many of the latest rounds, up to 256")
	cmd.RunE = flags.withNode(func(node *client.Client, _ []string) error {
		if *rounds == 0 {
			return badUsagef("--rounds must be at least 1")
		}
		ctx, cancel := context.WithTimeout(cmd.Context(), callTimeout)
		defer cancel()
		dag, err := node.Dag(ctx, &lifefinv1.GetDagRequest{Rounds: *rounds, Parents: flags.json, Text: !flags.json})
		switch {
		case err != nil:
			return err
		case !dag.GetRunning():
			return exitWith(exitUnavailable, errors.New("the node has no DAG: it is no validator, is syncing, or is between epochs"))
		case dag.GetTruncated():
			cmd.PrintErrln("a limit on the answer's size left out some rounds or vertices")
		}
		return flags.report(cmd.OutOrStdout(), dag, dumpText(dag))
	})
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
