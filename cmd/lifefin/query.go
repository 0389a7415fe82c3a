package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/lifefin/lifefin/internal/tools/client"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

func newQueryCommand() *cobra.Command {
	var (
		flags  clientFlags
		input  inputFlags
		path   string
		height int64
		prove  bool
	)
	cmd := &cobra.Command{
		Use:   "query [KEY]",
		Short: "Query the app behind a running node",
		Long: `Query the app behind a running node, and print the value: as text if it is text, or else as 0x and hex.
The key is text unless a flag says otherwise; "-" reads it from standard input.
The exit status is 4 if the app answers with an error code.`,
		Example: `  lifefin query name
  lifefin query --path /store/bank/key --hex 0214 --prove --json`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			node, err := client.New(flags.node)
			if err != nil {
				return err
			}
			var data []byte
			switch {
			case prove && !flags.json:
				return badUsagef("--prove needs --json, which prints the proof")
			case len(args) == 1:
				if data, err = input.read(args[0], cmd.InOrStdin()); err != nil {
					return err
				}
			case path == "":
				return badUsagef("give a key, or --path")
			}
			ctx, cancel := context.WithTimeout(cmd.Context(), callTimeout)
			defer cancel()
			answer, err := node.Query(ctx, path, data, height, prove)
			if err != nil {
				return flags.fail(cmd.OutOrStdout(), err)
			}
			var failure error
			if answer.GetCode() != 0 {
				failure = exitWith(exitRefused, fmt.Errorf("the query failed with %s", appFailure(answer.GetCode(), answer.GetCodespace(), answer.GetLog())))
			}
			if flags.json {
				return errors.Join(printMessage(cmd.OutOrStdout(), answer), failure)
			}
			if failure != nil {
				return failure
			}
			return printValue(cmd, answer)
		},
	}
	flags.register(cmd)
	input.register(cmd)
	cmd.Flags().StringVar(&path, "path", "", "What to ask, in the app's own terms")
	cmd.Flags().Int64Var(&height, "height", 0, "The height of the state to read (default the latest)")
	cmd.Flags().BoolVar(&prove, "prove", false, "Ask for a Merkle proof")
	return cmd
}

// printValue keeps standard output for the value alone, so that scripts can use it.
func printValue(cmd *cobra.Command, answer *lifefinv1.QueryResponse) error {
	if len(answer.GetValue()) > 0 {
		_, err := fmt.Fprintln(cmd.OutOrStdout(), showBytes(answer.GetValue()))
		return err
	}
	note := fmt.Sprintf("no value at height %d", answer.GetHeight())
	if answer.GetLog() != "" {
		note += ": " + client.Printable(answer.GetLog())
	}
	cmd.PrintErrln(note)
	return nil
}
