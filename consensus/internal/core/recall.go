package core

import (
	"time"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/intake"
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

	// questionID is that of the first question. Later ones count on from it.
	questionID, laterQuestions uint64
	answers                    []*wire.Recall
	asked                      []asking
	// doubtedAt is when it last had a reason to wait for a vertex of its own that an answer shows.
	doubtedAt time.Time
}

func newMemory(n int, now time.Time) memory {
	return memory{questionID: uint64(now.UnixNano()), answers: make([]*wire.Recall, n), asked: make([]asking, n)}
}

// asking is another validator's latest question.
type asking struct {
	id      uint64
	repeats int
}

// maxGossipedAnswers bounds what replaying a question can set off.
const maxGossipedAnswers = 8

func (c *Core) startRecall() {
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

// recall takes a question or an answer, and reports whether m was one.
func (c *Core) recall(from outbox.Peer, m wire.Message) bool {
	self := c.cfg.Signer.Self
	r, ok := m.(*wire.Recall)
	switch {
	case !ok:
		return false
	case r.Signer == self:
	case r.Asker == r.Signer:
		c.answer(from, r)
	case r.Asker == self && r.ID-c.questionID <= c.laterQuestions:
		c.takeAnswer(r)
	}
	return true
}

func (c *Core) takeAnswer(r *wire.Recall) {
	if was := c.answers[r.Signer]; was != nil && r.ID <= was.ID {
		return
	}
	c.answers[r.Signer] = r
	c.weighAnswers()
}

// weighAnswers believes a vertex that the log lacks if a third shows one. A liar may have kept it from an
// earlier run of the chain, so on less it is fetched, to see whether it belongs to this one.
func (c *Core) weighAnswers() {
	c.agreeOnFloor()
	doubters := c.doubters()
	if c.cfg.Committee.Third(doubters) {
		c.forget()
	}
	for validator := range doubters.All() {
		if a := c.answers[validator]; a.View == c.number {
			c.intake.Pin(intake.ForRecall, validator, "", []wire.Ref{a.Latest.Ref})
		}
	}
}

func (c *Core) doubters() (validators committee.Set) {
	for validator, a := range c.answers {
		if a != nil && c.unknown(a.Latest) {
			validators.Add(validator)
		}
	}
	return validators
}

func (c *Core) answer(to outbox.Peer, question *wire.Recall) {
	if question.Answered.Has(c.cfg.Signer.Self) {
		return
	}
	answer := c.cfg.Signer.Recall(&wire.Recall{
		View: c.number, ID: question.ID, Asker: question.Asker, Horizon: c.dag.Horizon(), Latest: c.intake.Latest(question.Asker),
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

// unknown reports whether v is this validator's, and later than all that its log knows of.
func (c *Core) unknown(v *wire.Vote) bool {
	known := c.signed
	return v != nil && v.Signer == c.cfg.Signer.Self &&
		(v.View > known.View || v.View == known.View && v.Ref.Round >= known.Ref.Round && v.Ref != known.Ref)
}

// checkOwn is told of each vertex that belongs to this run of the chain.
func (c *Core) checkOwn(v *wire.Vote) {
	if c.unknown(v) {
		c.forget()
	}
}

func (c *Core) forget() {
	if !c.forgotten && !c.cfg.Reckless {
		c.forgotten, c.out.Silent, c.intake.Doubting = true, true, false
		c.changed, c.out.Sync = true, true
	}
}

// doubtRetries is how many resend intervals a vertex that less than a third shows has to arrive in.
const doubtRetries = 8

// speakIfRecalled ends the silence, and reports whether it did. An answer counts once this
// validator has caught up with it: its vertices in between would have shown on the way.
func (c *Core) speakIfRecalled() bool {
	answered, doubters := committee.SetOf(c.cfg.Signer.Self), c.doubters()
	for validator, a := range c.answers {
		if a != nil && (a.View < c.number || a.View == c.number && a.Horizon <= c.dag.QuorumRound()+1) {
			answered.Add(validator)
		}
	}
	recalled := c.cfg.Committee.Quorum(answered.Minus(doubters))
	if !recalled || c.doubtedAt.IsZero() {
		c.doubtedAt = c.out.Now
	}
	if !doubters.Empty() {
		recalled = recalled && c.out.Reached(c.doubtedAt.Add(doubtRetries*c.cfg.resendInterval())) && !c.lagging()
	}
	if c.forgotten || !recalled && !c.cfg.Reckless {
		return false
	}
	c.out.Silent, c.committedAt = false, c.out.Now
	c.intake.Revisit()
	return true
}
