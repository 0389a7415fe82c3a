package exhaustive

import (
	"cmp"
	"encoding/binary"
	"slices"
)

// This file says which worlds there are.

// candidate is the vertices that an author could sign with the same facts.
type candidate struct {
	facts
	// parents has each one's, the fullest first.
	parents [][size]place
}

// move is what one author signs in a round: nothing, a vertex, or two if it lies.
type move struct {
	twins [2]candidate
	// author is the id of what the author then is to later rounds.
	author uint32
}

// standing is all that later rounds can tell of an author.
type standing struct {
	role  uint64
	fresh [2]facts
	// last is the vertex that a correct author must cite next, if it is not fresh.
	last facts
	// older encodes the facts of the earlier vertices that would add to a later one's.
	older string
}

// ids numbers values as they appear, to keep the search's keys small.
type ids[T comparable] map[T]uint32

func (m ids[T]) of(value T) uint32 {
	id, ok := m[value]
	if !ok {
		id = uint32(len(m))
		m[value] = id
	}
	return id
}

// parentSets calls visit on every valid set of parents for an author's next vertex, the fullest first:
// a quorum of the top round, one parent at most for each author, and one by the author itself.
func parentSets(rounds []*world, author int, visit func([size]place)) {
	w := rounds[len(rounds)-1]
	var fresh, older [size][]place
	for _, at := range rounds {
		for a := range at.vertices {
			for twin, v := range at.vertices[a] {
				switch p := (place{at.round, uint8(twin)}); {
				case v.holders&both == 0:
				case at == w:
					fresh[a] = append(fresh[a], p)
				default:
					older[a] = append(older[a], p)
				}
			}
		}
	}
	for a := range older {
		if a != author {
			older[a] = append(older[a], place{})
		} else if a != int(w.liar) {
			// A correct author cites its last vertex, and no other.
			if older[a] = nil; fresh[a] == nil {
				last, _ := w.last(a)
				older[a] = []place{last}
			}
		}
	}
	var parents [size]place
	var choose func(a, spare int)
	choose = func(a, spare int) {
		if a == size {
			visit(parents)
			return
		}
		for _, parents[a] = range fresh[a] {
			choose(a+1, spare)
		}
		if spare > 0 {
			for _, parents[a] = range older[a] {
				choose(a+1, spare-1)
			}
		}
	}
	choose(0, size-quorum)
}

// growing lists who may have a vertex of the next round.
func (w *world) growing() []holders {
	if w.settled {
		return []holders{closing}
	}
	return []holders{both, early, closing}
}

// candidates returns every vertex that an author could sign next.
func (s space) candidates(rounds []*world, author int) (found []candidate) {
	w := rounds[len(rounds)-1]
	add := func(v vertex) {
		i := slices.IndexFunc(found, func(c candidate) bool { return c.facts == v.facts })
		if i < 0 {
			i, found = len(found), append(found, candidate{facts: v.facts})
		}
		found[i].parents = append(found[i].parents, v.parents)
	}
	parentSets(rounds, author, func(parents [size]place) {
		f := s.derive(rounds, author, parents)
		for _, h := range w.growing() {
			if h&^f.holders == 0 {
				add(vertex{facts{f.proves, h, f.votes}, parents})
			}
		}
	})
	if vote, ok := s.looseVote(w); ok && author != int(w.liar) {
		add(vote)
	}
	return found
}

// looseVote returns a Sailfish vertex on top of w that is in neither view, as its parents may be. It
// supports the watched slot, and no other primary, which leaves its author free to cast a no-vote.
func (s space) looseVote(w *world) (v vertex, ok bool) {
	watched := s.watched(w, w.round)
	if !s.sailfish || w.settled || watched < 0 || w.vertices[watched][0].holders&both == 0 {
		return v, false
	}
	v.facts = facts{holders: heard, votes: 1}
	for a := range v.parents {
		if a == watched || a != primary(w.round) {
			v.parents[a].round = w.round
		}
	}
	if watched == primary(w.round) {
		v.votes |= forPrimary
	}
	return v, true
}

