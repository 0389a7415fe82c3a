package main

import (
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/lifefin/lifefin/internal/node/config"
	"github.com/lifefin/lifefin/internal/tools/client"
	"github.com/lifefin/lifefin/internal/tools/doctor"
)

func newDoctorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Check a home, its app and its peers, and say what to mend",
		Long: `Check a home, this machine, the app and the peers, and say what to mend. It changes nothing, and is safe
beside a running node, which it asks in place of the app and the peers. It takes every setting that start
does: give it the same flags and variables. The exit status is 7 if it finds a fault; warnings leave it 0.`,
		Example: `  lifefin doctor --home mychain
  lifefin doctor --home ~/.cometbft --proxy_app tcp://127.0.0.1:26658 --json`,
	}
	flags := cmd.Flags()
	addHomeFlag(cmd)
	asJSON := addJSONFlag(cmd)
	var options doctor.Options
	flags.BoolVar(&options.Offline, "offline", false, "Connect to nothing: neither the node, the app nor the peers")
	flags.DurationVar(&options.Timeout, "timeout", 5*time.Second, "How long to wait for each answer")
	config.Default("").AddFlags(flags)
	showOnlySettings(cmd, "proxy_app", "abci", "rest.laddr", "p2p.persistent_peers")
	cmd.RunE = withHome(func(home string) error {
		if options.Timeout <= 0 {
			return badUsagef("--timeout must be above 0, not %v", options.Timeout)
		}
		var found doctor.Report
		if cfg, err := config.Load(home, os.Environ(), flags); err != nil {
			found = doctor.Unloadable(home, err)
		} else {
			found = doctor.Examine(cmd.Context(), cfg, options)
		}
		if err := cmd.Context().Err(); err != nil {
			return err // what was cut short would pass for faults
		}
		out := cmd.OutOrStdout()
		if err := report(out, *asJSON, found, findingsText(found, terminalOf(out))); err != nil || found.Faults == 0 {
			return err
		}
		return exitWith(exitFaults, fmt.Errorf("%s needs mending", home))
	})
	return cmd
}

func findingsText(found doctor.Report, t terminal) string {
	colours := map[doctor.Level]colour{doctor.OK: green, doctor.Warning: yellow, doctor.Fault: red}
	var text strings.Builder
	for _, f := range found.Findings {
		fmt.Fprintf(&text, "%s  %-10s  %s\n", t.paint(colours[f.Level], fmt.Sprintf("%-7s", f.Level)), f.Check, client.Printable(f.Message))
		if f.Mend != "" {
			fmt.Fprintf(&text, "%21s-> %s\n", "", client.Printable(f.Mend))
		}
	}
	fmt.Fprintf(&text, "\nFaults: %d. Warnings: %d.\n", found.Faults, found.Warnings)
	return text.String()
}
