package main

import (
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/lifefin/lifefin/internal/node/config"
)

// addHomeFlag defines --home, and returns a function that gives the home once flags are parsed.
func addHomeFlag(cmd *cobra.Command) func() (string, error) {
	flag := cmd.Flags().String("home", "", "The node's home `directory` (default $LIFEFIN_HOME, or else ~/.lifefin)")
	return func() (string, error) {
		if cmd.Flags().Changed("home") {
			if *flag == "" {
				return "", badUsagef("--home is empty")
			}
			return *flag, nil
		}
		if home := os.Getenv("LIFEFIN_HOME"); home != "" {
			return home, nil
		}
		user, err := os.UserHomeDir()
		if err != nil {
			return "", badUsagef("there is no $HOME to keep ~/.lifefin in: pass --home")
		}
		return filepath.Join(user, ".lifefin"), nil
	}
}

// addConfigFlags defines --home and a flag for each setting, and returns a function that loads the home with them.
func addConfigFlags(cmd *cobra.Command) func() (*config.Config, error) {
	cmd.Flags().SortFlags = false
	homeOf := addHomeFlag(cmd)
	config.Default("").AddFlags(cmd.Flags())
	return func() (*config.Config, error) {
		home, err := homeOf()
		if err != nil {
			return nil, err
		}
		cfg, err := config.Load(home, os.Environ(), cmd.Flags())
		return cfg, badUsage(err)
	}
}

// showOnlySettings keeps all other settings out of a command's help. They still work.
func showOnlySettings(cmd *cobra.Command, shown ...string) {
	settings := pflag.NewFlagSet("settings", pflag.ContinueOnError)
	config.Default("").AddFlags(settings)
	settings.VisitAll(func(f *pflag.Flag) { cmd.Flags().Lookup(f.Name).Hidden = !slices.Contains(shown, f.Name) })
}
