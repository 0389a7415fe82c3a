package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/lifefin/lifefin/internal/node/config"
)

type testnetHome struct {
	Home    string `json:"home"`
	App     string `json:"proxy_app"`
	P2P     string `json:"p2p"`
	REST    string `json:"rest"`
	GRPC    string `json:"grpc"`
	JSONRPC string `json:"jsonrpc"`
}

func newTestnetCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "testnet",
		Short: "Write the homes of several validators that run on one machine",
		Long: `Write the homes node0, node1 and so on of a new chain. Settings given as flags go into all of
them. The addresses are node 0's, and every port of the next node is 100 higher.`,
		Example: "  lifefin testnet -n 4 -o mytestnet\n  lifefin testnet --proxy_app tcp://127.0.0.1:26658",
		Args:    cobra.NoArgs,
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	n := flags.IntP("validators", "n", 4, "The number of validators")
	dir := flags.StringP("output", "o", "mytestnet", "The `directory` for the homes")
	chainID := flags.String("chain_id", "", "The chain's id (default a random one)")
	asJSON := addJSONFlag(cmd)
	cfg := config.DefaultTestnet()
	cfg.AddFlags(flags)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := cfg.Override(os.Environ(), flags); err != nil {
			return badUsage(err)
		}
		nodes, err := cfg.WriteTestnet(*dir, *n, *chainID)
		if err != nil {
			return writeError(err)
		}
		text := "Wrote the homes. Start each node in a terminal of its own:\n"
		var homes []testnetHome
		for _, node := range nodes {
			homes = append(homes, testnetHome{node.Home, node.ProxyApp, node.P2P, node.REST, node.GRPC, node.RPC.Address})
			text += fmt.Sprintf("  lifefin start --home %s   # app %s, REST %s, JSON-RPC %s\n", node.Home, node.ProxyApp, node.REST, node.RPC.Address)
		}
		return report(cmd.OutOrStdout(), *asJSON, map[string][]testnetHome{"nodes": homes}, text)
	}
	return cmd
}
