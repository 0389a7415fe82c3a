// Command lifefin runs and inspects the Lifefin consensus sidecar.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/lifefin/lifefin/internal/base/version"
	"github.com/lifefin/lifefin/internal/tools/client"
)

// runFunc is what a command does.
type runFunc = func(cmd *cobra.Command, args []string) error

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

// exitCode is promised to scripts and supervisors in docs/cli.md.
type exitCode int

const (
	exitOK exitCode = iota
	exitFailure
	exitUsage
	exitUnavailable
	exitRefused
	exitNotFound
	exitTimeout
	exitFaults
	// exitInterrupted is what shells report for Ctrl-C.
	exitInterrupted exitCode = 130
)

const exitCodeHelp = `Exit status: 0 success, 1 failure, 2 bad usage or configuration, 3 the node is unreachable or cannot
serve now, 4 refused or failed in the app, 5 not found, 6 timed out, 7 doctor found faults, 130 interrupted.`

type exitError struct {
	error
	code exitCode
}

func (e exitError) Unwrap() error { return e.error }

// exitWith gives an error its exit code. Nil stays nil.
func exitWith(code exitCode, err error) error {
	if err == nil {
		return nil
	}
	return exitError{err, code}
}

// badUsage marks an error in the arguments or the configuration, which trying again cannot mend.
func badUsage(err error) error { return exitWith(exitUsage, err) }

func badUsagef(format string, args ...any) error { return badUsage(fmt.Errorf(format, args...)) }

// execute runs the command line, and reports its error.
func execute(ctx context.Context, root *cobra.Command) exitCode {
	parsed := false
	walk(root, func(cmd *cobra.Command) {
		if run := cmd.RunE; run != nil {
			cmd.RunE = func(cmd *cobra.Command, args []string) error {
				parsed = true
				return run(cmd, args)
			}
		}
	})
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return exitOK
	}
	// An error may quote an app or a peer.
	lines := strings.Split(strings.ReplaceAll(strings.TrimSpace(err.Error()), "\t", "  "), "\n")
	for i, line := range lines {
		lines[i] = client.Printable(line)
	}
	root.PrintErrln("Error:", strings.Join(lines, "\n"))
	if !parsed {
		root.PrintErrf("Run '%s --help' for usage.\n", cmd.CommandPath())
		return exitUsage
	}
	return codeOf(err)
}

func codeOf(err error) exitCode {
	if marked, ok := errors.AsType[exitError](err); ok {
		return marked.code
	}
	if refusal, ok := errors.AsType[*client.Error](err); ok {
		switch refusal.Detail.GetReason() {
		case "malformed":
			return exitUsage
		case "rejected", "too_large", "duplicate":
			return exitRefused
		case "pool_full", "busy", "not_ready", "not_started", "app_unavailable", "stopping", "stalled":
			return exitUnavailable
		case "not_found":
			return exitNotFound
		case "timeout":
			return exitTimeout
		}
	}
	switch {
	case errors.Is(err, client.ErrAddress):
		return exitUsage
	case errors.Is(err, client.ErrUnreachable):
		return exitUnavailable
	case errors.Is(err, client.ErrTimeout):
		return exitTimeout
	case errors.Is(err, context.Canceled):
		return exitInterrupted
	}
	return exitFailure
}
