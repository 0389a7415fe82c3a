package exhaustive

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
)

// maxDraws bounds the tries at a random round that is admitted, since there may be none.
const maxDraws = 100

// class is the key of equal worlds. The liar is its first author, and the others are sorted, since
// their standings say all that tells them apart.
type class struct {
	past    uint32
	authors [size]uint32
}

// search builds one round of every world from one world of each class of the round before.
type search struct {
	space
	runner *runner
	dice   *rand.Rand
	// audits is how many random worlds of each round are compared with their class.
	audits int
	// visit is told of one world of each class.
	visit func(*world, outcome)

	standings ids[standing]
	menus     ids[string]
	pasts     ids[past]
	// begun[i] holds the rounds in which i authors have moved, with their menus for the others.
	begun   [size]map[class]struct{}
	chosen  [size]*move
	classes map[class]outcome
	next    []*world

	audited int
	// fork ends the search. flaw is any other failure, which is reported if no fork follows.
	fork, flaw error
}

// roots returns the first round, for each place of the liar and each slot to test.
func (s space) roots() (roots []*world) {
	for i := range uint8(size * size) {
		w := &world{round: start - 1, liar: i / size, subject: i % size}
		w.past.primary = s.sailfish && int(w.subject) == primary(start)
		for author := range w.vertices {
			w.vertices[author][0].holders = both
		}
		roots = append(roots, w)
	}
	return roots
}

// grow runs the worlds that are one round higher, and returns those that are worth growing again.
func (s *search) grow(worlds []*world) []*world {
	s.standings, s.menus, s.pasts = ids[standing]{}, ids[string]{}, ids[past]{}
	s.classes, s.next = map[class]outcome{}, nil
	for i := range s.begun {
		s.begun[i] = map[class]struct{}{}
	}
	for _, below := range worlds {
		moves := s.moves(below, s.standings)
		var menus [size]uint32
		for author := range menus {
			menus[author] = s.menu(moves[author])
		}
		order := [size]int{0, 1, 2, 3}
		order[0], order[below.liar] = int(below.liar), 0
		slices.SortFunc(order[1:], func(a, b int) int { return cmp.Compare(menus[a], menus[b]) })
		key := class{past: s.pasts.of(below.past)}
		for i, author := range order {
			key.authors[i] = menus[author]
		}
		s.fill(new(below.above()), &moves, order, 0, key)
	}
	// The first rounds have too few worlds to need every audit.
	for i := 0; i < min(s.audits, 100*len(worlds)) && s.fork == nil; i++ {
		s.audit(worlds[s.dice.IntN(len(worlds))])
	}
	return s.next
}

func (s *search) menu(moves []move) uint32 {
	standings := make([]uint32, len(moves))
	for i, m := range moves {
		standings[i] = m.author
	}
	slices.Sort(standings)
	var b []byte
	for _, id := range standings {
		b = binary.AppendUvarint(b, uint64(id))
	}
	return s.menus.of(string(b))
}

// fill tries every move of the authors from order[moved] on.
func (s *search) fill(w *world, moves *[size][]move, order [size]int, moved int, key class) {
	if moved > 1 {
		slices.Sort(key.authors[1:moved])
	}
	if moved == size {
		if !s.admits(w) {
			return
		}
		s.complete(w, key.authors)
		if louder, ok := s.overheard(*w); ok {
			s.complete(&louder, key.authors)
		}
		return
	}
	if _, done := s.begun[moved][key]; done || s.fork != nil {
		return
	}
	s.begun[moved][key] = struct{}{}
	author := order[moved]
	for i := range moves[author] {
		m := &moves[author][i]
		s.play(w, author, m)
		key.authors[moved] = m.author
		s.fill(w, moves, order, moved+1, key)
	}
}

// classify returns the class of a world, given its authors' standings.
func (s *search) classify(w *world, authors [size]uint32) class {
	s.remember(w)
	if w.round == s.top {
		// Nothing will cite the top round.
		return class{past: s.pasts.of(w.past)}
	}
	return class{s.pasts.of(w.past), authors}
}

func (s *search) complete(w *world, authors [size]uint32) {
	key := s.classify(w, authors)
	if _, done := s.classes[key]; done {
		return
	}
	result := s.run(w)
	s.classes[key] = result
	s.visit(w, result)
	if w.round < s.top && s.open(w, result) {
		kept := *w
		kept.settled = result.ahead.stage == inEarlyView
		s.next = append(s.next, &kept)
	}
}

// open reports whether higher rounds could show anything new about the slot under test.
func (s *search) open(w *world, result outcome) bool {
	if result.ahead.stage == inEarlyView {
		return result.behind.stage == byClosing
	}
	// An early view that ends undecided says nothing. The same DAG comes with a larger one too.
	// In Sailfish, votes alone can still commit a vertex of its last round.
	if s.sailfish && w.vertices[s.watched(w, w.round)][0].holders&early != 0 {
		return true
	}
	return w.quorums(func(f facts) bool { return f.holders&early != 0 }) != 0
}

// audit tests the merging. It adds a random round to a world, and requires that the result has a
// class already, and that the real rules treat it like the one that stood for the class.
func (s *search) audit(below *world) {
	moves, w := s.moves(below, s.standings), below.above()
	var authors [size]uint32
	for try := 0; try == 0 || !s.admits(&w); try++ {
		if try == maxDraws {
			return
		}
		for author := range moves {
			// The first moves are in both views, where most can happen.
			m := &moves[author][min(s.dice.IntN(len(moves[author])), s.dice.IntN(len(moves[author])))]
			s.play(&w, author, m)
			authors[author] = m.author
		}
	}
	authors[0], authors[w.liar] = authors[w.liar], authors[0]
	slices.Sort(authors[1:])
	if louder, ok := s.overheard(w); ok && s.dice.IntN(2) == 0 {
		w = louder
	}
	s.audited++
	want, known := s.classes[s.classify(&w, authors)]
	if got := s.run(&w); s.flaw == nil && (!known || got != want) {
		s.flaw = fmt.Errorf("worlds were merged that differ: got %+v, want %+v (class known: %t)\n%v", got, want, known, &w)
	}
}

func (s *search) play(w *world, author int, m *move) {
	s.chosen[author] = m
	w.vertices[author] = [2]vertex{{facts: m.twins[0].facts}, {facts: m.twins[1].facts}}
}

// cite gives the top round its parents. Any with the same facts should do, so it varies them, to
// expose rules that tell them apart.
func (s *search) cite(w *world) {
	for author, m := range s.chosen {
		for twin, c := range m.twins {
			if len(c.parents) == 0 {
				continue
			}
			i := 0
			if w.round > start && s.dice.IntN(2) == 0 {
				i = s.dice.IntN(len(c.parents))
			}
			w.vertices[author][twin].parents = c.parents[i]
		}
	}
}

func (s *search) run(w *world) outcome {
	s.cite(w)
	result, err := s.runner.run(w)
	if err == nil {
		return result
	}
	if _, possible := w.decision(); possible {
		s.fork = cmp.Or(s.fork, fmt.Errorf("%w, with a decision that a fallback can reach\n%v", err, w))
	} else if s.flaw == nil {
		s.flaw = fmt.Errorf("%w, with a set that only stands for a decision\n%v", err, w)
	}
	return result
}
