package dag

import (
	"time"

	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// maxWindowRounds limits what the window keeps when rounds are very quick. It is a rule of the chain.
const maxWindowRounds = 1 << 14

// Stamp is a commit's round and time.
type Stamp struct {
	Round uint64
	Time  int64
}

// bounds are the DAG's two lower edges. Nothing below the horizon is delivered, so it depends on the
// commits alone. Nothing below the floor is kept or required as a parent, so that may be invented: the
// floor follows only where every correct validator can.
type bounds struct {
	// Window keeps a round deliverable for that much commit time, besides the depth.
	Window time.Duration
	// Lag is how many rounds must commit before the floor follows the horizon of its own accord.
	Lag uint64

	depth          uint64
	floor, horizon uint64
	agreed         uint64
	// The floor rises to marked once Lag rounds have committed above markedAt.
	marked, markedAt uint64

	time   int64
	recent []Stamp // the commits within the window
	aged   uint64  // the last commit before it
}

// Floor is the lowest round that is kept, and can be required as a parent.
func (d *DAG) Floor() uint64 { return d.floor }

// Horizon is the lowest round that can still be delivered.
func (d *DAG) Horizon() uint64 { return d.horizon }

// Holds reports whether a ref needs no fetching: its history is here, or it is below the floor.
func (d *DAG) Holds(r wire.Ref) bool { return r.Round < d.floor || d.nodes[r] != nil }

// Resume sets an empty DAG to where it was before a restart. commits are those from the floor on.
func (d *DAG) Resume(floor, horizon uint64, commits []Stamp, last Stamp) {
	d.floor = max(d.floor, floor)
	d.horizon, d.committed = max(d.floor, horizon), max(d.committed, last.Round)
	d.marked, d.markedAt = d.horizon, d.committed
	for _, c := range commits {
		d.stamp(c)
	}
	d.time = last.Time
}

// Advance records a commit, and collects the rounds that fall below the floor.
func (d *DAG) Advance(commit Stamp) {
	d.committed = commit.Round
	d.stamp(commit)
	below := func(depth uint64) uint64 { return d.committed - min(d.committed, depth) }
	if d.Window == 0 {
		d.horizon = max(d.horizon, below(d.depth))
	} else {
		d.horizon = max(d.horizon, min(below(d.depth), max(d.aged, below(maxWindowRounds))))
	}
	if d.committed >= d.markedAt+d.Lag {
		d.agreed, d.marked, d.markedAt = max(d.agreed, d.marked), d.horizon, d.committed
	}
	if d.Lag == 0 {
		d.agreed = d.horizon
	}
	d.collect()
}

func (d *DAG) stamp(commit Stamp) {
	if d.time = max(d.time, commit.Time); d.Window == 0 || d.time == 0 {
		return
	}
	d.recent = append(d.recent, Stamp{commit.Round, d.time})
	for d.time-d.recent[0].Time >= int64(d.Window) || d.recent[0].Round+maxWindowRounds < commit.Round {
		d.aged, d.recent = d.recent[0].Round, d.recent[1:]
	}
}

// Agree lets the floor follow the horizon up to a round that the others' horizons have reached.
func (d *DAG) Agree(round uint64) {
	d.agreed = max(d.agreed, round)
	d.collect()
}

func (d *DAG) collect() {
	floor := max(d.floor, min(d.horizon, d.agreed))
	for r := d.floor; r < floor && r <= d.top; r++ {
		if d.rounds[r] == nil {
			continue
		}
		for _, n := range d.rounds[r].nodes {
			if n.Vertex != nil {
				d.release(n)
			}
			delete(d.nodes, n.Ref)
		}
		delete(d.rounds, r)
	}
	d.floor = floor
}
