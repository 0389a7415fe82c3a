package main

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"

	cmted25519 "github.com/cometbft/cometbft/crypto/ed25519"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/spf13/cobra"

	"github.com/lifefin/lifefin/internal/base/p2p"
)

func newShowNodeIDCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "show-node-id",
		Aliases: []string{"show_node_id"},
		Short:   "Show the id by which peers name this node",
		Example: "  lifefin show-node-id --home mychain",
		Args:    cobra.NoArgs,
	}
	asJSON := addJSONFlag(cmd)
	load := addConfigFlags(cmd)
	showOnlySettings(cmd, "node_key_file")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		cfg, err := load()
		if err != nil {
			return err
		}
		key, err := cfg.LoadNodeKey()
		if err != nil {
			return keyError(err)
		}
		id := string(p2p.NodeID(key.Public().(ed25519.PublicKey)))
		return report(cmd.OutOrStdout(), *asJSON, map[string]string{"node_id": id}, id+"\n")
	}
	return cmd
}

func newShowValidatorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "show-validator",
		Aliases: []string{"show_validator"},
		Short:   "Show the validator's public key",
		Long:    "Show the validator's public key as CometBFT does, which is JSON with or without --json.",
		Example: "  lifefin show-validator --home mychain",
		Args:    cobra.NoArgs,
	}
	addJSONFlag(cmd)
	load := addConfigFlags(cmd)
	showOnlySettings(cmd, "priv_validator_key_file")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		cfg, err := load()
		if err != nil {
			return err
		}
		key, err := cfg.LoadValidatorKey()
		if err != nil {
			return keyError(fmt.Errorf("cannot read the validator's key: %w", err))
		}
		text, err := cmtjson.Marshal(cmted25519.PubKey(key))
		if err == nil {
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s\n", text)
		}
		return err
	}
	return cmd
}

func keyError(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return exitWith(exitNotFound, err)
	}
	return badUsage(err)
}
