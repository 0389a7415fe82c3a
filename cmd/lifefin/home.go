package main

import (
	"errors"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"
)

// addHomeFlag defines --home, and returns a function that gives the home once flags are parsed.
func addHomeFlag(cmd *cobra.Command) func() (string, error) {
	flag := cmd.Flags().String("home", "", "The node's home directory (default $LIFEFIN_HOME, or else ~/.lifefin)")
	return func() (string, error) {
		if cmd.Flags().Changed("home") {
			if *flag == "" {
				return "", errors.New("--home is empty")
			}
			return *flag, nil
		}
		if home := os.Getenv("LIFEFIN_HOME"); home != "" {
			return home, nil
		}
		user, err := os.UserHomeDir()
		if err != nil {
			return "", errors.New("there is no $HOME to keep ~/.lifefin in: pass --home")
		}
		return filepath.Join(user, ".lifefin"), nil
	}
}
