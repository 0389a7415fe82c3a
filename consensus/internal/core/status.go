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
		Behind:      !c.behindSince.IsZero() && c.out.Now.Sub(c.behindSince) >= c.cfg.fetchGrace(),
		QuorumRound: c.dag.QuorumRound(), Committed: c.dag.Committed(),
		BacklogBytes: c.dag.Backlog(), BacklogRounds: c.dag.Top() - min(c.dag.Top(), c.dag.Committed()),
		Rounds: c.dag.Rounds(), Equivocators: c.intake.Equivocators,
		Complained: c.fallback.Complained(), PoSTs: c.fallback.Certified(),
		Agreement: c.fallback.Progress(), Closings: c.closings,
	}
}

// Backlog is the size of the undelivered vertices in the DAG.
func (c *Core) Backlog() int64 { return c.dag.Backlog() }

// Held is the backlog, plus the vertices that wait to enter the DAG.
func (c *Core) Held() int64 { return c.intake.Held() }
