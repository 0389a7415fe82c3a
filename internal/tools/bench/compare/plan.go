package compare

import (
	"fmt"
	"time"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/node/config"
	"github.com/lifefin/lifefin/internal/tools/bench"
	"github.com/lifefin/lifefin/internal/tools/bench/cluster"
)

const (
	hop = 50 * time.Millisecond
	// lightRate is the load under which latency is measured, and sdkLightRate the same for the slower app.
	lightRate    = 200
	sdkLightRate = 100
	// fallbackTime is enough for about ten fallbacks.
	fallbackTime = 15 * time.Second
)

type kind int

const (
	ladder kind = iota
	single
	idle
)

// scenario is one measurement. Its name is a path, so that a prefix selects a group.
type scenario struct {
	name  string
	kind  kind
	setup bench.Setup
	// rate is where a ladder starts.
	rate int
	// duration, unless 0, is the least that the scenario needs.
	duration time.Duration
}

// sizes are the committees that are measured, with where each one's ladder starts.
var sizes = []struct{ validators, rate int }{{4, 40_000}, {10, 11_000}, {20, 2000}}

// executed is the four validators' ladder on the bundled app.
const executed = "size/4/rate"

// plan lists the scenarios, the most important first. The engines take turns.
func plan() (all []scenario) {
	setup := func(engine cluster.Engine, app cluster.App, route bench.Route) bench.Setup {
		cfg := config.DefaultTestnet()
		cfg.LogLevel = "error"
		return bench.Setup{Spec: cluster.Spec{Engine: engine, App: app, Validators: 4, Config: cfg}, Route: route, Batch: bench.DefaultBatch}
	}
	type start struct {
		engine cluster.Engine
		rate   int
	}
	versus := func(group string, app cluster.App, lean bool, starts ...start) {
		add := func(row string, k kind, route bench.Route, delay time.Duration, crashed int) {
			for _, from := range starts {
				s := scenario{name: fmt.Sprintf("%s/%s/%s", group, row, from.engine), kind: k, setup: setup(from.engine, app, route), rate: from.rate}
				s.setup.Lean, s.setup.Delay, s.setup.Crashed = lean, delay, crashed
				if k == single && app == cluster.SDK {
					s.rate = sdkLightRate
				} else if k == single {
					s.rate = lightRate
				}
				all = append(all, s)
			}
		}
		add("rate", ladder, bench.ViaBatch, 0, 0)
		add("latency", single, bench.ViaCommit, 0, 0)
		if app != cluster.SDK {
			add("delay", single, bench.ViaCommit, hop, 0)
			add("crash", single, bench.ViaCommit, hop, 1)
		}
	}
	alone := func(name string, k kind, app cluster.App, rate int) *scenario {
		all = append(all, scenario{name: name, kind: k, setup: setup(cluster.Lifefin, app, bench.ViaGRPC), rate: rate})
		return &all[len(all)-1]
	}

	versus("lean", cluster.Stock, true, start{cluster.CometBFT, 4500}, start{cluster.Lifefin, 10_000})
	alone("order/mysticeti", ladder, cluster.NoApp, 250_000)
	alone("order/sailfish", ladder, cluster.NoApp, 250_000).setup.Config.Rules.Protocol = consensus.Sailfish
	for _, protocol := range []consensus.Protocol{consensus.Mysticeti, consensus.Sailfish} {
		s := alone("fallback/"+string(protocol), single, cluster.NoApp, lightRate)
		s.duration, s.setup.Delay, s.setup.Config.Rules.Protocol, s.setup.Config.Tuning.MaxUncommittedRounds = fallbackTime, hop, protocol, 1
	}
	alone("idle", idle, cluster.Bundled, 0).setup.JSONRPC = true
	for _, size := range sizes {
		alone(fmt.Sprintf("size/%d/rate", size.validators), ladder, cluster.Bundled, size.rate).setup.Validators = size.validators
		alone(fmt.Sprintf("size/%d/latency", size.validators), single, cluster.Bundled, lightRate).setup.Validators = size.validators
	}
	versus("indexed", cluster.Stock, false, start{cluster.CometBFT, 2000}, start{cluster.Lifefin, 8000})
	versus("sdk", cluster.SDK, true, start{cluster.CometBFT, 350}, start{cluster.Embedded, 350}, start{cluster.Lifefin, 350})
	return all
}
