package exhaustive

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// This samples what the search leaves out: more validators, unequal powers, more rounds, collection,
// a schedule that passes leaders over, and any order of arrival.
func TestRandomViewsCloseAlike(t *testing.T) {
	t.Parallel()
	const seeds, validators = 2000, 6
	var passedOver, collected, apart int
	for seed := range uint64(seeds) {
		g := newRandomDAG(t, seed)
		decided, depth, window := g.decision(), pick[uint64](g.dice, 1, 3, 256), pick[time.Duration](g.dice, 0, 300)
		var first *validator
		points := map[int]bool{}
		for i := range validators {
			v := newValidator(g.committee, g.sailfish, depth)
			// The floor may lag by a different amount at each validator.
			v.dag.Window, v.dag.Lag = window, pick[uint64](g.dice, 0, 2)
			g.show(v, decided, i)
			points[len(v.log)] = true
			v.rule.Close(decided)
			if v.finish(decided); first == nil {
				first = v
			}
			require.Equal(t, first.log, v.log, "fork: seed %d, validator %d", seed, i)
		}
		if first.schedule.Leaders() != g.committee.Everyone() {
			passedOver++
		}
		if first.dag.Floor() > 1 {
			collected++
		}
		if len(points) > 2 {
			apart++
		}
	}
	t.Logf("of %d DAGs, %d passed a leader over, %d were collected, and %d closed from three or more commits", seeds, passedOver, collected, apart)
	require.Greater(t, min(passedOver, collected, apart), seeds/10)
}

func pick[T any](dice *rand.Rand, options ...T) T { return options[dice.IntN(len(options))] }

type randomDAG struct {
	dice      *rand.Rand
	committee *committee.Committee
	sailfish  bool
	liars     committee.Set
	// popularity is how readily each author is cited.
	popularity []float64

	all, last []*wire.Vertex
	byRef     map[wire.Ref]*wire.Vertex
	// uncertified are Sailfish twins, which count as votes but never enter a DAG.
	uncertified map[wire.Ref]bool
}

func newRandomDAG(t *testing.T, seed uint64) *randomDAG {
	dice := rand.New(rand.NewPCG(seed, 0))
	powers := slices.Repeat([]int64{1}, pick(dice, 4, 4, 5, 7))
	for i := range pick(dice, 0, len(powers)) {
		powers[i] = 1 + dice.Int64N(4)
	}
	c, err := committee.New(powers)
	require.NoError(t, err)
	g := &randomDAG{
		dice: dice, committee: c, sailfish: seed%2 == 1, last: make([]*wire.Vertex, c.Size()),
		byRef: map[wire.Ref]*wire.Vertex{}, uncertified: map[wire.Ref]bool{},
	}
	for _, author := range dice.Perm(c.Size()) {
		g.popularity = append(g.popularity, pick(dice, 0.1, 0.6, 0.95))
		if more := g.liars.Union(committee.SetOf(author)); c.Quorum(c.Everyone().Minus(more)) {
			g.liars = more
		}
	}
	var below []*wire.Vertex
	for round, top := uint64(1), 2+dice.Uint64N(16); round <= top; round++ {
		var authors committee.Set
		if below, authors = g.addRound(round, below); !c.Quorum(authors) {
			break
		}
	}
	return g
}

// addRound returns the new vertices that can be cited.
func (g *randomDAG) addRound(round uint64, below []*wire.Vertex) (citable []*wire.Vertex, authors committee.Set) {
	c, noVotes := g.committee, g.liars
	for i := range c.Size() {
		// The primary comes last, when it is known who cast a no-vote.
		author := (c.Leader(round) + 1 + i) % c.Size()
		if round > 1 && g.dice.IntN(12) == 0 {
			continue
		}
		twins, own := 1, g.last[author]
		if g.liars.Has(author) {
			twins += g.dice.IntN(2)
		}
		for twin := range twins {
			v := &wire.Vertex{Ref: wire.Ref{Round: round, Author: author, Digest: wire.Digest{byte(twin)}}}
			v.Time = 100*int64(round) + g.dice.Int64N(300)
			if round > 1 {
				v.Parents = g.parents(v.Ref, own.Ref, below)
				if _, cites := v.Cites(c.Leader(round - 1)); !cites {
					if noVotes.Add(author); g.sailfish && author == c.Leader(round) && !c.Quorum(noVotes) {
						continue
					}
				}
			}
			g.all, g.byRef[v.Ref] = append(g.all, v), v
			if first := authors.Add(author); g.sailfish && !first {
				g.uncertified[v.Ref] = true
			} else {
				citable, g.last[author] = append(citable, v), v
			}
		}
	}
	return citable, authors
}

func (g *randomDAG) parents(of, own wire.Ref, below []*wire.Vertex) (parents []wire.Ref) {
	byAuthor := map[int]wire.Ref{of.Author: own}
	var cited committee.Set
	if own.Round+1 == of.Round {
		cited.Add(of.Author)
	}
	for !g.committee.Quorum(cited) || g.dice.IntN(6) > 0 {
		if p := pick(g.dice, below...); p.Author != of.Author && g.dice.Float64() < g.popularity[p.Author] {
			byAuthor[p.Author] = p.Ref
			cited.Add(p.Author)
		}
	}
	if p := pick(g.dice, g.all...); p.Round+1 < of.Round && p.Author != of.Author && !cited.Has(p.Author) && !g.uncertified[p.Ref] {
		byAuthor[p.Author] = p.Ref
	}
	for author := range g.committee.Size() {
		if p, ok := byAuthor[author]; ok {
			parents = append(parents, p)
		}
	}
	return parents
}

// decision returns the last vertices of a quorum, or for a liar maybe an earlier one.
func (g *randomDAG) decision() (decided []wire.Ref) {
	var members committee.Set
	for _, author := range g.dice.Perm(g.committee.Size()) {
		if g.committee.Quorum(members) {
			break
		}
		v := g.last[author]
		for back := g.dice.IntN(4); g.liars.Has(author) && back > 0 && v.Round > 1; back-- {
			p, _ := v.Parent(author)
			v = g.byRef[p]
		}
		members.Add(author)
		decided = append(decided, v.Ref)
	}
	return decided
}

// show gives a validator some of the DAG and then the decision's history, in a random order. It commits
// after one vertex in about every period, or never if that is 0.
func (g *randomDAG) show(v *validator, decided []wire.Ref, period int) {
	var add func(wire.Ref)
	add = func(r wire.Ref) {
		if v.dag.Holds(r) {
			return
		}
		x := g.byRef[r]
		for _, i := range g.dice.Perm(len(x.Parents)) {
			add(x.Parents[i])
		}
		// Those parents may have raised the floor.
		if v.dag.Holds(r) {
			return
		}
		if v.insert(x); period > 0 && g.dice.IntN(period) == 0 {
			v.rule.Decide()
			v.commit()
		}
	}
	for range pick(g.dice, 0, 2, len(g.all)/2, 4*len(g.all)) {
		if x := pick(g.dice, g.all...); g.uncertified[x.Ref] || g.sailfish && g.dice.IntN(2) == 0 {
			v.rule.Received(x)
		} else {
			add(x.Ref)
		}
	}
	for _, r := range decided {
		add(r)
	}
	v.rule.Decide()
}
