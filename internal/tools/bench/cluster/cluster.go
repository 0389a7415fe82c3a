// Package cluster runs a network of real processes on loopback, of either engine, from the same homes.
package cluster

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"time"

	"github.com/lifefin/lifefin/internal/node/config"
)

// Engine is what orders the transactions.
type Engine string

// The engines.
const (
	Lifefin  Engine = "lifefin"
	CometBFT Engine = "cometbft"
	// Embedded is CometBFT inside the SDK app's process, as SDK chains run it.
	Embedded Engine = "embedded"
)

// App is what executes them.
type App string

// The apps.
const (
	// NoApp runs Lifefin's consensus engine alone.
	NoApp App = "none"
	// Bundled is Lifefin's kvstore, in the node's process.
	Bundled App = "kvstore"
	// Stock is `abci-cli kvstore`, over the socket.
	Stock App = "abci-cli"
	// SDK is the Cosmos SDK example, over the socket.
	SDK App = "cosmos"
)

// Sentries says how a full node for each validator is connected.
type Sentries int

// The ways.
const (
	NoSentries Sentries = iota
	// AllLinked connects every node to every other.
	AllLinked
	// BehindSentries connects each validator to its sentry alone, and the sentries to each other.
	BehindSentries
)

const (
	startTimeout = 2 * time.Minute
	pollInterval = 50 * time.Millisecond
	maxDelay     = 10 * time.Second
)

// Programs are paths, or names on the PATH.
type Programs struct{ Lifefin, CometBFT, ABCICLI, Cosmosd string }

// Spec describes a network.
type Spec struct {
	Programs Programs
	Engine   Engine
	App      App
	// SDKDir holds what cosmos-bench wrote.
	SDKDir string
	// Crashed of the Validators are killed once the network runs.
	Validators, Crashed int
	// Delay is added to each hop between validators, each way.
	Delay time.Duration
	// Sentries adds a full node for each of Lifefin's validators.
	Sentries Sentries
	// Config is Lifefin's, but for the addresses.
	Config *config.Config
	// JSONRPC serves it, with large batches and a pool of [PoolSize]. CometBFT always does.
	JSONRPC bool
	// Lean turns off the event index and recheck.
	Lean bool
	// ForLatency tunes CometBFT for latency rather than throughput.
	ForLatency bool
	// Pprof serves the profiler.
	Pprof bool
}

// Validate names the first setting that is out of range.
func (s Spec) Validate() error {
	switch {
	case !slices.Contains([]Engine{Lifefin, CometBFT, Embedded}, s.Engine):
		return fmt.Errorf("the engine must be %s, %s or %s, not %q", Lifefin, CometBFT, Embedded, s.Engine)
	case s.Engine == Embedded && s.App != SDK:
		return fmt.Errorf("only the %s app has CometBFT embedded", SDK)
	case !slices.Contains([]App{NoApp, Bundled, Stock, SDK}, s.App):
		return fmt.Errorf("the app must be %s, %s, %s or %s, not %q", Bundled, Stock, SDK, NoApp, s.App)
	case s.Engine == CometBFT && s.App != Stock && s.App != SDK:
		return fmt.Errorf("with CometBFT the app must be %s or %s, not %s", Stock, SDK, s.App)
	case s.App == SDK && s.SDKDir == "":
		return errors.New("the cosmos app needs --sdk, a directory that cosmos-bench wrote")
	case s.Validators < 1:
		return fmt.Errorf("the number of validators must be at least 1, not %d", s.Validators)
	case s.Crashed < 0 || s.Crashed > (s.Validators-1)/3:
		return fmt.Errorf("of %d validators, from 0 to %d may be crashed, not %d", s.Validators, (s.Validators-1)/3, s.Crashed)
	case s.Sentries != NoSentries && (s.Engine != Lifefin || s.App != Bundled):
		return fmt.Errorf("sentries need the %s engine and the %s app", Lifefin, Bundled)
	case s.Delay < 0 || s.Delay > maxDelay:
		return fmt.Errorf("the delay must be from 0 to %v, not %v", maxDelay, s.Delay)
	}
	return nil
}

// Node is one validator. Its addresses are host:port.
type Node struct {
	GRPC, JSONRPC, Pprof string
	// Sidecar is the engine's process. App is nil unless the app has its own.
	Sidecar, App *Process
	// In and Out are the standard input and output of a validator with [NoApp].
	In  io.Writer
	Out *bufio.Reader

	home, p2p, abci string
	// peer is its entry in the others' lists.
	peer string
	pipe *os.File
}

// StopReading makes reads of Out fail.
func (n *Node) StopReading() { _ = n.pipe.SetReadDeadline(time.Now()) } // a closed pipe fails them too

// Cluster is a running network.
type Cluster struct {
	// Nodes leaves out the crashed ones.
	Nodes []*Node

	sentries []*Node
	spec     Spec
	dir      string
	closers  []io.Closer
}

