package doctor

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/lifefin/lifefin/internal/base/rules"
	"github.com/lifefin/lifefin/internal/base/watch"
	"github.com/lifefin/lifefin/internal/tools/client"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

const (
	// Blocks carry their validators' time. A ready node has had one within 5 s and two block intervals.
	maxClockBehind, maxClockAhead = 2 * time.Second, 10 * time.Second
	// maxRoundLag is how far a validator can trail without a second look.
	maxRoundLag = 3
	secondLook  = time.Second
	maxNamed    = 8
)

// ask bounds one question to the node.
func ask[T any](ctx context.Context, e *checker, question func(context.Context) (T, error)) (T, error) {
	ctx, cancel := context.WithTimeout(ctx, e.Timeout)
	defer cancel()
	return question(ctx)
}

func (e *checker) checkRunningNode(ctx context.Context) {
	const mend = "If start has --rest.laddr, give doctor the same. Otherwise read the node's log: it may still be opening its stores."
	if e.Offline {
		e.ok("node", "it is running, and was not asked")
		return
	}
	if e.cfg.REST == "" {
		e.warn("node", "Set rest.laddr, and restart the node.", "it is running without REST, so its app, peers and readiness were not checked")
		return
	}
	api, err := client.New(dialable(e.cfg.REST))
	var status *lifefinv1.NodeStatus
	if err == nil {
		status, err = ask(ctx, e, api.Status)
	}
	now := time.Now()
	if err != nil {
		e.fault("node", mend, "a process has the home, but: %v", err)
		return
	}
	if e.id != "" && status.GetNodeId() != string(e.id) {
		e.fault("node", mend, "the node at %s is %s, not this home's %s", e.cfg.REST, status.GetNodeId(), e.id)
		return
	}
	e.ok("node", "it is running, at height %d", status.GetHeight())
	if status.GetAppError() != "" {
		e.fault("app", "Start or restart the app, and check proxy_app and abci. The node connects again by itself.", "%s", status.GetAppError())
	} else {
		e.ok("app", "the node is connected to it")
	}
	e.askForPeers(ctx, api)
	e.checkValidators(ctx, api, status)
	e.judgeRules(status.GetRules())
	e.judgeClock(status, now)
	e.judgeReadiness(status)
}

func (e *checker) askForPeers(ctx context.Context, api *client.Client) {
	list, err := ask(ctx, e, api.Peers)
	if err != nil {
		e.warn("peers", "Use the doctor of the node's own release.", "the node does not list its peers: %v", err)
		return
	}
	var persistent []peerState
	for _, p := range list.GetConnected() {
		if p.GetPersistent() {
			persistent = append(persistent, peerState{address: p.GetId() + "@" + p.GetAddress()})
		}
	}
	for _, p := range list.GetMissing() {
		persistent = append(persistent, peerState{p.GetId() + "@" + p.GetAddress(), cmp.Or(p.GetError(), "not connected")})
	}
	connected := len(list.GetConnected())
	e.judgePeers(persistent)
	if connected == 0 && len(persistent) > 0 {
		e.fault("peers", "Mend the peers above, or list others in p2p.persistent_peers.", "none of the %d persistent peers is connected", len(persistent))
	} else {
		e.ok("peers", "%d connected", connected)
	}
}

// checkValidators finds out whether this node is one, and how much of their power it hears.
func (e *checker) checkValidators(ctx context.Context, api *client.Client, status *lifefinv1.NodeStatus) {
	// Before the first block the node knows no set.
	powers := make(map[string]int64)
	if set, err := ask(ctx, e, api.Validators); err == nil {
		for _, v := range set.GetValidators() {
			powers[v.GetAddress()] = v.GetPower()
		}
	} else if e.genesis != nil && status.GetHeight() == 0 {
		for _, v := range e.genesis.Validators {
			powers[v.PubKey.Address().String()] = v.Power
		}
	}
	switch address := status.GetAddress(); {
	case address == "" || len(powers) == 0:
	case status.GetValidator():
		e.ok("validator", "%s takes part in this epoch", address)
	case powers[address] > 0:
		e.warn("validator", "Let it catch up. One that has lost its DAG log waits for the next epoch.", "%s is a validator, but takes no part at present", address)
	default:
		e.warn("validator", mendNotValidator, "%s is not among the validators at height %d", address, status.GetHeight())
	}

	dag, err := ask(ctx, e, api.Fallback)
	if err != nil || !dag.GetRunning() || len(powers) == 0 {
		return // only a validator sees the DAG
	}
	silent := silentValidators(dag, status.GetReady())
	if len(silent) > 0 {
		// A distant validator trails, and a new view starts everybody at 0.
		_ = watch.Sleep(ctx, secondLook) // if it is cut short, so is the next question
		later, err := ask(ctx, e, api.Fallback)
		if err != nil || !later.GetRunning() || later.GetEpoch() != dag.GetEpoch() || later.GetView() != dag.GetView() {
			return // the two looks cannot be compared
		}
		still := silentValidators(later, status.GetReady())
		silent = slices.DeleteFunc(silent, func(v *lifefinv1.DagValidator) bool {
			return !slices.ContainsFunc(still, func(w *lifefinv1.DagValidator) bool {
				return w.GetAddress() == v.GetAddress() && w.GetRound() <= v.GetRound()
			})
		})
	}
	e.judgePower(powers, silent)
}

