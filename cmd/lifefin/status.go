package main

import (
	"context"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/lifefin/lifefin/internal/client"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

func newStatusCommand() *cobra.Command {
	var flags clientFlags
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show the state of a running node",
		Example: `  lifefin status
  lifefin status --node 127.0.0.1:26681 --json`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			node, err := client.New(flags.node)
			if err != nil {
				return err
			}
			ctx, cancel := context.WithTimeout(cmd.Context(), callTimeout)
			defer cancel()
			out := cmd.OutOrStdout()
			status, err := node.Status(ctx)
			if err != nil {
				return flags.fail(out, err)
			}
			if flags.json {
				return printMessage(out, status)
			}
			dag, err := node.Fallback(ctx)
			if err != nil {
				return err
			}
			return printStatus(out, status, dag)
		},
	}
	flags.register(cmd)
	return cmd
}

func printStatus(out io.Writer, status *lifefinv1.NodeStatus, dag *lifefinv1.FallbackStatus) error {
	var f fields
	f.add("chain", status.GetChainId())
	f.add("moniker", status.GetMoniker())
	f.add("node id", status.GetNodeId())
	if status.GetValidator() {
		f.add("role", "validator "+status.GetAddress())
	} else {
		f.add("role", "follower")
	}
	if status.GetReady() {
		f.add("ready", "yes")
	} else if reason := status.GetNotReadyReason(); reason != "" {
		f.add("ready", "no: "+reason)
	}
	if status.GetCatchingUp() {
		f.add("sync", "catching up")
	}
	f.add("app error", status.GetAppError())
	f.addf("height", "%d (certified %d)", status.GetHeight(), status.GetCertifiedHeight())
	if t := status.GetBlockTime(); t != nil {
		f.add("block time", t.AsTime().Format(time.RFC3339Nano))
	}
	f.add("block hash", status.GetBlockHash())
	f.add("app hash", status.GetAppHash())
	f.addf("epoch", "%d, from height %d", status.GetEpoch(), status.GetEpochStartHeight())
	f.addf("pool", "%d transactions, %d bytes", status.GetPoolTxs(), status.GetPoolBytes())
	if dag.GetRunning() {
		f.addf("consensus", "%s, %s, view %d, round %d", dag.GetProtocol(), dag.GetMode(), dag.GetView(), dag.GetRound())
		f.addf("backlog", "%d of %d bytes, %d of %d rounds", dag.GetBacklog().GetBytes(), dag.GetBudget().GetBytes(),
			dag.GetBacklog().GetRounds(), dag.GetBudget().GetRounds())
	}
	f.addf("fallbacks", "%d", dag.GetCompleted())
	return f.print(out)
}
