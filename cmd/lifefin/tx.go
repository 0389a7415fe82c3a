package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/lifefin/lifefin/internal/tools/client"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

func newTxCommand() *cobra.Command {
	var (
		flags   clientFlags
		input   inputFlags
		wait    bool
		timeout time.Duration
	)
	cmd := &cobra.Command{
		Use:   "tx TRANSACTION",
		Short: "Submit a transaction to a running node",
		Long: `Submit a transaction to a running node, and wait until it is committed.
The transaction is text unless a flag says otherwise; "-" reads it from standard input.
The exit status is 4 if it is refused, is dropped or fails in the app, and 6 if it is not committed in time.`,
		Example: `  lifefin tx name=lifefin
  lifefin tx --hex 613D62 --wait=false
  lifefin tx - < signed.bin`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			node, err := client.New(flags.node)
			if err != nil {
				return err
			}
			tx, err := input.read(args[0], cmd.InOrStdin())
			if err != nil {
				return err
			}
			if len(tx) == 0 {
				return badUsagef("the transaction is empty")
			}
			if timeout <= 0 {
				return badUsagef("--timeout must be above 0, not %v", timeout)
			}
			request := &lifefinv1.SubmitTxRequest{Tx: tx, Wait: wait}
			if wait {
				request.Timeout = durationpb.New(timeout)
			}
			ctx, cancel := context.WithTimeout(cmd.Context(), timeout+callTimeout)
			defer cancel()
			out := cmd.OutOrStdout()
			status, err := node.SubmitTx(ctx, request)
			if err != nil {
				return flags.fail(out, err)
			}
			failure := exitWith(exitRefused, txFailure(status))
			if flags.json {
				return errors.Join(printMessage(out, status), failure)
			}
			return errors.Join(printTx(out, status), failure)
		},
	}
	flags.register(cmd)
	input.register(cmd)
	cmd.Flags().BoolVar(&wait, "wait", true, "Wait until it is committed or dropped")
	cmd.Flags().DurationVar(&timeout, "timeout", 30*time.Second, "How long to wait")
	return cmd
}

func printTx(out io.Writer, status *lifefinv1.TxStatus) error {
	var f fields
	f.add("hash", status.GetHash())
	f.add("status", status.GetStatus())
	f.add("replaced by", status.GetReplacedBy())
	f.add("reason", status.GetReason())
	if result := status.GetResult(); result != nil {
		f.addf("height", "%d", status.GetHeight())
		f.addf("code", "%d", result.GetCode())
		f.add("log", result.GetLog())
		f.add("data", showBytes(result.GetData()))
		if result.GetGasUsed() != 0 {
			f.addf("gas", "%d of %d", result.GetGasUsed(), result.GetGasWanted())
		}
	}
	return f.print(out)
}

func txFailure(status *lifefinv1.TxStatus) error {
	if status.GetStatus() == "dropped" {
		return fmt.Errorf("the transaction was dropped: %s", client.Printable(status.GetReason()))
	}
	if r := status.GetResult(); r.GetCode() != 0 {
		return fmt.Errorf("the transaction is in block %d, but failed with %s",
			status.GetHeight(), appFailure(r.GetCode(), r.GetCodespace(), r.GetLog()))
	}
	return nil
}
