package core

import (
	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/outbox"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// memory guards against a log that was wiped or restored. A validator starts silent, and signs only
// once a quorum has told it of no vertex of its own that it does not know.
type memory struct {
	// forgotten keeps it silent for the rest of the epoch.
	forgotten bool
	// signed is the last vertex that the log knows it to have signed, or round 0 of the log's view.
	signed wire.Vote

	questionID uint64
	answers    []*wire.Recall
	asked      []asking
}

// asking is another validator's latest question.
type asking struct {
	id      uint64
	repeats int
}

// maxGossipedAnswers bounds what replaying a question can set off.
const maxGossipedAnswers = 8

func (c *Core) startRecall() {
	c.signed.View, c.signed.Ref = c.number, c.last
	c.questionID, c.answers = uint64(c.out.Now.UnixNano()), make([]*wire.Recall, c.cfg.Committee.Size())
	c.asked = make([]asking, len(c.answers))
	if !c.forgotten {
		c.out.Send(outbox.Regossip, c.question())
	}
}

func (c *Core) question() *wire.Recall {
	q := &wire.Recall{View: c.number, ID: c.questionID, Asker: c.cfg.Signer.Self}
	for validator, a := range c.answers {
		if a != nil {
			q.Answered.Add(validator)
		}
	}
	return c.cfg.Signer.Recall(q)
}

// recall looks out for this validator's own vertices, and reports whether m needs nothing more.
func (c *Core) recall(from outbox.Peer, m wire.Message) bool {
	self := c.cfg.Signer.Self
	if v, ok := m.(*wire.Vertex); ok && v.Author == self {
		c.checkOwn(v.Vote())
	}
	r, ok := m.(*wire.Recall)
	switch {
	case !ok:
		return false
	case r.Signer == self:
	case r.Asker == r.Signer:
		c.answer(from, r)
	case r.Asker == self:
		if r.Latest != nil {
			c.checkOwn(r.Latest)
		}
		if r.ID == c.questionID {
			c.answers[r.Signer] = r
		}
	}
	return true
}

func (c *Core) answer(to outbox.Peer, question *wire.Recall) {
	if question.Answered.Has(c.cfg.Signer.Self) {
		return
	}
	answer := c.cfg.Signer.Recall(&wire.Recall{
		View: c.number, ID: question.ID, Asker: question.Asker, Floor: c.dag.Floor(), Latest: c.intake.Latest(question.Asker),
	})
	c.out.SendTo(to, answer)
	switch last := &c.asked[question.Asker]; {
	case question.ID > last.id:
		*last = asking{id: question.ID}
		// The asker has just started, and so missed this validator's question.
		if c.out.Silent && !c.forgotten && c.answers[question.Asker] == nil {
			c.out.SendTo(to, c.question())
		}
	case question.ID == last.id && last.repeats < maxGossipedAnswers:
		// A lying relay may bring each question first, and drop its answer.
		last.repeats++
		c.out.Send(outbox.Regossip, answer)
	}
}

func (c *Core) checkOwn(v *wire.Vote) {
	known := c.signed
	later := v.View > known.View || v.View == known.View && v.Ref.Round >= known.Ref.Round && v.Ref != known.Ref
	if later && !c.forgotten && !c.cfg.Reckless {
		c.forgotten, c.out.Silent = true, true
		c.changed, c.out.Sync = true, true
	}
}

// speakIfRecalled ends the silence, and reports whether it did. An answer counts once this
// validator has caught up with it: its vertices in between would have shown on the way.
func (c *Core) speakIfRecalled() bool {
	answered := committee.SetOf(c.cfg.Signer.Self)
	for validator, a := range c.answers {
		if a != nil && (a.View < c.number || a.View == c.number && a.Floor <= c.dag.QuorumRound()+1) {
			answered.Add(validator)
		}
	}
	if c.forgotten || !c.cfg.Committee.Quorum(answered) && !c.cfg.Reckless {
		return false
	}
	c.out.Silent = false
	c.intake.Revisit()
	return true
}