// overheard returns the world in which the early validator also has every Sailfish vote of the top
// round, and the liar signs a second vertex if its first is no vote. With only some of them it decides
// as with all or with none.
func (s space) overheard(w world) (world, bool) {
	vote, ok := s.looseVote(w.below)
	for author := range w.vertices {
		switch v := &w.vertices[author][0]; {
		case v.votes&1 == 0 && author == int(w.liar):
			w.vertices[author][1] = vote
		case v.votes&1 != 0 && v.holders == closing:
			v.holders |= heard
		}
	}
	return w, ok
}

// moves returns what each author can sign in the next round, with one move for each standing.
func (s space) moves(w *world, standings ids[standing]) (moves [size][]move) {
	rounds := w.rounds()
	var candidates [size][]candidate
	// What every next vertex proves, all later ones prove too, whatever else they cite.
	certain := ^slotSet(0)
	for author := range candidates {
		candidates[author] = s.candidates(rounds, author)
		for _, v := range candidates[author] {
			if v.holders != heard {
				certain &= v.proves
			}
		}
	}
	for author, vertices := range candidates {
		base := standing{role: s.role(w, author, w.round+1)}
		if w.round+1 < s.top {
			base.older = citable(rounds, author, certain)
		}
		add := func(first, second candidate) {
			after := base
			after.fresh = [2]facts{first.facts, second.facts}
			if first.holders == 0 && author != int(w.liar) {
				_, last := w.last(author)
				after.last = facts{proves: last.proves &^ certain, holders: last.holders}
			}
			moves[author] = append(moves[author], move{[2]candidate{first, second}, standings.of(after)})
		}
		for _, v := range vertices {
			add(v, candidate{})
		}
		add(candidate{}, candidate{})
		// Sailfish certifies one twin at most. In Mysticeti their order is only a name.
		if author == int(w.liar) && !s.sailfish {
			slices.SortFunc(vertices, func(a, b candidate) int { return a.compare(b.facts) })
			for i, first := range vertices {
				for _, second := range vertices[i:] {
					add(first, second)
				}
			}
		}
	}
	return moves
}

func (f facts) compare(o facts) int {
	return cmp.Or(cmp.Compare(o.holders, f.holders), cmp.Compare(f.proves, o.proves), cmp.Compare(f.votes, o.votes))
}

// citable encodes the set of things that a later vertex could gain by citing one of an author's.
func citable(rounds []*world, author int, certain slotSet) string {
	var gains []uint64
	for _, at := range rounds {
		for _, v := range at.vertices[author] {
			for _, view := range rounds[len(rounds)-1].growing() {
				if gain := v.proves &^ certain; gain != 0 && v.holders&view == view {
					gains = append(gains, uint64(gain)<<8|uint64(view))
				}
			}
		}
	}
	slices.Sort(gains)
	var b []byte
	for _, gain := range slices.Compact(gains) {
		b = binary.AppendUvarint(b, gain)
	}
	return string(b)
}

// admits applies the conditions that join the authors of a world's top round.
func (s space) admits(w *world) bool {
	var held holders
	outsiders, supporters := 0, 0
	for author := range w.vertices {
		held |= w.vertices[author][0].holders
		if author == int(w.liar) {
			continue
		}
		if _, last := w.last(author); last.holders&closing == 0 {
			outsiders++
		}
		if w.vertices[author][0].votes&forPrimary != 0 {
			supporters++
		}
	}
	// A Sailfish primary omits the one before only with no-votes, which no correct supporter casts.
	v := w.vertices[primary(w.round)][0]
	usurps := s.sailfish && w.round > start && v.holders&both != 0 && v.votes&forPrimary == 0 && size-supporters < quorum
	// A decision names a quorum, and has every vertex of its correct members in its history.
	return held&both != 0 && size-outsiders >= quorum && !usurps
}
