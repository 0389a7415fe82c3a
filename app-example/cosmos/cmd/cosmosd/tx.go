package main

import (
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/cosmos/cosmos-sdk/client/tx"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/module"
	authcli "github.com/cosmos/cosmos-sdk/x/auth/client/cli"
	slashingtypes "github.com/cosmos/cosmos-sdk/x/slashing/types"
	"github.com/spf13/cobra"
)

func txCommand(modules module.BasicManager) *cobra.Command {
	cmd := group("tx", "Build, sign and send transactions",
		authcli.GetSignCommand(),
		authcli.GetBroadcastCommand(),
		authcli.GetEncodeCommand(),
		authcli.GetDecodeCommand(),
		authcli.GetSimulateCmd(),
		group("slashing", "Slashing transaction subcommands", unjailCommand()),
	)
	modules.AddTxCommands(cmd)
	return cmd
}

// unjailCommand is here because x/slashing brings no commands of its own.
func unjailCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "unjail",
		Short: "Return the validator of --from to the set, once its time in jail is over",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, err := client.GetClientTxContext(cmd)
			if err != nil {
				return err
			}
			return tx.GenerateOrBroadcastTxCLI(ctx, cmd.Flags(), slashingtypes.NewMsgUnjail(sdk.ValAddress(ctx.FromAddress).String()))
		},
	}
	flags.AddTxFlagsToCmd(cmd)
	return cmd
}

func group(name, short string, commands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{Use: name, Short: short, RunE: client.ValidateCmd}
	cmd.AddCommand(commands...)
	return cmd
}
