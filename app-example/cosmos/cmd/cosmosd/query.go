package main

import (
	"context"
	"strings"

	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/cosmos/cosmos-sdk/client/rpc"
	"github.com/cosmos/cosmos-sdk/server"
	authcli "github.com/cosmos/cosmos-sdk/x/auth/client/cli"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	slashingtypes "github.com/cosmos/cosmos-sdk/x/slashing/types"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"
	"github.com/cosmos/gogoproto/proto"
	"github.com/spf13/cobra"
)

// queryCommand has the SDK's own commands, and the module queries that are asked for most. The rest are
// served over REST and gRPC.
func queryCommand() *cobra.Command {
	cmd := group("query", "Read the chain",
		rpc.WaitTxCmd(),
		rpc.ValidatorCommand(),
		authcli.QueryTxCmd(),
		authcli.QueryTxsByEventsCmd(),
		server.QueryBlockCmd(),
		server.QueryBlocksCmd(),
		server.QueryBlockResultsCmd(),
		group("auth", "Accounts", moduleQuery("account ADDRESS", "Show an account's number and sequence",
			func(ctx context.Context, node client.Context, args []string) (proto.Message, error) {
				return authtypes.NewQueryClient(node).Account(ctx, &authtypes.QueryAccountRequest{Address: args[0]})
			})),
		group("bank", "Balances", moduleQuery("balances ADDRESS", "Show an account's coins",
			func(ctx context.Context, node client.Context, args []string) (proto.Message, error) {
				return banktypes.NewQueryClient(node).AllBalances(ctx, &banktypes.QueryAllBalancesRequest{Address: args[0]})
			})),
		group("staking", "Validators", moduleQuery("validators", "List the validators",
			func(ctx context.Context, node client.Context, _ []string) (proto.Message, error) {
				return stakingtypes.NewQueryClient(node).Validators(ctx, &stakingtypes.QueryValidatorsRequest{})
			})),
		group("slashing", "Uptime", moduleQuery("signing-infos", "Show each validator's missed blocks and punishments",
			func(ctx context.Context, node client.Context, _ []string) (proto.Message, error) {
				return slashingtypes.NewQueryClient(node).SigningInfos(ctx, &slashingtypes.QuerySigningInfosRequest{})
			})),
	)
	cmd.Aliases = []string{"q"}
	return cmd
}

// moduleQuery takes as many arguments as its usage names.
func moduleQuery(usage, short string, ask func(context.Context, client.Context, []string) (proto.Message, error)) *cobra.Command {
	cmd := &cobra.Command{
		Use:   usage,
		Short: short,
		Args:  cobra.ExactArgs(strings.Count(usage, " ")),
		RunE: func(cmd *cobra.Command, args []string) error {
			node, err := client.GetClientQueryContext(cmd)
			if err != nil {
				return err
			}
			answer, err := ask(cmd.Context(), node, args)
			if err != nil {
				return err
			}
			return node.PrintProto(answer)
		},
	}
	flags.AddQueryFlagsToCmd(cmd)
	return cmd
}
