// Command lifefin runs and inspects the Lifefin consensus sidecar.
package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/lifefin/lifefin/internal/base/version"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// The first signal asks for a clean shutdown, and a later one kills the process. One that follows
	// at once does not count: wrappers such as timeout signal both the process and its group.
	context.AfterFunc(ctx, func() { time.AfterFunc(time.Second, stop) })
	os.Exit(int(execute(ctx, newRootCommand())))
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "lifefin",
		Short: "A DAG consensus sidecar that replaces the CometBFT process for any ABCI app",
		Long:  "A DAG consensus sidecar that replaces the CometBFT process for any ABCI app.\n\n" + exitCodeHelp,
		Example: `  lifefin localnet                    # try a whole network
  lifefin tx name=lifefin             # commit a transaction to it
  lifefin start --home ~/.cometbft    # run in CometBFT's place
  lifefin doctor --home ~/.cometbft   # find out what is wrong`,
		Version:       version.String(),
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetVersionTemplate("lifefin {{.Version}}\n")
	group := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
		for _, cmd := range commands {
			cmd.GroupID = title
			root.AddCommand(cmd)
		}
	}
	group("Set up and run", newLocalnetCommand(), newInitCommand(), newTestnetCommand(), newStartCommand())
	group("Use a running node", newTxCommand(), newQueryCommand(), newStatusCommand())
	group("Inspect and repair a home", newDoctorCommand(), newShowNodeIDCommand(), newShowValidatorCommand(), newRollbackCommand(), newResetCommand())
	group("Measure and study", newBenchCommand(), newDAGCommand(), newSimCommand())
	root.AddCommand(newVersionCommand(), newCompletionCommand())
	setUpHelp(root)
	setUpCompletions(root)
	return root
}

// walk visits a command and all below it.
func walk(cmd *cobra.Command, visit func(*cobra.Command)) {
	visit(cmd)
	for _, sub := range cmd.Commands() {
		walk(sub, visit)
	}
}
