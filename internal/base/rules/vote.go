package rules

import (
	"bytes"
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"
)

const (
	votePrefix = "rules\n"
	// MaxVoteBytes and maxVoteLines bound a vote. One that exceeds either counts as none.
	MaxVoteBytes, maxVoteLines = 1 << 10, 32
)

// Wish is what a node would have the chain run under.
type Wish struct {
	// Version is the newest that it will move to.
	Version int
	Settings
}

// Changes lists where a wish differs from a set. It leaves out the settings that the set's version lacks.
func (w Wish) Changes(s *Set) (changes []Line) {
	if w.Version > s.Version {
		changes = append(changes, Line{versionName, strconv.Itoa(w.Version)})
	}
	have := s.settings()
	for i, want := range w.settings() {
		if want.since <= s.Version && want.get() != have[i].get() {
			changes = append(changes, Line{want.name(), want.get()})
		}
	}
	return changes
}

// Vote returns what a validator with that wish puts in each vertex, or nil if it wants no change.
func (w Wish) Vote(s *Set) []byte {
	changes := w.Changes(s)
	if len(changes) == 0 {
		return nil
	}
	return []byte(votePrefix + strings.Join(spell(changes), "\n"))
}

// IsVote tells a vote from the evidence among which it travels.
func IsVote(entry []byte) bool { return bytes.HasPrefix(entry, []byte(votePrefix)) }

// Tally holds the vote in each validator's last ordered vertex. So a vote ends with the wish, and with a
// return to a release that does not vote.
type Tally struct {
	set    *Set
	powers []int64
	total  int64
	votes  []vote
}

type vote struct {
	text     []byte
	version  int
	settings []Line
}

// NewTally starts the count of an epoch under a set.
func NewTally(set *Set, powers []int64) *Tally {
	t := &Tally{set: set, powers: powers, votes: make([]vote, len(powers))}
	for _, power := range powers {
		t.total += power
	}
	return t
}

// Note takes the vote of an author's next vertex, or nil. It may come from a liar.
func (t *Tally) Note(author int, text []byte) {
	if len(text) > MaxVoteBytes || !IsVote(text) {
		text = nil
	}
	if bytes.Equal(text, t.votes[author].text) {
		return
	}
	v := vote{text: bytes.Clone(text)}
	if lines, ok := parseLines(strings.TrimPrefix(string(text), votePrefix)); ok && len(lines) <= maxVoteLines {
		for _, line := range lines {
			if line.Name == versionName {
				v.version, _ = strconv.Atoi(line.Value) // 0 is no vote
			} else if !strings.Contains(line.Name, " ") {
				v.settings = append(v.settings, line)
			}
		}
	}
	t.votes[author] = v
}

// Support is the power that votes for a change.
type Support struct {
	Line
	Power int64
}

// Outcome is the state of the vote.
type Outcome struct {
	// Support has an entry for each change that somebody votes for, the strongest first.
	Support []Support
	// Agreed lists the changes that are carried, if any.
	Agreed []Line
	// Bystanders reports that some validator may be unable to build the block that makes them.
	Bystanders bool
}

// Count counts the votes of the validators that are present.
//
// A setting changes with more than two thirds of the power. The others follow, so none is lost.
//
// A version loses those who do not know it. So it also takes that those of them who are present hold at most
// a sixth of the power: liars with under a sixth can then neither block the move, nor lure the chain into one
// that it cannot survive without them.
func (t *Tally) Count(present func(author int) bool) Outcome {
	var out Outcome
	var attending int64
	versions, settings := map[int]int64{}, map[Line]int64{}
	for i, v := range t.votes {
		if !present(i) {
			continue
		}
		attending += t.powers[i]
		if v.version > t.set.Version {
			versions[v.version] += t.powers[i]
		}
		for _, line := range v.settings {
			if settings[line] == 0 {
				out.Support = append(out.Support, Support{Line: line})
			}
			settings[line] += t.powers[i]
		}
	}
	for i, s := range out.Support {
		out.Support[i].Power = settings[s.Line]
		// Under the first version, a change of any kind would lose those who count no votes.
		if t.quorum(settings[s.Line]) && t.set.Version > First {
			out.Agreed = append(out.Agreed, s.Line)
		}
	}

	// Whoever knows a version knows those before it.
	var power int64
	moving := false
	for _, version := range slices.Backward(slices.Sorted(maps.Keys(versions))) {
		power += versions[version]
		line := Line{versionName, strconv.Itoa(version)}
		out.Support = append(out.Support, Support{line, power})
		if !moving && t.quorum(power) && attending-power <= t.total/6 {
			moving, out.Agreed = true, append(out.Agreed, line)
		}
	}
	out.Bystanders = t.set.Version == First && power < t.total
	slices.SortStableFunc(out.Support, func(a, b Support) int { return cmp.Compare(b.Power, a.Power) })
	return out
}

func (t *Tally) quorum(power int64) bool { return power > t.total*2/3 }
