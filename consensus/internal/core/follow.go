package core

import (
	"cmp"
	"slices"
	"sort"
	"time"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/dag"
	"github.com/lifefin/lifefin/consensus/internal/intake"
	"github.com/lifefin/lifefin/consensus/internal/outbox"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// testimony lets a validator follow the others where liars keep the DAG from showing the way. A commit
// may rest on votes that it has no room for, and a later vertex on an invented parent that the commit
// has put below the floor. So it takes commits on the word of a third, and nobody's floor passes a round
// before a third can give that word.
type testimony struct {
	// words holds the leaders that each validator says it committed next. It is nil until one does.
	words           []word
	horizonsAskedAt time.Time
}

type word struct {
	leaders []wire.Ref
	from    outbox.Peer
}

// after drops the leaders up to a round.
func after(leaders []wire.Ref, round uint64) []wire.Ref {
	return leaders[sort.Search(len(leaders), func(i int) bool { return leaders[i].Round > round }):]
}

func (w word) next() []wire.Ref {
	return w.leaders[:len(w.leaders)-len(after(w.leaders, w.leaders[0].Round))]
}

func (c *Core) askForCommits() {
	c.out.Send(outbox.AllPeers, &wire.Fetch{View: c.number, CommitsFrom: c.dag.Committed() + 1, ID: c.questionID})
}

func (c *Core) takeCommits(from outbox.Peer, m *wire.Commits) {
	committed := c.dag.Committed()
	if m.ID != c.questionID || m.From > committed+1 {
		return
	}
	if c.words == nil {
		c.words = make([]word, c.cfg.Committee.Size())
	}
	if leaders := after(m.Leaders, committed); len(leaders) > len(after(c.words[m.Signer].leaders, committed)) {
		c.words[m.Signer] = word{leaders, from}
	}
}

// adopt makes the next commit if a third has named its leaders and they are here, and reports whether it did.
func (c *Core) adopt() bool {
	var open committee.Set
	for validator := range c.words {
		w := &c.words[validator]
		if w.leaders = after(w.leaders, c.dag.Committed()); len(w.leaders) > 0 {
			open.Add(validator)
		}
	}
	for c.cfg.Committee.Third(open) {
		refs := c.words[open.Members()[0]].next()
		var same committee.Set
		for validator := range open.All() {
			if slices.Equal(c.words[validator].next(), refs) {
				same.Add(validator)
			}
		}
		if open = open.Minus(same); c.cfg.Committee.Third(same) {
			return c.commitNamed(refs, same)
		}
	}
	return false
}

func (c *Core) commitNamed(refs []wire.Ref, witnesses committee.Set) bool {
	var leaders []*dag.Node
	for _, r := range refs {
		if n := c.dag.Get(r); n != nil {
			leaders = append(leaders, n)
		}
	}
	if len(leaders) == len(refs) {
		c.commitRound(c.sequence.Adopt(leaders))
		return true
	}
	for validator := range witnesses.All() {
		c.intake.Pin(intake.ForCommit, validator, c.words[validator].from, refs)
	}
	return false
}

// askForHorizons asks whether the floor may rise sooner than it would of its own accord: past a missing
// vertex, or past those that hold this validator back and can no longer be delivered.
func (c *Core) askForHorizons() {
	cramped := c.dag.Floor() < c.dag.Horizon() && (c.paused || c.passedBy())
	if (c.intake.Stranded || cramped) && c.out.Now.Sub(c.horizonsAskedAt) >= c.cfg.resendInterval()/2+c.trip() {
		c.horizonsAskedAt, c.intake.Stranded = c.out.Now, false
		c.laterQuestions++
		id := c.questionID + c.laterQuestions
		c.out.Send(outbox.Regossip, c.cfg.Signer.Recall(&wire.Recall{View: c.number, ID: id, Asker: c.cfg.Signer.Self}))
	}
}

// agreeOnFloor finds the highest horizon that a quorum has answered with.
func (c *Core) agreeOnFloor() {
	horizon := func(validator int) uint64 {
		switch a := c.answers[validator]; {
		case validator == c.cfg.Signer.Self, a != nil && a.View > c.number:
			return wire.MaxRound
		case a != nil && a.View == c.number:
			return a.Horizon
		}
		return 0
	}
	var highest committee.Set
	for _, v := range slices.SortedFunc(c.cfg.Committee.Everyone().All(), func(a, b int) int { return cmp.Compare(horizon(b), horizon(a)) }) {
		if highest.Add(v); c.cfg.Committee.Quorum(highest) {
			c.dag.Agree(horizon(v))
			c.collect()
			return
		}
	}
}
