package bench

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/tools/bench/cluster"
)

// Route is the way by which transactions reach the nodes.
type Route string

// The routes.
const (
	ViaGRPC   Route = "grpc"
	ViaBatch  Route = "batch"
	ViaCommit Route = "commit"
)

// Target drives the nodes at these addresses, which must be of the route's kind.
func (r Route) Target(addresses []string, batch int) Target {
	switch r {
	case ViaBatch:
		return JSONRPC{Addresses: addresses, Batch: batch}
	case ViaCommit:
		return JSONRPC{Addresses: addresses}
	default:
		return GRPC(addresses)
	}
}

// Measurer makes one run.
type Measurer func(context.Context, Load) (*Report, error)

// Setup is a network of processes that is started anew for each run, and how it is driven.
type Setup struct {
	cluster.Spec
	// Route has no meaning without an app. Batch is for [ViaBatch].
	Route Route
	Batch int
	// Profiles is a directory for each sidecar's CPU profile, or is empty.
	Profiles string
	// Progress may be nil.
	Progress func(Progress)
}

func (s Setup) start(ctx context.Context) (*cluster.Cluster, error) {
	if s.Engine != cluster.Lifefin && s.Route == ViaGRPC {
		return nil, errors.New("CometBFT is driven through its JSON-RPC: pass --via batch or --via commit")
	}
	if s.Profiles != "" {
		if err := os.MkdirAll(s.Profiles, 0o755); err != nil {
			return nil, err
		}
	}
	s.JSONRPC, s.ForLatency, s.Pprof = s.JSONRPC || s.Route != ViaGRPC, s.Route == ViaCommit, s.Pprof || s.Profiles != ""
	return cluster.Start(ctx, s.Spec)
}

func (s Setup) target(c *cluster.Cluster) Target {
	if s.App == cluster.NoApp {
		t := orderTarget{nodes: c.Nodes, protocol: consensus.DefaultRules().Protocol, profiles: s.Profiles}
		if s.Config != nil {
			t.protocol, t.complaints = s.Config.Rules.Protocol, s.Config.Tuning.MaxUncommittedRounds == 1
		}
		return t
	}
	var addresses []string
	for _, n := range c.Nodes {
		if s.Route == ViaGRPC {
			addresses = append(addresses, n.GRPC)
		} else {
			addresses = append(addresses, n.JSONRPC)
		}
	}
	return s.Route.Target(addresses, s.Batch)
}

// Measure is a [Measurer]. It can return a report and an error too, if a process failed.
func (s Setup) Measure(ctx context.Context, load Load) (report *Report, err error) {
	if err := load.Validate(); err != nil {
		return nil, err
	}
	c, err := s.start(ctx)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, c.Close()) }()
	return s.measureOn(ctx, c, load)
}

func (s Setup) measureOn(ctx context.Context, c *cluster.Cluster, load Load) (*Report, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var (
		before, after snapshot
		profiles      errgroup.Group
	)
	report, err := Run(ctx, s.target(c), load, Hooks{
		Progress: s.Progress,
		Started: func() {
			before = takeSnapshot(c)
			for i, n := range c.Nodes {
				if s.Profiles != "" && s.App != cluster.NoApp {
					profiles.Go(func() error { return saveProfile(ctx, n.Pprof, load.Duration, profilePath(s.Profiles, i)) })
				}
			}
		},
		Ended: func() { after = takeSnapshot(c) },
	})
	if err != nil {
		cancel()
		_ = profiles.Wait() // they were cut short
		return nil, err
	}
	if report.Usage = after.since(before); s.Route != ViaGRPC && s.App != cluster.NoApp {
		report.Protocol = fmt.Sprint(s.Engine, " by ", report.Protocol)
	}
	return report, profiles.Wait()
}

// Idle measures what a network uses with no load.
func (s Setup) Idle(ctx context.Context, duration time.Duration) (_ Usage, err error) {
	const settling = time.Second
	c, err := s.start(ctx)
	if err != nil {
		return Usage{}, err
	}
	defer func() { err = errors.Join(err, c.Close()) }()
	var at [2]snapshot
	for i, wait := range []time.Duration{settling, duration} {
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return Usage{}, ctx.Err()
		}
		at[i] = takeSnapshot(c)
	}
	return at[1].since(at[0]), at[1].err
}