// Start returns once all validators are connected and commit, and the crashed ones are killed. Their
// homes are in a temporary directory.
func Start(ctx context.Context, spec Spec) (_ *Cluster, err error) {
	if err := spec.Validate(); err != nil {
		return nil, err
	}
	c := &Cluster{spec: spec}
	if c.dir, err = os.MkdirTemp("", "lifefin-bench-"); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, startTimeout, fmt.Errorf("the network is not ready after %v", startTimeout))
	defer cancel()
	if err := c.start(ctx); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

func (c *Cluster) start(ctx context.Context) error {
	if err := c.writeHomes(); err != nil {
		return err
	}
	for _, n := range c.sentries {
		if err := c.startSidecar(n); err != nil {
			return err
		}
	}
	for _, n := range c.Nodes {
		if err := c.startApp(n); err != nil {
			return err
		}
	}
	for _, n := range c.Nodes {
		if n.App != nil {
			if err := c.await(ctx, func() error { return listening(n.abci) }); err != nil {
				return err
			}
		}
		if err := c.startSidecar(n); err != nil {
			return err
		}
		if c.spec.Engine != Lifefin { // it waits for seconds before it dials a peer again
			if err := c.await(ctx, func() error { return listening(n.p2p) }); err != nil {
				return err
			}
		}
	}
	for i, n := range c.Nodes {
		if err := c.await(ctx, func() error { return c.ready(ctx, n) }); err != nil {
			return fmt.Errorf("node %d: %w", i, err)
		}
	}
	live := len(c.Nodes) - c.spec.Crashed
	for _, n := range c.Nodes[live:] {
		n.kill()
	}
	c.Nodes = c.Nodes[:live]
	return nil
}

func (c *Cluster) startApp(n *Node) (err error) {
	log := filepath.Join(n.home, "app.log")
	switch c.spec.App {
	case Stock:
		n.App, err = launch(command(c.spec.Programs.ABCICLI, "kvstore", "--address", "tcp://"+n.abci,
			"--persist", n.appHome(), "--log_level", "error"), log)
	case SDK:
		if c.spec.Engine != Embedded {
			n.App, err = launch(c.cosmosd(n, "--with-comet=false", "--address", "tcp://"+n.abci), log)
		}
	case NoApp, Bundled:
	}
	return err
}

func (c *Cluster) cosmosd(n *Node, flags ...string) *exec.Cmd {
	always := []string{"start", "--home", n.appHome(), "--grpc.enable=false", "--api.enable=false", "--log_level", "error"}
	return command(c.spec.Programs.Cosmosd, append(always, flags...)...)
}

func (n *Node) appHome() string { return filepath.Join(n.home, "app") }

func (c *Cluster) startSidecar(n *Node) (err error) {
	log := filepath.Join(n.home, "sidecar.log")
	switch {
	case c.spec.Engine == Embedded:
		c.writeCometConfig(n, n.appHome())
		n.Sidecar, err = launch(c.cosmosd(n), log)
	case c.spec.Engine == CometBFT:
		c.writeCometConfig(n, n.home)
		n.Sidecar, err = launch(command(c.spec.Programs.CometBFT, "start", "--home", n.home), log)
	case c.spec.App != NoApp:
		n.Sidecar, err = launch(c.lifefin(n, "start"), log)
	default:
		err = c.startPiped(n, c.lifefin(n, "bench", "validator"), log)
	}
	return err
}

// startPiped connects the sidecar to the node's In and Out.
func (c *Cluster) startPiped(n *Node, cmd *exec.Cmd, log string) (err error) {
	var theirs *os.File
	if n.pipe, theirs, err = os.Pipe(); err != nil {
		return err
	}
	c.closers = append(c.closers, n.pipe)
	n.Out, cmd.Stdout = bufio.NewReader(n.pipe), theirs
	if n.In, err = cmd.StdinPipe(); err == nil {
		n.Sidecar, err = launch(cmd, log)
	}
	return errors.Join(err, theirs.Close())
}

func (n *Node) kill() {
	n.Sidecar.kill()
	n.App.kill()
}

func (c *Cluster) failure() error {
	for i, n := range slices.Concat(c.Nodes, c.sentries) {
		if err := errors.Join(n.Sidecar.failure(), n.App.failure()); err != nil {
			return fmt.Errorf("node %d: %w", i, err)
		}
	}
	return nil
}

// Close kills the processes and removes the homes. It reports a process that had ended by itself.
func (c *Cluster) Close() error {
	err := c.failure()
	for _, n := range slices.Concat(c.Nodes, c.sentries) {
		n.kill()
	}
	for _, closer := range c.closers {
		err = errors.Join(err, closer.Close())
	}
	return errors.Join(err, os.RemoveAll(c.dir))
}
