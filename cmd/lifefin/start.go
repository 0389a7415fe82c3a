package main

import (
	"cmp"
	"errors"

	"github.com/spf13/cobra"

	"github.com/lifefin/lifefin/internal/base/rules"
	"github.com/lifefin/lifefin/internal/node"
	"github.com/lifefin/lifefin/internal/node/tune"
	"github.com/lifefin/lifefin/internal/tools/doctor"
)

func newStartCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "start",
		Short: "Run a node",
		Long: `Run a node on a home that lifefin, cometbft or a Cosmos SDK chain wrote. A flag beats its
LIFEFIN_ variable, which beats config/lifefin.toml and config/config.toml.`,
		Example: "  lifefin start --home ~/.cometbft --proxy_app tcp://127.0.0.1:26658\n  lifefin start --home mychain --proxy_app kvstore",
		Args:    cobra.NoArgs,
	}
	flags := cmd.Flags()
	load := addConfigFlags(cmd)
	// It is no setting, as it must not outlast the start that it is true for.
	appRestarted := flags.Bool("app_restarted", false, "Confirm that the app has restarted since the node last ran, when the node asks for it")
	var round precommitRound
	flags.Var(&round, "precommit_round", "After validators have split, sign that height's block in that round (docs/operations.md)")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		cfg, err := load()
		if err != nil {
			return err
		}
		tune.Process()
		log := cfg.NewLogger(cmd.ErrOrStderr())
		options := node.Options{AppRestarted: *appRestarted, PrecommitRound: round.PrecommitRound, Logger: log}
		for {
			n, err := node.Open(cfg, options)
			if err != nil {
				if doctor.Misconfigured(cfg) {
					return badUsage(err)
				}
				return err
			}
			// A store that has stopped the node fails to close for the same reason.
			switch err := cmp.Or(n.Run(cmd.Context()), n.Close()); {
			case errors.Is(err, node.ErrReopen):
				log.Info("restarting", "cause", err)
				options.AppRestarted = false
			case errors.Is(err, rules.ErrUnknown):
				return badUsage(err)
			case err != nil:
				return err
			default:
				log.Info("stopped")
				return nil
			}
		}
	}
	return cmd
}
