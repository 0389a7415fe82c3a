// Package doctor examines a node's home, machine, app and peers, and says what to mend. It changes nothing
// in the home. If the node is running, it asks the node, and contacts neither the app nor the peers.
package doctor

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/cometbft/cometbft/privval"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/rules"
	"github.com/lifefin/lifefin/internal/node/config"
)

// Level says how bad a finding is.
type Level string

// A fault keeps the node from doing its work, now or at its next start. A warning deserves a look.
const (
	OK      Level = "ok"
	Warning Level = "warning"
	Fault   Level = "fault"
)

// Finding is the outcome of one check. Its texts may quote an app or a peer.
type Finding struct {
	// Check is a fixed name, such as "genesis" or "peer".
	Check   string `json:"check"`
	Level   Level  `json:"level"`
	Message string `json:"message"`
	// Mend says what to do, unless the level is OK.
	Mend string `json:"mend,omitempty"`
}

// Report holds all findings, in the order of the checks.
type Report struct {
	Home     string    `json:"home"`
	Running  bool      `json:"running"`
	Faults   int       `json:"faults"`
	Warnings int       `json:"warnings"`
	Findings []Finding `json:"findings"`
}

// Options say how far an examination reaches.
type Options struct {
	// Offline keeps it from connecting to anything.
	Offline bool
	// Timeout limits each question to the node, the app or a peer.
	Timeout time.Duration
}

// checker runs the checks of one home. What could not be read is nil, and the checks that need it are left out.
type checker struct {
	Report
	Options
	cfg     *config.Config
	genesis *types.GenesisDoc
	id      consensus.Peer
	signer  *privval.FilePV
	coin    *consensus.CoinKey
	// hasBlocks reports a block store.
	hasBlocks bool
	// stored is that store's record of the rules.
	stored *rules.Record
}

// Unloadable is the report on a home whose settings could not be read, so that nothing else can be checked.
func Unloadable(home string, err error) Report {
	e := checker{Report: Report{Home: home}}
	e.fault("config", "Mend that, and run doctor again: the other checks need the settings.", "%v", err)
	return e.Report
}

// Examine runs every check.
func Examine(ctx context.Context, cfg *config.Config, opts Options) Report {
	e := checker{Report: Report{Home: cfg.Home, Running: inUse(cfg.Home)}, Options: opts, cfg: cfg}
	e.checkHome()
	e.checkKeyModes()
	e.checkStores()
	e.checkMachine()
	e.checkExposure()
	if e.Running {
		e.checkRunningNode(ctx)
		return e.Report
	}
	e.checkGenesisRole()
	portsFree := e.checkPorts()
	e.checkApp(ctx, portsFree)
	e.probePeers(ctx)
	e.ok("node", "it is not running")
	return e.Report
}

// Misconfigured reports whether the home's settings, genesis or keys keep its node from starting.
func Misconfigured(cfg *config.Config) bool {
	e := checker{cfg: cfg}
	e.checkHome()
	return e.Faults > 0
}

func (e *checker) ok(check, format string, args ...any) {
	e.Findings = append(e.Findings, Finding{check, OK, fmt.Sprintf(format, args...), ""})
}

func (e *checker) warn(check, mend, format string, args ...any) {
	e.add(Warning, check, mend, format, args...)
}

func (e *checker) fault(check, mend, format string, args ...any) {
	e.add(Fault, check, mend, format, args...)
}

func (e *checker) add(level Level, check, mend, format string, args ...any) {
	e.Findings = append(e.Findings, Finding{check, level, fmt.Sprintf(format, args...), mend})
	if level == Fault {
		e.Faults++
	} else {
		e.Warnings++
	}
}

// okUnlessFound passes a check that has found nothing.
func (e *checker) okUnlessFound(check, format string, args ...any) {
	if !slices.ContainsFunc(e.Findings, func(f Finding) bool { return f.Check == check }) {
		e.ok(check, format, args...)
	}
}
