package main

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	cmted25519 "github.com/cometbft/cometbft/crypto/ed25519"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/lifefin/lifefin/internal/base/p2p"
	"github.com/lifefin/lifefin/internal/node"
	"github.com/lifefin/lifefin/internal/node/config"
)

func addHomeFlag(cmd *cobra.Command) {
	cmd.Flags().SortFlags = false
	cmd.Flags().String("home", "", "The node's home `directory` (default $LIFEFIN_HOME, or else ~/.lifefin)")
}

// withHome gives run the home of a command that has --home.
func withHome(run func(home string) error) runFunc {
	return func(cmd *cobra.Command, _ []string) error {
		if flag := cmd.Flag("home"); flag.Changed {
			if flag.Value.String() == "" {
				return badUsagef("--home is empty")
			}
			return run(flag.Value.String())
		}
		if home := os.Getenv("LIFEFIN_HOME"); home != "" {
			return run(home)
		}
		user, err := os.UserHomeDir()
		if err != nil {
			return badUsagef("there is no $HOME to keep ~/.lifefin in: pass --home")
		}
		return run(filepath.Join(user, ".lifefin"))
	}
}

// onConfig defines --home and a flag for each setting, and has the command load the home with them and call run.
func onConfig(cmd *cobra.Command, run func(*config.Config) error) {
	addHomeFlag(cmd)
	config.Default("").AddFlags(cmd.Flags())
	cmd.RunE = withHome(func(home string) error {
		cfg, err := config.Load(home, os.Environ(), cmd.Flags())
		if err != nil {
			return badUsage(err)
		}
		return run(cfg)
	})
}

// reportOnConfig is like onConfig, and prints what run returns.
func reportOnConfig[T any](cmd *cobra.Command, run func(*config.Config) (result T, text string, err error)) *cobra.Command {
	asJSON := addJSONFlag(cmd)
	onConfig(cmd, func(cfg *config.Config) error {
		result, text, err := run(cfg)
		if err != nil {
			return err
		}
		return report(cmd.OutOrStdout(), *asJSON, result, text)
	})
	return cmd
}

// showOnlySettings keeps all other settings out of a command's help. They still work.
func showOnlySettings(cmd *cobra.Command, shown ...string) {
	settings := pflag.NewFlagSet("settings", pflag.ContinueOnError)
	config.Default("").AddFlags(settings)
	settings.VisitAll(func(f *pflag.Flag) { cmd.Flags().Lookup(f.Name).Hidden = !slices.Contains(shown, f.Name) })
}

func newShowNodeIDCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "show-node-id",
		Aliases: []string{"show_node_id"},
		Short:   "Show the id by which peers name this node",
		Example: "  lifefin show-node-id --home mychain",
	}
	reportOnConfig(cmd, func(cfg *config.Config) (map[string]string, string, error) {
		key, err := cfg.LoadNodeKey()
		if err != nil {
			return nil, "", keyError(err)
		}
		id := string(p2p.NodeID(key.Public().(ed25519.PublicKey)))
		return map[string]string{"node_id": id}, id + "\n", nil
	})
	showOnlySettings(cmd, "node_key_file")
	return cmd
}

func newShowValidatorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "show-validator",
		Aliases: []string{"show_validator"},
		Short:   "Show the validator's public key",
		Long:    "Show the validator's public key as CometBFT does, which is JSON with or without --json.",
		Example: "  lifefin show-validator --home mychain",
	}
	addJSONFlag(cmd)
	onConfig(cmd, func(cfg *config.Config) error {
		key, err := cfg.LoadValidatorKey()
		if err != nil {
			return keyError(fmt.Errorf("cannot read the validator's key: %w", err))
		}
		text, err := cmtjson.Marshal(cmted25519.PubKey(key))
		if err == nil {
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s\n", text)
		}
		return err
	})
	showOnlySettings(cmd, "priv_validator_key_file")
	return cmd
}

func keyError(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return exitWith(exitNotFound, err)
	}
	return badUsage(err)
}

func newRollbackCommand() *cobra.Command {
	return reportOnConfig(&cobra.Command{
		Use:   "rollback",
		Short: "Undo what a diverged app has done",
		Long: `Remove the blocks that have no certificate, and the results of the last one that has. The
signing state stays. docs/operations.md has the steps.`,
		Example: "  lifefin rollback --home mychain",
	}, func(cfg *config.Config) (map[string]int64, string, error) {
		height, err := node.Rollback(cfg)
		return map[string]int64{"height": height}, fmt.Sprintf("Rolled back to height %d. Restart the app with its state of that height or an earlier one, "+
			"and then start the node.\n", height), err
	})
}

func newResetCommand() *cobra.Command {
	return reportOnConfig(&cobra.Command{
		Use:   "reset",
		Short: "Delete the chain's data, and keep the signing state",
		Long: `Delete the blocks, the DAG, the indexes and the bundled kvstore's state, so that the node fetches
the chain again from its peers. Keys, settings and priv_validator_state.json stay, so a validator
cannot sign twice. The mempool's journal is deleted too, so accepted transactions that still wait
may be lost.`,
		Example: "  lifefin reset --home mychain",
	}, func(cfg *config.Config) (_ map[string][]string, text string, err error) {
		deleted, err := node.Reset(cfg)
		for _, dir := range deleted {
			text += fmt.Sprintln("Deleted", dir)
		}
		text += "Kept the keys and the signing state. Reset the app too, unless it is the bundled one.\n"
		return map[string][]string{"deleted": append([]string{}, deleted...)}, text, err
	})
}
