package exhaustive

import (
	"flag"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus/internal/committee"
)

var full = flag.Bool("exhaustive.full", false, "run the searches that take minutes too")

// A branch is a way for the slot under test to be decided, which a search must reach.
type branch string

const (
	directCommit       branch = "a direct commit"
	directSkip         branch = "a direct skip"
	anchorCommit       branch = "a commit by an anchor"
	anchorSkip         branch = "a skip by an anchor"
	closingCommit      branch = "a commit by the closing"
	closingSkip        branch = "a skip by the closing"
	directAndClosing   branch = "one validator commits directly, and the other by the closing"
	directAndAnchor    branch = "one validator commits directly, and the other by an anchor"
	anchorAndClosing   branch = "one validator uses an anchor, and the other the closing"
	equivocatingLeader branch = "a commit of one of two twins"
	equivocatingAnchor branch = "an anchor that has a twin"
	looseVotes         branch = "a direct commit with a vote that is in neither DAG"
	laterAnchor        branch = "an anchor after a missing primary"
)

var (
	anyDepth = []branch{directCommit, closingCommit, closingSkip, directAndClosing}
	anchors  = []branch{anchorCommit, anchorSkip, directAndAnchor, anchorAndClosing}
)

var searches = []struct {
	name string
	long bool
	space
	reaches []branch
}{
	{"sailfish-5", true, space{sailfish: true, top: start + 4}, slices.Concat(anchors, []branch{looseVotes, laterAnchor})},
	{"mysticeti-6", true, space{top: start + 5}, slices.Concat(anchors, []branch{directSkip, equivocatingLeader, equivocatingAnchor})},
	{"sailfish-3", false, space{sailfish: true, top: start + 2}, slices.Concat(anchors, []branch{looseVotes})},
	{"mysticeti-5", false, space{top: start + 4}, []branch{directSkip, equivocatingLeader}},
}

func TestEveryViewClosesAlike(t *testing.T) {
	c, err := committee.New(slices.Repeat([]int64{1}, size))
	require.NoError(t, err)
	for _, test := range searches {
		if test.long && !*full {
			continue
		}
		t.Run(test.name, func(t *testing.T) {
			t.Parallel()
			reached, total := map[branch]int{}, 0
			s := &search{space: test.space, runner: &runner{sailfish: test.sailfish, committee: c}, dice: rand.New(rand.NewPCG(1, 1))}
			if s.audits = 10_000; test.long {
				s.audits = 200_000
			}
			s.visit = func(w *world, o outcome) { s.count(reached, w, o) }
			for worlds := s.roots(); len(worlds) > 0; {
				round := worlds[0].round + 1
				worlds = s.grow(worlds)
				if s.fork != nil {
					t.Fatal(s.fork)
				}
				total += len(s.classes)
				t.Logf("round %d: %d classes, of which %d grow on", round-start+1, len(s.classes), len(worlds))
			}
			if s.flaw != nil {
				t.Fatal(s.flaw)
			}
			t.Logf("%d classes; %d more worlds agreed with their class", total, s.audited)
			for _, b := range slices.Sorted(maps.Keys(reached)) {
				t.Logf("%9d  %s", reached[b], b)
			}
			require.Subset(t, slices.Collect(maps.Keys(reached)), slices.Concat(anyDepth, test.reaches))
		})
	}
}

func (v verdict) branch() branch {
	switch {
	case !v.indirect && v.committed:
		return directCommit
	case !v.indirect:
		return directSkip
	case v.stage != byClosing && v.committed:
		return anchorCommit
	case v.stage != byClosing:
		return anchorSkip
	case v.committed:
		return closingCommit
	}
	return closingSkip
}

func (s space) count(reached map[branch]int, w *world, o outcome) {
	if o.ahead.stage == undecided || o.behind.stage == undecided {
		return
	}
	ahead, behind := o.ahead.branch(), o.behind.branch()
	either := func(b branch) bool { return ahead == b || behind == b }
	anchored := either(anchorCommit) || either(anchorSkip)
	mark := func(b branch, holds bool) {
		if holds {
			reached[b]++
		}
	}
	mark(ahead, true)
	mark(behind, behind != ahead)
	mark(directAndClosing, either(directCommit) && either(closingCommit))
	mark(directAndAnchor, either(directCommit) && either(anchorCommit))
	mark(anchorAndClosing, anchored && (either(closingCommit) || either(closingSkip)))

	rounds := w.rounds()
	twins := func(round uint8, author int) bool { return rounds[round-1].vertices[author][1].holders&both != 0 }
	mark(equivocatingLeader, o.ahead.committed && twins(start, int(w.subject)))
	mark(equivocatingAnchor, !s.sailfish && anchored && twins(start+3, primary(start+3)))
	mark(laterAnchor, s.sailfish && anchored && w.round > start+2 && rounds[start+1].vertices[primary(start+2)][0].holders&both == 0)
	mark(looseVotes, ahead == directCommit && s.sailfish &&
		rounds[start].quorums(func(f facts) bool { return f.votes&1 != 0 && f.holders&both != 0 }) == 0)
}
