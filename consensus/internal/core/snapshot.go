package core

import (
	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/leaders"
	"github.com/lifefin/lifefin/consensus/internal/sailfish"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// Snapshot is what the log cannot tell of some rounds. It shares nothing that the core changes.
type Snapshot struct {
	Status
	First, Horizon uint64
	// From and To are the rounds, of which the lower may be of earlier views.
	From, To uint64
	Terms    leaders.Terms
	// Open holds the leaders that are decided in the rounds above the last commit.
	Open        map[uint64]Slots
	Undelivered []*wire.Vertex
	// Uncertified count as Sailfish's votes, though they are not in the DAG.
	Uncertified []wire.Ref
}

// Slots are a round's decided leaders.
type Slots struct{ Committed, Skipped committee.Set }

// Top is the highest round with a vertex; in an empty view, the round before its first.
func (c *Core) Top() uint64 { return c.dag.Top() }

// Snapshot changes nothing that the core does. Call it after a flush.
func (c *Core) Snapshot(from, to uint64) Snapshot {
	s := Snapshot{
		Status: c.Status(), First: c.dag.First(), Horizon: c.dag.Horizon(), From: from, To: to,
		Terms: c.schedule.Terms(), Open: map[uint64]Slots{},
	}
	for r := max(from, s.Horizon); r <= to; r++ {
		for _, n := range c.dag.Nodes(r) {
			if n.Vertex != nil {
				s.Undelivered = append(s.Undelivered, n.Vertex)
			}
		}
		if r > s.Committed {
			s.Open[r] = c.slots(r)
		}
		if rule, ok := c.rule.(*sailfish.Rule); ok {
			for _, voter := range rule.Support(r) {
				if !c.dag.Holds(voter) {
					s.Uncertified = append(s.Uncertified, voter)
				}
			}
		}
	}
	return s
}

func (c *Core) slots(round uint64) (s Slots) {
	for leader := range c.schedule.Leaders().All() {
		if verdict := c.rule.Verdict(round, leader); verdict.Committed != nil {
			s.Committed.Add(leader)
		} else if verdict.Decided {
			s.Skipped.Add(leader)
		}
	}
	return s
}