// silentValidators lists those that trail or, if the chain stands still, that the next round waits for.
func silentValidators(dag *lifefinv1.FallbackStatus, moving bool) (silent []*lifefinv1.DagValidator) {
	stuck := !moving && slices.ContainsFunc(dag.GetValidators(), func(v *lifefinv1.DagValidator) bool { return v.GetRound() > dag.GetRound() })
	for _, v := range dag.GetValidators() {
		if v.GetRound() == 0 || v.GetRound()+maxRoundLag < dag.GetRound() || stuck && v.GetRound() <= dag.GetRound() {
			silent = append(silent, v)
		}
	}
	return silent
}

func (e *checker) judgePower(powers map[string]int64, silent []*lifefinv1.DagValidator) {
	var total int64
	for _, power := range powers {
		total += power
	}
	heard := total
	var names []string
	for _, v := range silent {
		heard, names = heard-powers[v.GetAddress()], append(names, v.GetAddress())
	}
	if len(names) == 0 {
		e.ok("power", "every validator is heard")
		return
	}
	if more := len(names) - maxNamed; more > 0 {
		names = append(names[:maxNamed], fmt.Sprintf("and %d more", more))
	}
	level := Warning
	if !isQuorum(heard, total) {
		level = Fault
	}
	e.add(level, "power", "Start those validators, or mend the links to them.",
		"%d of %d of the power is heard, and the chain needs over two thirds; silent: %s", heard, total, strings.Join(names, ", "))
}

func (e *checker) judgeClock(status *lifefinv1.NodeStatus, now time.Time) {
	if status.GetBlockTime() == nil {
		return
	}
	const mend = "Check the time service (NTP) of this machine, and then of the validators."
	age := now.Sub(status.GetBlockTime().AsTime()).Round(time.Millisecond)
	switch blocks := e.record().Latest; {
	case age < -maxClockBehind:
		e.warn("clock", mend, "the last block is dated %v ahead of this machine's clock", -age)
	case !status.GetReady(): // an old block then says nothing of the clock
	case age > maxClockAhead+2*max(blocks.EmptyBlockInterval, blocks.MinBlockInterval):
		e.warn("clock", mend, "a block that has just come is dated %v behind this machine's clock", age)
	default:
		e.ok("clock", "it agrees with the time of the last block")
	}
}

func (e *checker) judgeReadiness(status *lifefinv1.NodeStatus) {
	switch reason := status.GetNotReadyReason(); {
	case status.GetReady():
		e.ok("ready", "the node takes transactions, and the chain is moving")
	case status.GetAppError() != "":
		e.fault("ready", "Mend the app, as above.", "the node has no app")
	case status.GetCatchingUp() || strings.Contains(reason, "genesis time"):
		e.warn("ready", "Wait. `lifefin status --watch` shows the progress.", "%s", reason)
	case strings.Contains(reason, "app is halted"):
		e.fault("ready", "Read the app's log, and restart it if it hangs.", "%s", reason)
	default:
		e.fault("ready", "Bring over two thirds of the power within this node's reach. If it is, see \"Readiness\" in docs/operations.md.", "%s", reason)
	}
}

// judgeRules compares the settings of a running node with those in force, and with the votes.
func (e *checker) judgeRules(status *lifefinv1.Rules) {
	if status == nil {
		return // the first release does not tell
	}
	for _, p := range status.GetProposals() {
		switch text := client.DescribeProposal(status, p); {
		case p.GetKey() == rules.VersionKey && !p.GetWanted():
			e.warn("rules", "Upgrade Lifefin, or raise rules.version. A node stops when the chain moves to a version that it does not know.", "%s", text)
		case p.GetKey() != rules.VersionKey && p.GetWanted(): // every chain starts by wanting a newer version
			e.warn("rules", "Nothing, if the validators mean to change it: over two thirds of the power must. Otherwise set it back in config/lifefin.toml.", "%s", text)
		default:
			e.ok("rules", "%s", text)
		}
	}
	e.okUnlessFound("rules", "version %d is in force, with this node's settings", status.GetVersion())
}
