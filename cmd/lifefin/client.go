package main

import (
	"context"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/lifefin/lifefin/internal/tools/client"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

const (
	// callTimeout exceeds the node's own, so that the node gets to name the cause.
	callTimeout   = 35 * time.Second
	maxStdinBytes = 16 << 20
)

// clientFlags are shared by the commands that call a running node.
type clientFlags struct {
	node string
	json bool
}

func addClientFlags(cmd *cobra.Command) *clientFlags {
	f := new(clientFlags)
	cmd.Flags().StringVar(&f.node, "node", "http://127.0.0.1:26680", "The node's REST `address`")
	cmd.Flags().BoolVar(&f.json, "json", false, "Print the node's answer as JSON")
	return f
}

// withNode gives run a client of the node. If the node refuses a call, --json prints that too.
func (f *clientFlags) withNode(run func(node *client.Client, args []string) error) runFunc {
	return func(cmd *cobra.Command, args []string) error {
		node, err := client.New(f.node)
		if err != nil {
			return err
		}
		err = run(node, args)
		if refusal, ok := errors.AsType[*client.Error](err); ok && f.json {
			return errors.Join(err, printMessage(cmd.OutOrStdout(), refusal.Detail))
		}
		return err
	}
}

// report prints the node's answer as JSON if that was asked for, and otherwise the text.
func (f *clientFlags) report(out io.Writer, answer proto.Message, text string) error {
	if f.json {
		return printMessage(out, answer)
	}
	_, err := io.WriteString(out, text)
	return err
}

// inputFlags say how an argument spells its bytes.
type inputFlags struct{ hex, base64 bool }

func addInputFlags(cmd *cobra.Command) *inputFlags {
	f := new(inputFlags)
	cmd.Flags().BoolVar(&f.hex, "hex", false, "The argument is hex")
	cmd.Flags().BoolVar(&f.base64, "base64", false, "The argument is base64")
	cmd.MarkFlagsMutuallyExclusive("hex", "base64")
	return f
}

// read decodes an argument, or standard input if the argument is "-".
func (f *inputFlags) read(arg string, stdin io.Reader) ([]byte, error) {
	if arg == "-" {
		data, err := io.ReadAll(io.LimitReader(stdin, maxStdinBytes+1))
		if err != nil {
			return nil, fmt.Errorf("reading standard input: %w", err)
		}
		if len(data) > maxStdinBytes {
			return nil, badUsagef("standard input is too large: the limit is %d bytes", maxStdinBytes)
		}
		arg = string(data)
	}
	digits := strings.Join(strings.Fields(arg), "")
	switch {
	case f.hex:
		data, err := hex.DecodeString(strings.TrimPrefix(strings.ToLower(digits), "0x"))
		if err != nil {
			return nil, badUsagef("the argument is not hex: %w", err)
		}
		return data, nil
	case f.base64:
		data, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(digits, "="))
		if err != nil {
			return nil, badUsagef("the argument is not base64: %w", err)
		}
		return data, nil
	}
	return []byte(arg), nil
}

func newTxCommand() *cobra.Command {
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
	}
	flags, input := addClientFlags(cmd), addInputFlags(cmd)
	wait := cmd.Flags().Bool("wait", true, "Wait until it is committed or dropped")
	timeout := cmd.Flags().Duration("timeout", 30*time.Second, "How long to wait")
	cmd.RunE = flags.withNode(func(node *client.Client, args []string) error {
		tx, err := input.read(args[0], cmd.InOrStdin())
		switch {
		case err != nil:
			return err
		case len(tx) == 0:
			return badUsagef("the transaction is empty")
		case *timeout <= 0:
			return badUsagef("--timeout must be above 0, not %v", *timeout)
		}
		request := &lifefinv1.SubmitTxRequest{Tx: tx, Wait: *wait}
		if *wait {
			request.Timeout = durationpb.New(*timeout)
		}
		ctx, cancel := context.WithTimeout(cmd.Context(), *timeout+callTimeout)
		defer cancel()
		status, err := node.SubmitTx(ctx, request)
		if err != nil {
			return err
		}
		return errors.Join(flags.report(cmd.OutOrStdout(), status, txText(status)), exitWith(exitRefused, txFailure(status)))
	})
	return cmd
}

func txText(status *lifefinv1.TxStatus) string {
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
	return f.String()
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

func newQueryCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "query [KEY]",
		Short: "Query the app behind a running node",
		Long: `Query the app behind a running node, and print the value: as text if it is text, or else as 0x and hex.
The key is text unless a flag says otherwise; "-" reads it from standard input.
The exit status is 4 if the app answers with an error code.`,
		Example: `  lifefin query name
  lifefin query --path /store/bank/key --hex 0214 --prove --json`,
		Args: cobra.MaximumNArgs(1),
	}
	flags, input := addClientFlags(cmd), addInputFlags(cmd)
	path := cmd.Flags().String("path", "", "What to ask, in the app's own terms")
	height := cmd.Flags().Int64("height", 0, "The height of the state to read (default the latest)")
	prove := cmd.Flags().Bool("prove", false, "Ask for a Merkle proof")
	cmd.RunE = flags.withNode(func(node *client.Client, args []string) (err error) {
		var data []byte
		switch {
		case *prove && !flags.json:
			return badUsagef("--prove needs --json, which prints the proof")
		case len(args) == 1:
			if data, err = input.read(args[0], cmd.InOrStdin()); err != nil {
				return err
			}
		case *path == "":
			return badUsagef("give a key, or --path")
		}
		ctx, cancel := context.WithTimeout(cmd.Context(), callTimeout)
		defer cancel()
		answer, err := node.Query(ctx, *path, data, *height, *prove)
		if err != nil {
			return err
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
	})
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

// showBytes gives text as text, and anything else as hex.
func showBytes(data []byte) string {
	if client.IsPrintable(string(data)) {
		return string(data)
	}
	return fmt.Sprintf("0x%X", data)
}

// appFailure describes an app's error code.
func appFailure(code uint32, codespace, log string) string {
	text := fmt.Sprintf("code %d", code)
	if codespace != "" {
		text += " in codespace " + client.Printable(codespace)
	}
	if log != "" {
		text += ": " + client.Printable(log)
	}
	return text
}
