package intake

import (
	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// A chain that starts again from the same genesis has the same signatures, so a signed vertex may be
// of an earlier run. It says something of its author only once its history is here.

// Latest is an author's signature on its highest vertex in this view whose history is here, or nil.
func (in *Intake) Latest(author int) *wire.Vote { return in.latest[author] }

// Predates reports whether a time, by an author's clock, is before its first vertex here.
func (in *Intake) Predates(author int, time int64) bool {
	born := in.cfg.Born[author]
	return born != 0 && time < born
}

// foreign reports a vertex that is older than this run. One that goes on from its author's chain is
// not: the first release's times go back with the clock. A later view's origin ties it to the run.
func (in *Intake) foreign(v *wire.Vertex) bool {
	own, _ := v.Parent(v.Author)
	return v.View == 0 && in.Predates(v.Author, v.Time) && in.dag.Get(own) == nil && in.pending(own) == nil
}

// rival reports a vertex that builds on the second vertices of a third of the power, which is more than
// can lie. Whoever cites it, it is of another run, and its votes would fork this one.
func (in *Intake) rival(v *wire.Vertex) bool {
	at := in.rounds[v.Round-1]
	if at == nil || !at.forked {
		return false
	}
	var seconds committee.Set
	for _, p := range v.Parents {
		if first := at.first[p.Author]; p.Round+1 == v.Round && first != nil && first.Ref != p {
			seconds.Add(p.Author)
		}
	}
	return in.dag.Committee.Third(seconds)
}

// contested reports whether another vertex of r's author and round is here.
func (in *Intake) contested(r wire.Ref) bool {
	at := in.rounds[r.Round]
	return at != nil && (at.waitingBy[r.Author] > 0 || at.first[r.Author] != nil && at.first[r.Author].Ref != r)
}

// witness takes a vertex whose history is here. It reports whether it is the first such of its author
// and round, and keeps the proof if not.
func (in *Intake) witness(v *wire.Vertex) bool {
	at := in.round(v.Round)
	first := at.first[v.Author]
	if first != nil && first.Ref == v.Ref {
		return true
	}
	vote := v.Vote()
	if latest := in.latest[v.Author]; latest == nil || latest.Ref.Round < v.Round {
		in.latest[v.Author] = vote
	}
	if in.cfg.Born[v.Author] == 0 {
		in.cfg.Born[v.Author] = v.Time
	}
	if in.Witnessed != nil {
		in.Witnessed(vote)
	}
	if first == nil {
		at.first[v.Author] = vote
		return true
	}
	if at.forked = true; !in.foreign(v) && in.Equivocators.Add(v.Author) {
		in.out.Keep(first)
		in.out.Keep(vote)
	}
	return false
}
