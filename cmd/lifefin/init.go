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
	}
	addHomeFlag(cmd)
	chainID := cmd.Flags().String("chain_id", "", "The chain's id (default a random one)")
	asJSON := addJSONFlag(cmd)
	config.Default("").AddFlags(cmd.Flags())
	cmd.RunE = withHome(func(home string) error {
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
	})
	return cmd
}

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

// writeError blames the arguments for whatever keeps a home from being written, unless the system refused.
func writeError(err error) error {
	if errors.As(err, new(syscall.Errno)) {
		return err
	}
	return badUsage(err)
}
