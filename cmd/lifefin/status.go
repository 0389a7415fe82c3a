package main

import (
	"context"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/lifefin/lifefin/internal/tools/client"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

// paceWait is how long a single status watches a node that is catching up, to learn its rate.
const paceWait = time.Second

func newStatusCommand() *cobra.Command {
	var flags clientFlags
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show the state of a running node",
		Long: `Show the state of a running node, and its progress while it syncs or replays blocks.
With --watch it redraws a terminal, or prints a line for each change, and outlasts the node's restarts.`,
		Example: `  lifefin status
  lifefin status --watch
  lifefin status --node 127.0.0.1:26780 --json`,
		Args: cobra.NoArgs,
	}
	flags.register(cmd)
	watch := cmd.Flags().BoolP("watch", "w", false, "Keep showing it until Ctrl-C")
	interval := cmd.Flags().Duration("interval", time.Second, "How often --watch asks the node")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		node, err := client.New(flags.node)
		out := cmd.OutOrStdout()
		switch {
		case err != nil:
			return err
		case *interval < 10*time.Millisecond:
			return badUsagef("--interval must be at least 10ms, not %v", *interval)
		case *watch:
			w := watcher{node: node, out: out, terminal: terminalOf(out), json: flags.json}
			return w.run(cmd.Context(), *interval)
		case cmd.Flags().Changed("interval"):
			return badUsagef("--interval needs --watch")
		}
		return flags.fail(out, showStatus(cmd.Context(), node, out, flags.json))
	}
	return cmd
}

func showStatus(ctx context.Context, node *client.Client, out io.Writer, asJSON bool) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	now, err := takeSnapshot(ctx, node, !asJSON)
	if err != nil {
		return err
	}
	if asJSON {
		return printMessage(out, now.status)
	}
	var p syncRate
	if p.observe(now.at, now.status); len(p) > 0 {
		select {
		case <-time.After(paceWait):
		case <-ctx.Done():
		}
		if now, err = takeSnapshot(ctx, node, true); err != nil {
			return err
		}
		p.observe(now.at, now.status)
	}
	f := now.fields(p)
	return f.print(out)
}

// snapshot is what a node said at one time.
type snapshot struct {
	at     time.Time
	status *lifefinv1.NodeStatus
	dag    *lifefinv1.FallbackStatus
}

func takeSnapshot(ctx context.Context, node *client.Client, withDAG bool) (*snapshot, error) {
	status, err := node.Status(ctx)
	s := &snapshot{at: time.Now(), status: status}
	if err == nil && withDAG {
		s.dag, err = node.Fallback(ctx)
	}
	return s, err
}

func (s *snapshot) fields(p syncRate) fields {
	status, dag := s.status, s.dag
	var f fields
	f.add("chain", status.GetChainId())
	f.add("moniker", status.GetMoniker())
	f.add("node id", status.GetNodeId())
	f.add("version", status.GetVersion())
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
	f.add("sync", p.String())
	f.add("app error", status.GetAppError())
	f.addf("height", "%d (certified %d)", status.GetHeight(), status.GetCertifiedHeight())
	if t := status.GetBlockTime(); t != nil {
		f.add("block time", t.AsTime().Format(time.RFC3339Nano))
	}
	f.add("block hash", status.GetBlockHash())
	f.add("app hash", status.GetAppHash())
	f.addf("epoch", "%d, from height %d", status.GetEpoch(), status.GetEpochStartHeight())
	if inForce := status.GetRules(); inForce != nil {
		f.addf("rules", "version %d, from height %d", inForce.GetVersion(), max(inForce.GetSinceHeight(), status.GetInitialHeight()))
		for _, p := range inForce.GetProposals() {
			f.add("proposed", client.DescribeProposal(inForce, p))
		}
	}
	f.addf("pool", "%d transactions, %d bytes", status.GetPoolTxs(), status.GetPoolBytes())
	if dag.GetRunning() {
		f.addf("consensus", "%s, %s, view %d, round %d", dag.GetProtocol(), dag.GetMode(), dag.GetView(), dag.GetRound())
		f.addf("backlog", "%d of %d bytes, %d of %d rounds", dag.GetBacklog().GetBytes(), dag.GetBudget().GetBytes(),
			dag.GetBacklog().GetRounds(), dag.GetBudget().GetRounds())
	}
	f.addf("fallbacks", "%d", dag.GetCompleted())
	return f
}
