package main

import (
	"encoding/base64"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/lifefin/lifefin/internal/node"
	"github.com/lifefin/lifefin/internal/node/config"
	"github.com/lifefin/lifefin/internal/node/tune"
	"github.com/lifefin/lifefin/internal/tools/localnet"
)

func newLocalnetCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "localnet",
		Short: "Run a whole network with the example kvstore, to try things out",
		Long: `Run a whole network in this process, on loopback, in a temporary directory that is removed at
the end. Node 0 serves on --rest.laddr, --grpc.laddr and --rpc.laddr, and the others on free ports.
Open a node's REST address in a browser to see its dashboard.

With --attack inflation the network gets a steady load, and every few seconds an attacker stops its
leaders from committing. The defaults are then 7 validators, two of them lying, a budget of 8 MiB,
and 100 ms between rounds, so that the eye can follow.`,
		Example: `  # Four validators, with a dashboard at http://127.0.0.1:26680
  lifefin localnet

  # Watch the backlog climb, stop at its budget, and drain
  lifefin localnet --attack inflation

  # Seven Sailfish validators, with 1,000 transactions a second
  lifefin localnet -n 7 --protocol sailfish --load 1000

  # Commit by fallbacks alone
  lifefin localnet -n 7 --fallback.max_uncommitted_rounds 1`,
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	n := flags.IntP("validators", "n", 4, "The number of validators")
	attack := flags.String("attack", "", "Attack the network; the one attack is inflation")
	load := flags.Int("load", 0, "Send this many small transactions a second, spread over the nodes")
	cfg := config.DefaultTestnet()
	cfg.LogLevel = "warn"
	cfg.AddOwnFlags(flags, "log_level", "log_format", "rpc.laddr", "rpc.cors_allowed_origins", "tx_index.indexer")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		fewest := 1
		if *attack != "" {
			if fewest = 4; *attack != "inflation" {
				return badUsagef("unknown attack %q: use inflation", *attack)
			}
			cfg.Tuning.MaxUncommittedBytes, cfg.Tuning.MinRoundInterval = localnet.AttackBudget, localnet.AttackRoundInterval
			cfg.LogLevel = "none" // every node would report each stall, over the narration
			if !flags.Changed("validators") {
				*n = localnet.AttackValidators
			}
		}
		if err := cfg.Override(os.Environ(), flags); err != nil {
			return badUsage(err)
		}
		switch {
		case cfg.REST == "":
			return badUsagef("a local network needs --rest.laddr")
		case *n < fewest || *n > config.MaxTestnetNodes:
			return badUsagef("--validators must be from %d to %d, not %d", fewest, config.MaxTestnetNodes, *n)
		case *load < 0 || *load > localnet.MaxLoad:
			return badUsagef("--load must be from 0 to %d transactions a second, not %d", localnet.MaxLoad, *load)
		}
		tune.Process()
		ctx := cmd.Context()
		network, err := localnet.Start(ctx, localnet.Options{
			Validators: *n, ConfiguredPorts: true, Settings: &cfg.Settings, RPC: cfg.RPC,
			Attack: *attack != "", Load: *load, Logger: cfg.NewLogger(cmd.ErrOrStderr()),
		})
		if err != nil {
			return err
		}
		if _, err = fmt.Fprint(cmd.OutOrStdout(), localnetGreeting(cfg, network.Nodes)); err == nil {
			if *attack != "" {
				network.Attack(ctx, func(line string) { _, _ = fmt.Fprintln(cmd.OutOrStdout(), line) })
			}
			select {
			case <-ctx.Done():
			case <-network.Done():
			}
		}
		return errors.Join(err, network.Close())
	}
	return cmd
}

func localnetGreeting(cfg *config.Config, nodes []*node.Node) string {
	var table strings.Builder
	for i, node := range nodes {
		fmt.Fprintf(&table, "  node %d   REST http://%s", i, node.REST())
		if node.GRPC() != "" {
			fmt.Fprintf(&table, "   gRPC %s", node.GRPC())
		}
		if node.JSONRPC() != "" {
			fmt.Fprintf(&table, "   JSON-RPC %s", node.JSONRPC())
		}
		table.WriteString("\n")
	}
	other := min(1, len(nodes)-1)
	return fmt.Sprintf(`The network is running %s, with the kvstore:
%s
Commit name=lifefin at node 0 (the transaction is in base64):
  curl -s http://%s/v1/txs -d '{"tx": "%s", "wait": true}'

Read it back from node %d:
  curl -s 'http://%s/v1/query?key=name'

Watch it live in a browser:

  ==>  Dashboard: http://%s/  <==

Press Ctrl-C to stop the network and remove its data.
`, cfg.Rules.Protocol, &table, nodes[0].REST(), base64.StdEncoding.EncodeToString([]byte("name=lifefin")), other, nodes[other].REST(), nodes[0].REST())
}
