package fin

import (
	"time"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// postBroadcast is Bracha's broadcast of one PoST. An author has at most one certified PoST in a
// view, so echoes and readies need only name the author.
type postBroadcast struct{ echoes, readies committee.Set }

// setBroadcast is Bracha's broadcast of one validator's set.
type setBroadcast struct {
	proposal, value     committee.Set
	proposed, delivered bool
	echoes, readies     setVotes
}

// setVotes counts each validator for the first set that it names.
type setVotes struct {
	voters committee.Set
	sides  []side
}

type side struct{ value, voters committee.Set }

func (v *setVotes) add(from int, value committee.Set) {
	if !v.voters.Add(from) {
		return
	}
	for i := range v.sides {
		if v.sides[i].value == value {
			v.sides[i].voters.Add(from)
			return
		}
	}
	v.sides = append(v.sides, side{value, committee.SetOf(from)})
}

func (v *setVotes) with(enough func(committee.Set) bool) (committee.Set, bool) {
	for _, s := range v.sides {
		if enough(s.voters) {
			return s.value, true
		}
	}
	return committee.Set{}, false
}

type broadcasts struct {
	posts []postBroadcast
	sets  []setBroadcast
	// held are the certified PoSTs on disk, and delivered those that a quorum is ready for too.
	held, delivered committee.Set
	quorumAt        time.Time
	// acked are the sets delivered here, and ackers those who delivered this validator's.
	acked, ackers         committee.Set
	dirtyPoSTs, dirtySets committee.Set
}

// Hold records that an author's certified PoST for this view is stored.
func (f *Instance) Hold(author int) {
	f.held.Add(author)
	f.dirtyPoSTs.Add(author)
}

func (f *Instance) recordBroadcast(from int, it wire.Item) {
	switch it.Step {
	case wire.PoSTEcho:
		f.posts[it.Subject].echoes.Add(from)
		f.dirtyPoSTs.Add(it.Subject)
	case wire.PoSTReady:
		f.posts[it.Subject].readies.Add(from)
		f.dirtyPoSTs.Add(it.Subject)
	case wire.SetSend:
		if s := &f.sets[from]; !s.proposed {
			s.proposed, s.proposal = true, it.Set
			f.dirtySets.Add(from)
		}
	case wire.SetEcho:
		f.sets[it.Subject].echoes.add(from, it.Set)
		f.dirtySets.Add(it.Subject)
	case wire.SetReady:
		f.sets[it.Subject].readies.add(from, it.Set)
		f.dirtySets.Add(it.Subject)
	case wire.SetAck:
		if from == f.cfg.Self {
			f.acked.Add(it.Subject)
		}
		if it.Subject == f.cfg.Self {
			f.ackers.Add(from)
		}
	}
}

func (f *Instance) runPoSTs() {
	c, self, dirty := f.cfg.Committee, f.cfg.Self, f.dirtyPoSTs
	f.dirtyPoSTs = committee.Set{}
	for author := range dirty.All() {
		p := &f.posts[author]
		if f.held.Has(author) && !p.echoes.Has(self) {
			f.send(wire.Item{Step: wire.PoSTEcho, Subject: author})
		}
		if !p.readies.Has(self) && (c.Quorum(p.echoes) || c.Third(p.readies)) {
			f.send(wire.Item{Step: wire.PoSTReady, Subject: author})
		}
		if f.held.Has(author) && c.Quorum(p.readies) && f.delivered.Add(author) {
			f.dirtySets = c.Everyone()
		}
	}
	if !f.sets[self].proposed && c.Quorum(f.delivered) && f.waitedForStragglers() {
		f.send(wire.Item{Step: wire.SetSend, Set: f.delivered})
	}
}

// waitedForStragglers keeps a distant validator from starving while fallbacks repeat.
func (f *Instance) waitedForStragglers() bool {
	if f.quorumAt.IsZero() {
		f.quorumAt = f.out.Now
	}
	var patience time.Duration
	for author := range f.cfg.Committee.Everyone().Minus(f.delivered).All() {
		patience = max(patience, f.cfg.Patience[author])
	}
	return f.out.Reached(f.quorumAt.Add(patience))
}

func (f *Instance) runSets() {
	c, self, dirty := f.cfg.Committee, f.cfg.Self, f.dirtySets
	f.dirtySets = committee.Set{}
	for owner := range dirty.All() {
		s := &f.sets[owner]
		if s.proposed && !s.echoes.voters.Has(self) && s.proposal.Minus(f.delivered).Empty() {
			f.send(wire.Item{Step: wire.SetEcho, Subject: owner, Set: s.proposal})
		}
		if !s.readies.voters.Has(self) {
			value, ok := s.echoes.with(c.Quorum)
			if !ok {
				value, ok = s.readies.with(c.Third)
			}
			if ok {
				f.send(wire.Item{Step: wire.SetReady, Subject: owner, Set: value})
			}
		}
		if !s.delivered {
			s.value, s.delivered = s.readies.with(c.Quorum)
		}
		if s.delivered && !f.acked.Has(owner) {
			f.send(wire.Item{Step: wire.SetAck, Subject: owner})
		}
	}
}
