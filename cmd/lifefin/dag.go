package main

import (
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/lifefin/lifefin/consensus/sim"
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
