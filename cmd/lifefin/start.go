package main

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/internal/base/rules"
	"github.com/lifefin/lifefin/internal/node"
	"github.com/lifefin/lifefin/internal/node/config"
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
	}
	var options node.Options
	onConfig(cmd, func(cfg *config.Config) error {
		tune.Process()
		log := cfg.NewLogger(cmd.ErrOrStderr())
		options.Logger = log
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
	})
	// It is no setting, as it must not outlast the start that it is true for.
	cmd.Flags().BoolVar(&options.AppRestarted, "app_restarted", false, "Confirm that the app has restarted since the node last ran, when the node asks for it")
	cmd.Flags().Var((*precommitRound)(&options.PrecommitRound), "precommit_round",
		"After validators have split, sign that height's block in that round (docs/operations.md)")
	return cmd
}

// precommitRound is a flag's value.
type precommitRound abci.PrecommitRound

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
