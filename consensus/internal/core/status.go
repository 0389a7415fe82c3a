package core

import (
	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/fin"
	"github.com/lifefin/lifefin/consensus/internal/store"
)

// Status is a snapshot of the core. It shares nothing that the core changes.
type Status struct {
	View                   uint32
	Entered, Paused        bool
	Behind, Forgotten      bool
	QuorumRound, Committed uint64
	BacklogBytes           int64
	BacklogRounds          uint64
	Rounds                 []uint64

	Leaders, Equivocators, Complained, PoSTs committee.Set
	Agreement                                fin.Progress
	Closings                                 []store.Commit
}

// Status takes a snapshot.
func (c *Core) Status() Status {
	return Status{
		View: c.number, Entered: c.fallback.Entered(), Paused: c.paused, Forgotten: c.forgotten, Leaders: c.schedule.Leaders(),
		Behind:      c.lagging(),
		QuorumRound: c.dag.QuorumRound(), Committed: c.dag.Committed(),
		BacklogBytes: c.dag.Backlog(), BacklogRounds: c.dag.Top() - min(c.dag.Top(), c.dag.Committed()),
		Rounds: c.dag.Rounds(), Equivocators: c.intake.Equivocators,
		Complained: c.fallback.Complained(), PoSTs: c.fallback.Certified(),
		Agreement: c.fallback.Progress(), Closings: c.closings,
	}
}

// Backlog is the size of the undelivered vertices in the DAG.
func (c *Core) Backlog() int64 { return c.dag.Backlog() }

// Edges are the DAG's lower edges in a view.
type Edges struct {
	View           uint32
	Floor, Horizon uint64
	// Closing says that the view has a decision, so that the floor binds nobody else.
	Closing bool
}

// Edges is far cheaper than [Core.Status].
func (c *Core) Edges() Edges { return Edges{c.number, c.dag.Floor(), c.dag.Horizon(), c.closing} }

// Held is the backlog, plus the vertices that wait to enter the DAG.
func (c *Core) Held() int64 { return c.intake.Held() }
