// Command lifefin runs and inspects the Lifefin consensus sidecar.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// The first signal asks for a clean shutdown; a second one kills the process.
	context.AfterFunc(ctx, stop)
	if err := newRootCommand().ExecuteContext(ctx); err != nil {
		fmt.Fprintln(os.Stderr, "Error:", err)
		os.Exit(1)
	}
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "lifefin",
		Short:         "A DAG consensus sidecar that replaces the CometBFT process for any ABCI app",
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.AddCommand(
		newLocalnetCommand(),
		newInitCommand(),
		newTestnetCommand(),
		newStartCommand(),
		newTxCommand(),
		newQueryCommand(),
		newStatusCommand(),
		newBenchCommand(),
		newDAGCommand(),
	)
	return root
}
