package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/lifefin/lifefin/consensus/sim"
)

func newDAGCommand() *cobra.Command {
	dag := &cobra.Command{Use: "dag", Short: "Work with DAGs written as text"}
	dag.AddCommand(&cobra.Command{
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

Validator r mod n leads round r, so B leads round 1.`,
		Example: "  lifefin dag order consensus/sim/testdata/dags/mysticeti-trap-07.dag",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			in := cmd.InOrStdin()
			if args[0] != "-" {
				file, err := os.Open(args[0])
				if err != nil {
					return err
				}
				defer func() { _ = file.Close() }()
				in = file
			}
			if err := sim.Order(in, cmd.OutOrStdout()); err != nil {
				return fmt.Errorf("%s: %w", args[0], err)
			}
			return nil
		},
	})
	return dag
}
