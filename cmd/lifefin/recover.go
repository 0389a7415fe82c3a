package main

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/internal/node"
	"github.com/lifefin/lifefin/internal/node/config"
)

func newRollbackCommand() *cobra.Command {
	return onStoppedNode(&cobra.Command{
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
	return onStoppedNode(&cobra.Command{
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

// onStoppedNode makes a command load a home as start does, and print what run returns.
func onStoppedNode[T any](cmd *cobra.Command, run func(*config.Config) (result T, text string, err error)) *cobra.Command {
	cmd.Args = cobra.NoArgs
	asJSON := addJSONFlag(cmd)
	load := addConfigFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		cfg, err := load()
		if err != nil {
			return err
		}
		result, text, err := run(cfg)
		if err != nil {
			return err
		}
		return report(cmd.OutOrStdout(), *asJSON, result, text)
	}
	return cmd
}

// precommitRound is a flag's value.
type precommitRound struct{ abci.PrecommitRound }

func (*precommitRound) Type() string { return "height:round" }

func (p *precommitRound) String() string {
	if p.Height == 0 {
		return ""
	}
	return fmt.Sprintf("%d:%d", p.Height, p.Round)
}

func (p *precommitRound) Set(text string) error {
	first, second, _ := strings.Cut(text, ":")
	height, heightErr := strconv.ParseInt(first, 10, 64)
	round, roundErr := strconv.ParseInt(second, 10, 32)
	if heightErr != nil || roundErr != nil || height < 1 || round < 1 {
		return errors.New("it must be a height and a round, both from 1, such as 1207:1")
	}
	p.Height, p.Round = height, int32(round)
	return nil
}
