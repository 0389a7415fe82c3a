package main

import (
	"errors"
	"fmt"
	"os"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/lifefin/lifefin/internal/node/config"
)

type initResult struct {
	Home   string   `json:"home"`
	NodeID string   `json:"node_id"`
	Wrote  []string `json:"wrote"`
	Kept   []string `json:"kept"`
}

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
	asJSON := addJSONFlag(cmd)
	config.Default("").AddFlags(cmd.Flags())
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		home, err := homeOf()
		if err != nil {
			return err
		}
		cfg, err := config.LoadOrDefault(home, os.Environ(), cmd.Flags())
		if err != nil {
			return badUsage(err)
		}
		id, files, err := cfg.Init(*chainID)
		if err != nil {
			return writeError(err)
		}
		var text string
		result := initResult{Home: home, NodeID: string(id), Wrote: []string{}, Kept: []string{}}
		for _, f := range files {
			verb, list := "Wrote", &result.Wrote
			if f.Kept {
				verb, list = "Kept ", &result.Kept
			}
			*list = append(*list, f.Path)
			text += fmt.Sprintln(verb, f.Path)
		}
		text += fmt.Sprintf("\nThe node's id is %s. Start it with:\n  lifefin start --home %s\n", id, home)
		return report(cmd.OutOrStdout(), *asJSON, result, text)
	}
	return cmd
}

// writeError blames the arguments for whatever keeps a home from being written, unless the system refused.
func writeError(err error) error {
	if errors.As(err, new(syscall.Errno)) {
		return err
	}
	return badUsage(err)
}
