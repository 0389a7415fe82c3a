package main

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/lifefin/lifefin/internal/base/watch"
	"github.com/lifefin/lifefin/internal/tools/client"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

// paceWait is how long a single status watches a node that is catching up, to learn its rate.
const paceWait = time.Second

func newStatusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show the state of a running node",
		Long: `Show the state of a running node, and its progress while it syncs or replays blocks.
With --watch it redraws a terminal, or prints a line for each change, and outlasts the node's restarts.`,
		Example: `  lifefin status
  lifefin status --watch
  lifefin status --node 127.0.0.1:26780 --json`,
	}
	flags := addClientFlags(cmd)
	watching := cmd.Flags().BoolP("watch", "w", false, "Keep showing it until Ctrl-C")
	interval := cmd.Flags().Duration("interval", time.Second, "How often --watch asks the node")
	cmd.RunE = flags.withNode(func(node *client.Client, _ []string) error {
		out := cmd.OutOrStdout()
		switch {
		case *interval < 10*time.Millisecond:
			return badUsagef("--interval must be at least 10ms, not %v", *interval)
		case *watching:
			w := watcher{node: node, out: out, terminal: terminalOf(out), json: flags.json}
			return w.run(cmd.Context(), *interval)
		case cmd.Flags().Changed("interval"):
			return badUsagef("--interval needs --watch")
		}
		return showStatus(cmd.Context(), node, out, flags)
	})
	return cmd
}

func showStatus(ctx context.Context, node *client.Client, out io.Writer, flags *clientFlags) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	now, err := takeSnapshot(ctx, node, !flags.json)
	if err != nil {
		return err
	}
	var p syncRate
	if p.observe(now.at, now.status); len(p) > 0 && !flags.json {
		_ = watch.Sleep(ctx, paceWait) // if it is cut short, so is the next call
		if now, err = takeSnapshot(ctx, node, true); err != nil {
			return err
		}
		p.observe(now.at, now.status)
	}
	return flags.report(out, now.status, now.fields(p).String())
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

// paceSamples is how many looks at the node a rate is taken over.
const paceSamples = 10

// syncRate follows a node that syncs or replays.
type syncRate []syncSample

type syncSample struct {
	at             time.Time
	how            string
	height, target int64
}

// observe forgets the past once the node has arrived, has started over, or catches up in another way.
func (p *syncRate) observe(at time.Time, status *lifefinv1.NodeStatus) {
	now := syncSample{at, status.GetSync(), status.GetSyncHeight(), status.GetTargetHeight()}
	if now.how == "" {
		if !status.GetCatchingUp() {
			*p = nil
			return
		}
		now.how, now.height = "catching up", status.GetHeight()
	}
	if n := len(*p); n > 0 && (now.height < (*p)[n-1].height || now.how != (*p)[n-1].how) {
		*p = nil
	}
	*p = append((*p)[max(0, len(*p)-paceSamples+1):], now)
}

// String is empty for a node that is not catching up.
func (p syncRate) String() string {
	if len(p) == 0 {
		return ""
	}
	first, last := p[0], p[len(p)-1]
	text, left := client.Printable(last.how), last.target-last.height
	if last.how == "state sync" { // it takes a snapshot in one step
		if last.target > 0 {
			text += fmt.Sprintf(", to height %d", last.target)
		}
		return text
	}
	if left > 0 {
		text += fmt.Sprintf(", height %d of %d (%d%%)", last.height, last.target, int(100*float64(last.height)/float64(last.target)))
	}
	seconds := last.at.Sub(first.at).Seconds()
	if seconds <= 0 {
		return text
	}
	if last.height == first.height {
		return text + ", not advancing"
	}
	text += fmt.Sprintf(", %.1f blocks/s", float64(last.height-first.height)/seconds)
	// The chain moves too, so what counts is how fast the gap closes.
	if closed := first.target - first.height - left; left > 0 && closed > 0 {
		const longest = 1000 * time.Hour
		remaining := min(float64(left)/float64(closed)*seconds, longest.Seconds())
		text += fmt.Sprintf(", about %v left", time.Duration(max(1, remaining))*time.Second)
	}
	return text
}
