package exhaustive

import (
	"fmt"
	"slices"
	"strings"

	"github.com/lifefin/lifefin/consensus/internal/wire"
)

const (
	size, quorum = 4, 3
	// start is the round of the slot under test. The complete round below it stands for the past.
	start    = 2
	maxRound = start + 6
)

// holders says who has a vertex. A vertex that nobody has does not exist.
type holders uint8

const (
	// early is the partial view from which one validator commits before it learns of the decision.
	early holders = 1 << iota
	// closing is the decision's history, which is all that the other validator ever has.
	closing
	// heard is a Sailfish vertex that is not in the early view, and yet counts there as a vote.
	heard

	both = early | closing
)

// place names a vertex of a known author. A liar's two vertices in a round are twins 0 and 1.
type place struct{ round, twin uint8 }

func (p place) ref(author int) wire.Ref {
	return wire.Ref{Round: uint64(p.round), Author: author, Digest: wire.Digest{p.twin}}
}

type vertex struct {
	facts
	// parents are by author; round 0 is none.
	parents [size]place
}

// world is a DAG with an early view and a decision, as its top round and the world below.
type world struct {
	below    *world
	vertices [size][2]vertex
	past     past
	round    uint8
	// liar may equivocate, and subject is the author of the slot under test.
	liar, subject uint8
	// settled says that the early view has decided that slot, so that only the other need grow.
	settled bool
}

func primary(round uint8) int { return int(round) % size }

// above returns the world with an empty round on top.
func (w *world) above() world {
	return world{below: w, round: w.round + 1, liar: w.liar, subject: w.subject}
}

// rounds lists the world's rounds from the first.
func (w *world) rounds() []*world {
	rounds := make([]*world, w.round)
	for ; w != nil; w = w.below {
		rounds[w.round-1] = w
	}
	return rounds
}

// last returns a correct author's newest vertex.
func (w *world) last(author int) (place, facts) {
	for w.vertices[author][0].holders == 0 {
		w = w.below
	}
	return place{w.round, 0}, w.vertices[author][0].facts
}

// decision returns a set whose history is exactly the closing vertices: the last vertex of each
// correct validator that has no other, the liar's highest, and any that those do not reach. If it needs
// none of the last kind, a fallback can decide it.
func (w *world) decision() (decided []wire.Ref, possible bool) {
	var cited [maxRound + 1][size][2]bool
	var named, stale [size]bool
	possible = true
	for ; w != nil; w = w.below {
		for author := range w.vertices {
			for twin, v := range w.vertices[author] {
				if v.holders&closing == 0 {
					stale[author] = stale[author] || v.holders != 0 && author != int(w.liar)
					continue
				}
				if member := !named[author] && !stale[author]; member || !cited[w.round][author][twin] {
					decided = append(decided, place{w.round, uint8(twin)}.ref(author))
					named[author], possible = true, possible && member
				}
				for a, p := range v.parents {
					cited[p.round][a][p.twin] = true
				}
			}
		}
	}
	slices.SortStableFunc(decided, func(a, b wire.Ref) int { return a.Author - b.Author })
	return decided, possible
}

func name(r wire.Ref) string {
	return fmt.Sprintf("%c%d%s", 'A'+r.Author, r.Round, strings.Repeat("'", int(r.Digest[0])))
}

// String follows the text form of `lifefin dag order`.
func (w *world) String() string {
	notes := map[holders]string{
		early: "early view only", closing: "decision's history only",
		closing | heard: "decision's history, and a vote in the early view", heard: "only a vote in the early view",
	}
	var b strings.Builder
	fmt.Fprintf(&b, "# %c lies\n", 'A'+w.liar)
	for _, at := range w.rounds() {
		for author := range at.vertices {
			for twin, v := range at.vertices[author] {
				if v.holders == 0 {
					continue
				}
				if v.holders == heard {
					b.WriteString("uncertified ")
				}
				b.WriteString(name(place{at.round, uint8(twin)}.ref(author)) + ":")
				for a, p := range v.parents {
					if p.round > 0 {
						b.WriteString(" " + name(p.ref(a)))
					}
				}
				if note := notes[v.holders]; note != "" {
					b.WriteString("  # " + note)
				}
				b.WriteString("\n")
			}
		}
	}
	b.WriteString("decision")
	decided, _ := w.decision()
	for _, r := range decided {
		b.WriteString(" " + name(r))
	}
	return b.String()
}
