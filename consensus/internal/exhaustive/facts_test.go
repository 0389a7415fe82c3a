package exhaustive

// This file says which worlds count as the same. It decides no slot: that is left to the real rules.

// slotSet has two bits, one for each twin, for the watched slot of each round from start.
type slotSet uint16

func slotBit(round uint8, twin int) slotSet { return 1 << (2*int(round-start) + twin) }

// forPrimary is the bit of [facts.votes] after those for the watched slot's twins.
const forPrimary = 1 << 2

// facts are all that a vertex means for the watched slots.
type facts struct {
	// proves are the slots with a certificate (Mysticeti) or their vertex (Sailfish) in its history.
	proves  slotSet
	holders holders
	// votes says what it cites in the round before.
	votes uint8
}

// views are the sets of vertices from which the two validators decide.
var views = [...]holders{early | heard, closing, both | heard}

// past is all that the rounds so far mean for the watched slots, but for what can still be cited.
type past struct {
	slots [maxRound - start + 1]slotPast
	// closing is what the decision's history proves.
	closing slotSet
	// primary says that the slot under test is a Sailfish primary's, which has a rule of its own.
	primary bool
}

type slotPast struct {
	// proves is what each twin would prove as an anchor, while it can become one.
	proves [2]slotSet
	// early says that a Sailfish slot's vertex is in the early view.
	early bool
	// committed and skipped have a bit for each of the views that has the quorum to decide directly.
	committed, skipped uint8
}

// space is the worlds of one search.
type space struct {
	sailfish bool
	// top is the highest round.
	top uint8
}

// watched returns the author of a round's watched slot, or -1. The slot under test is watched, and
// the primaries that could settle it. In Mysticeti those are from three rounds on, but for the top
// two rounds, which cannot commit.
func (s space) watched(w *world, round uint8) int {
	switch {
	case round == start:
		return int(w.subject)
	case round < start || round > s.top || !s.sailfish && (round < start+3 || round+2 > s.top):
		return -1
	}
	return primary(round)
}

// role is the rounds, from the given one on, in which it matters who an author is.
func (s space) role(w *world, author int, from uint8) (role uint64) {
	for round := from; round <= s.top; round++ {
		if s.watched(w, round) == author {
			role |= 1 << (2 * round)
		}
		if s.sailfish && primary(round) == author {
			role |= 2 << (2 * round)
		}
	}
	return role
}

// derive returns the facts of a vertex on top of rounds, in every view that has its parents.
func (s space) derive(rounds []*world, author int, parents [size]place) facts {
	w := rounds[len(rounds)-1]
	f := facts{holders: both}
	var votes [2]int
	for a, p := range parents {
		if p.round == 0 {
			continue
		}
		parent := rounds[p.round-1].vertices[a][p.twin]
		f.holders &= parent.holders
		f.proves |= parent.proves
		if p.round < w.round || w.round < start {
			continue
		}
		if a == s.watched(w, w.round) {
			f.votes |= 1 << p.twin
		}
		if s.sailfish && a == primary(w.round) {
			f.votes |= forPrimary
		}
		votes[0] += int(parent.votes & 1)
		votes[1] += int(parent.votes >> 1 & 1)
	}
	if s.sailfish && author == s.watched(w, w.round+1) {
		f.proves |= slotBit(w.round+1, 0)
	}
	for twin, count := range votes {
		if !s.sailfish && count >= quorum {
			f.proves |= slotBit(w.round-1, twin)
		}
	}
	return f
}

// quorums returns a bit for each view in which a quorum has a top vertex that passes the test.
func (w *world) quorums(test func(facts) bool) (found uint8) {
	var passed [size]holders
	for author := range w.vertices {
		for twin := range w.vertices[author] {
			if f := w.vertices[author][twin].facts; test(f) {
				passed[author] |= f.holders
			}
		}
	}
	for i, view := range views {
		count := 0
		for _, h := range passed {
			count += int(min(h&view, 1))
		}
		if count >= quorum {
			found |= 1 << i
		}
	}
	return found
}

// remember adds a world's top round to its past.
func (s space) remember(w *world) {
	p := &w.past
	*p = w.below.past
	var proved slotSet
	for author := range w.vertices {
		for twin := range w.vertices[author] {
			f := w.vertices[author][twin].facts
			if proved |= f.proves; f.holders&closing != 0 {
				p.closing |= f.proves
			}
		}
	}
	if author := s.watched(w, w.round); author >= 0 {
		v := &w.vertices[author]
		p.slots[w.round-start] = slotPast{proves: [2]slotSet{v[0].proves, v[1].proves}, early: s.sailfish && v[0].holders&early != 0}
	}
	if voted := w.round - 1; s.watched(w, voted) >= 0 {
		slot := &p.slots[voted-start]
		if !s.sailfish {
			slot.skipped = w.quorums(func(f facts) bool { return f.votes == 0 })
		} else if slot.proves[0] != 0 {
			slot.committed = w.quorums(func(f facts) bool { return f.votes&1 != 0 })
		}
		for twin := range slot.proves {
			// Only a vertex with a quorum of votes can become a Mysticeti anchor.
			if !s.sailfish && w.quorums(func(f facts) bool { return f.votes&(1<<twin) != 0 }) == 0 {
				slot.proves[twin] = 0
			}
		}
	}
	if certified := w.round - 2; !s.sailfish && s.watched(w, certified) >= 0 {
		slot, twins := &p.slots[certified-start], slotBit(certified, 0)|slotBit(certified, 1)
		slot.committed = w.quorums(func(f facts) bool { return f.proves&twins != 0 })
		if proved&twins == 0 {
			slot.proves = [2]slotSet{}
		}
	}
}
