// Package sim runs the real consensus core on a simulated clock, network and disk, against liars
// and faults, and checks every run. A run is a function of its [Options], so any failure replays.
package sim

import (
	"fmt"
	"slices"
	"strings"

	"github.com/lifefin/lifefin/consensus"
)

// Options choose a run. The scenario and the seed pick whatever is left at its zero value.
type Options struct {
	Scenario   string
	Seed       uint64
	Protocol   consensus.Protocol
	Validators int
	// Coin is "keyless" or "threshold".
	Coin string
	// Crashed is how many validators are down throughout.
	Crashed int
	// NoFallback lifts both budgets and the stall timeout, to show what an attack does to an unprotected DAG.
	NoFallback bool
}

// Command is the command line that replays the run.
func (o Options) Command() string {
	command := fmt.Sprintf("lifefin sim --scenario %s --seed %d", o.Scenario, o.Seed)
	if o.Protocol != "" {
		command += " --protocol " + string(o.Protocol)
	}
	if o.Validators != 0 {
		command += fmt.Sprintf(" -n %d", o.Validators)
	}
	if o.Coin != "" {
		command += " --coin " + o.Coin
	}
	if o.Crashed != 0 {
		command += fmt.Sprintf(" --crashed %d", o.Crashed)
	}
	if o.NoFallback {
		command += " --no-fallback"
	}
	return command
}

// Scenario is a named kind of run.
type Scenario struct{ Name, Summary string }

// Scenarios lists what [Options.Scenario] may be.
func Scenarios() []Scenario {
	var list []Scenario
	for _, s := range scenarios() {
		list = append(list, s.Scenario)
	}
	return list
}

// Run simulates one epoch. The error is for bad options; a failed check is in [Report.Violation].
func Run(o Options) (Report, error) {
	all := scenarios()
	i := slices.IndexFunc(all, func(s scenario) bool { return s.Name == o.Scenario })
	if i < 0 {
		var names []string
		for _, s := range all {
			names = append(names, s.Name)
		}
		return Report{}, fmt.Errorf("unknown scenario %q: use one of %s", o.Scenario, strings.Join(names, ", "))
	}
	s, err := newSetup(o, all[i])
	if err != nil {
		return Report{}, err
	}
	return simulate(s)
}

func simulate(s *setup) (Report, error) {
	w, err := newWorld(s)
	if err != nil {
		return Report{}, err
	}
	w.run()
	return w.report(), nil
}
