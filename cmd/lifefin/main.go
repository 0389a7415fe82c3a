// Command lifefin runs and inspects the Lifefin consensus sidecar.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// The first signal asks for a clean shutdown, and a later one kills the process. One that follows
	// at once does not count: wrappers such as timeout signal both the process and its group.
	context.AfterFunc(ctx, func() { time.AfterFunc(time.Second, stop) })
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
		newRollbackCommand(),
		newResetCommand(),
		newTxCommand(),
		newQueryCommand(),
		newStatusCommand(),
		newBenchCommand(),
		newDAGCommand(),
		newSimCommand(),
	)
	return root
}
