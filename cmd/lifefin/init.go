package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/lifefin/lifefin/internal/config"
)

func newInitCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "init",
		Short: "Write the home of a chain with one validator",
		Long: `Write the keys, genesis and settings of a chain with one validator. Settings given as flags
go into the new files. A file that exists is never changed.`,
		Example: "  lifefin init --home mychain --proxy_app kvstore\n  lifefin start --home mychain",
		Args:    cobra.NoArgs,
	}
	cmd.Flags().SortFlags = false
	homeOf := addHomeFlag(cmd)
	chainID := cmd.Flags().String("chain_id", "", "The chain's id (default a random one)")
	config.Default("").AddFlags(cmd.Flags())
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		home, err := homeOf()
		if err != nil {
			return err
		}
		cfg, err := config.LoadOrDefault(home, os.Environ(), cmd.Flags())
		if err != nil {
			return err
		}
		id, files, err := cfg.Init(*chainID)
		if err != nil {
			return err
		}
		var text string
		for _, f := range files {
			verb := "Wrote"
			if f.Kept {
				verb = "Kept "
			}
			text += fmt.Sprintln(verb, f.Path)
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s\nThe node's id is %s. Start it with:\n  lifefin start --home %s\n", text, id, home)
		return err
	}
	return cmd
}
